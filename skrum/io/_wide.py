"""Tables with one row for each observation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skrum._core.arrays import Ints
from skrum._core.grouping import find_pairs
from skrum._core.slates import Slates, slates_of_sizes
from skrum._input.labels import factorize, objects, plain, show
from skrum.io._columns import (
    Column,
    add_item,
    check_item_count,
    clean_text,
    fold,
    merge_spellings,
    typed_labels,
)
from skrum.io._results import Choices, build_choices
from skrum.io._table import Layout, load_columns

_UNKNOWN = -1


def read_wide(
    source: Any,
    *,
    choice: Any,
    items: Sequence[Any] | Mapping[Any, Any] | None = None,
    slates: Any = None,
    slate_separator: str = "|",
    codes: str | Mapping[Any, Any] | None = None,
    weight: Any = None,
    group: Any = None,
    no_purchase: Any = None,
    drop_unknown: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Choices:
    """Read a table with one row for each observation. See :doc:`/files`.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, TSV or xlsx file, gzipped text, or a pandas or polars frame.
    choice : column name
        The column that says what was chosen.
    items : list or dict, default=None
        The availability columns, or a mapping from each to its item's label. By default, every
        column that has no other role.
    slates : column name, default=None
        Instead of `items`: a column whose cells list the offered items, like ``tea|coffee``.
    slate_separator : str, default="|"
        What separates the items in `slates`.
    codes : {"0-based", "1-based"} or dict, default=None
        By default `choice` holds item names. Otherwise it holds positions, in `items` or in the
        row's own slate, or the keys of this mapping from code to item. It is never guessed.
    weight : column name, default=None
        Each row's count or share.
    group : column name, default=None
        The person behind each row, returned as ``groups``.
    no_purchase : label, default=None
        Add this item to every slate. It wins where `choice` is empty or names it.
    drop_unknown : bool, default=False
        Leave out the rows whose choice is not an item, instead of raising an error.
    encoding : str, default=None
        The code page of a file that is not Unicode, such as ``"cp1252"``.
    separator : str, default=None
        The character between cells. By default comma, semicolon, tab or ``|``, as the header has.
    decimal : {".", ","}, default=None
        The decimal mark of `weight`. Needed only where the numbers leave it open.
    sheet : str or int, default=None
        The sheet of a workbook. By default, the one that has the columns.

    Returns
    -------
    Choices
        ``X, y, sample_weight, groups``.
    """
    if items is not None and slates is not None:
        raise ValueError("Give either items (availability columns) or slates (one column).")
    if isinstance(items, str) or not slate_separator:
        raise ValueError("items must be a list of column names, and slate_separator not empty.")
    if not (codes is None or isinstance(codes, Mapping) or codes in ("0-based", "1-based")):
        raise ValueError(f"codes must be '0-based', '1-based' or a dict, got {codes!r}.")
    roles = [name for name in (choice, slates, weight, group) if name is not None]
    named = [] if items is None else list(items)
    layout = Layout(encoding, separator, decimal, sheet)
    columns, rest = load_columns(source, roles + named, layout, others=not named and slates is None)

    if slates is not None:
        labels, listed, row_slate = _listed_slates(columns[slates], slate_separator)
    else:
        renamed = list(items.values()) if isinstance(items, Mapping) else named
        labels, listed = _available([columns[name] for name in named] or rest, renamed)
        row_slate = np.arange(listed.n_slates)
    outside = _UNKNOWN
    if no_purchase is not None:
        labels, outside = add_item(labels, no_purchase)
    offers = _sorted_slates(listed, len(labels), outside)

    chosen = columns[choice]
    if isinstance(codes, str):
        winners = _by_position(chosen, int(codes[0]), listed, None if slates is None else row_slate)
    else:
        winners = _by_name(chosen, labels, codes)
    winners[np.array([str(value) == "" for value in chosen.values])[chosen.codes]] = outside
    rows = np.flatnonzero(winners != _UNKNOWN)
    if len(rows) < len(winners) and not (drop_unknown and len(rows)):
        raise _unknown_choices(chosen, winners, labels, codes)
    missing = find_pairs(offers.indptr, offers.items, row_slate[rows], winners[rows]) < 0
    if missing.any():
        row = rows[missing.argmax()]
        raise chosen.refuse(
            row,
            f", but {labels[winners[row]]!r} is not offered there ({missing.sum()} such rows). "
            "Correct the row, or check what codes says the choices mean.",
        )
    weights = None if weight is None else columns[weight].amounts()[rows]
    groups = None if group is None else columns[group].label_array()[rows]
    return build_choices(labels, offers, row_slate[rows], winners[rows], weights, groups)


def _available(columns: list[Column], labels: list[Any]) -> tuple[list[Any], Slates]:
    """Return the items of availability columns, and each row's slate."""
    labels = [plain(label) for label in labels] or typed_labels([c.name for c in columns])
    if not labels or "" in labels or len(set(labels)) < len(labels):
        raise ValueError(
            f"The availability columns need different, non-empty names, but are {show(labels)}. "
            "Name them with items, or give a column of slates."
        )
    check_item_count(len(labels))
    remedy = " If the column is not an item's availability, list those that are in items."
    rows = [np.flatnonzero(column.flags(remedy)) for column in columns]
    row_of = np.concatenate(rows)
    item_of = np.repeat(np.arange(len(rows), dtype=np.int32), [len(part) for part in rows])
    sizes = np.bincount(row_of, minlength=len(columns[0].codes))
    return labels, slates_of_sizes(len(labels), sizes, item_of[np.argsort(row_of, kind="stable")])


def _listed_slates(column: Column, separator: str) -> tuple[list[Any], Slates, Ints]:
    """Return the items, the distinct cells as slates in their written order, and each row's."""
    cells = []
    for value in column.values:
        if isinstance(value, str):
            value = value.split(separator)
        parts = value if isinstance(value, list | tuple | set | np.ndarray) else [value]
        cells.append([clean_text(plain(part)) for part in parts if clean_text(part) != ""])
    sizes = np.array([len(cell) for cell in cells])
    slate_of = np.repeat(np.arange(len(cells)), sizes)
    codes, labels = factorize(objects(typed_labels([part for cell in cells for part in cell])))
    if (codes < 0).any():
        row = (column.codes == slate_of[codes.argmin()]).argmax()
        raise column.refuse(row, ", with a missing item. Remove it.")
    codes, labels = merge_spellings(codes, labels, slate_of)
    keys = np.sort(slate_of * len(labels) + codes)
    if (repeated := keys[1:][keys[1:] == keys[:-1]]).size:
        row = (column.codes == repeated[0] // len(labels)).argmax()
        raise column.refuse(row, ", which repeats an item. List each item once.")
    return labels, slates_of_sizes(len(labels), sizes, codes), column.codes


def _sorted_slates(listed: Slates, n_items: int, outside: int) -> Slates:
    """Sort each slate, after adding the `outside` item to it if there is one."""
    keys = listed.slate_of.astype(np.int64) * n_items + listed.items
    if outside != _UNKNOWN:
        keys = np.append(
            keys[listed.items != outside], np.arange(listed.n_slates) * n_items + outside
        )
    slate_of, items = np.divmod(np.sort(keys), max(n_items, 1))
    return slates_of_sizes(n_items, np.bincount(slate_of, minlength=listed.n_slates), items)


def _by_position(chosen: Column, base: int, listed: Slates, row_slate: Ints | None) -> Ints:
    """Read positions among the columns or, given `row_slate`, within each row's slate."""
    lookup = {str(base + i): i for i in range(listed.n_items)}
    places = np.array([lookup.get(fold(value), _UNKNOWN) for value in chosen.values])[chosen.codes]
    if row_slate is None:
        return places
    valid = (places != _UNKNOWN) & (places < listed.sizes[row_slate])
    winners = np.full(len(places), _UNKNOWN)
    winners[valid] = listed.items[(listed.indptr[row_slate] + places)[valid]]
    return winners


def _by_name(chosen: Column, labels: list[Any], codes: Mapping[Any, Any] | None) -> Ints:
    """Read item names, or the codes that stand for them."""
    find = _finder(labels)
    if codes is None:
        return np.array([find(value) for value in chosen.values])[chosen.codes]
    targets = [find(label) for label in codes.values()]
    if _UNKNOWN in targets:
        label = list(codes.values())[targets.index(_UNKNOWN)]
        raise ValueError(f"codes names {label!r}, which is not among the items {show(labels)}.")
    places = list(map(_finder(list(codes)), chosen.values))
    return np.array([*targets, _UNKNOWN])[places][chosen.codes]


def _finder(labels: list[Any]) -> Any:
    """Return a look-up by exact spelling, or else by a spelling that fits one label only."""
    exact = {str(label): i for i, label in enumerate(labels)}
    loose: dict[str, int] = {}
    for i, label in enumerate(labels):
        loose[fold(label)] = _UNKNOWN if fold(label) in loose else i
    return lambda value: exact.get(str(value), loose.get(fold(value), _UNKNOWN))


def _unknown_choices(chosen: Column, winners: Ints, labels: list[Any], codes: Any) -> ValueError:
    unknown = winners == _UNKNOWN
    values = [chosen.values[code] for code in np.unique(chosen.codes[unknown])]
    problem = f"; {unknown.sum()} of {len(unknown)} rows have an unknown choice: {show(values)}. "
    if codes is None and any(fold(value).isdigit() for value in values):
        problem += (
            f"The items are {show(labels)}. If the numbers are positions or codes, say which: "
            "codes='0-based', codes='1-based', or codes={number: item}. "
        )
    if any(str(value) == "" for value in values):
        problem += "If an empty cell means that nothing was chosen, pass no_purchase. "
    return chosen.refuse(
        unknown.argmax(), problem + "To leave such rows out, pass drop_unknown=True."
    )
