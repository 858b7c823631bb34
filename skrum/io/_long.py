"""Tables with one row for each offered item."""

from __future__ import annotations

from typing import Any

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import slates_of_sizes
from skrum._input.labels import label_array
from skrum.io._columns import Column, add_item, merge_spellings
from skrum.io._results import Choices, build_choices
from skrum.io._table import Layout, load_columns


def read_long(
    source: Any,
    *,
    case: Any,
    item: Any,
    choice: Any,
    counts: bool = False,
    available: Any = None,
    weight: Any = None,
    group: Any = None,
    no_purchase: Any = None,
    customers: Any = None,
    drop_unknown: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Choices:
    """Read a table with one row for each offered item. See :doc:`/files`.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, TSV or xlsx file, gzipped text, or a pandas or polars frame.
    case : column name, or list of them
        What the rows of one slate have in common, such as a trip, or a store and a week. Rows
        may come in any order.
    item : column name
        The item that the row offers.
    choice : column name
        1/0, yes/no or TRUE/FALSE, with one winner a case; or the item's sales, if `counts`.
    counts : bool, default=False
        Whether `choice` holds sales. They become ``sample_weight``, on a row for each item sold.
    available : column name, default=None
        Flags that say whether the row's item was offered at all.
    weight : column name, default=None
        Each case's weight, repeated on its rows.
    group : column name, default=None
        The person behind each case, repeated on its rows. With `counts`, the default is the case.
    no_purchase : label, default=None
        Add this item to every slate. It wins the cases that have no winner.
    customers : column name, default=None
        With `counts` and `no_purchase`: each case's number of customers, repeated on its rows.
        Those beyond its sales bought nothing.
    drop_unknown : bool, default=False
        Leave out the cases that have no winner, instead of raising an error.
    encoding, separator, decimal, sheet : default=None
        How the file is written, as in :func:`read_wide`.

    Returns
    -------
    Choices
        ``X, y, sample_weight, groups``, with cases in order of first appearance.
    """
    if (customers is not None) != (counts and no_purchase is not None):
        raise ValueError(
            "With counts, sales do not show who bought nothing: no_purchase and customers go "
            "together, and customers needs counts=True."
        )
    keys = case if isinstance(case, list) else [case]
    roles = [*keys, item, choice, *(n for n in (available, weight, customers) if n is not None)]
    roles += [] if group is None or group in keys else [group]
    columns, _ = load_columns(source, roles, Layout(encoding, separator, decimal, sheet))
    cases = _Cases([columns[key] for key in keys])
    item_of, labels = merge_spellings(*columns[item].labels(), cases.of_row)
    chosen = columns[choice]
    sales = chosen.amounts() if counts else chosen.flags(" For sales, pass counts=True.")
    offered = np.ones(len(sales), dtype=bool) if available is None else columns[available].flags()
    if (impossible := (sales > 0) & ~offered).any():
        raise chosen.refuse(impossible.argmax(), ", but the item is not available. Correct either.")

    outside = None
    if no_purchase is not None:
        labels, outside = add_item(labels, no_purchase)
    pairs = cases.of_row * len(labels) + item_of
    ordered = np.sort(pairs)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        first, second = np.flatnonzero(pairs == repeated[0])[:2]
        raise columns[item].refuse(
            second, f", as {chosen.place(first)} does in the same case. Keep one row for the item."
        )

    rows = np.flatnonzero(sales)
    row_case, winners, weights = cases.of_row[rows], item_of[rows], sales[rows].astype(np.float64)
    sold = np.bincount(row_case, weights, len(cases.first_row))
    if counts:
        unsold = (
            np.zeros(len(sold)) if customers is None else cases.unsold(columns[customers], sold)
        )
    else:
        cases.check_one_winner(chosen, sold, may_lack=drop_unknown or outside is not None)
        unsold = 1.0 - sold
    pairs = pairs[offered]
    if outside is not None:
        pairs = np.append(pairs[item_of[offered] != outside], cases.all * len(labels) + outside)
        idle = np.flatnonzero(unsold)
        row_case, weights = np.append(row_case, idle), np.append(weights, unsold[idle])
        winners = np.append(winners, np.full(len(idle), outside))
    if not len(row_case):
        raise ValueError(f"Nothing is ever chosen in column {choice!r}. Is it the right column?")

    order = np.argsort(row_case * len(labels) + winners)
    row_case, winners, weights = row_case[order], winners[order], weights[order]
    if weight is not None:
        weights *= cases.constant(columns[weight], columns[weight].amounts())[row_case]
    groups = row_case if counts else None
    if group is not None:
        codes, names = columns[group].labels()
        groups = label_array(names)[cases.constant(columns[group], codes)[row_case]]
    slate_of, items = np.divmod(np.sort(pairs), len(labels))
    slates = slates_of_sizes(len(labels), np.bincount(slate_of, minlength=len(sold)), items)
    return build_choices(labels, slates, row_case, winners, weights, groups)


class _Cases:
    """The rows' cases, numbered in order of first appearance."""

    def __init__(self, keys: list[Column]) -> None:
        self.key = keys[0]
        codes = np.zeros(len(self.key.codes), dtype=np.int64)
        for key in keys:
            more, labels = key.labels()
            _, first, codes = np.unique(
                codes * len(labels) + more, return_index=True, return_inverse=True
            )
        order = np.argsort(first)
        self.first_row, self.of_row = first[order], np.argsort(order)[codes]
        self.all = np.arange(len(first))

    def constant(self, column: Column, values: Any) -> Ints:
        """Return each case's value, which all of its rows must share."""
        if (differs := values != values[self.first_row][self.of_row]).any():
            row = differs.argmax()
            other = column.place(self.first_row[self.of_row[row]])
            raise column.refuse(row, f", unlike {other} of the same case. Give a case one value.")
        return values[self.first_row]

    def unsold(self, customers: Column, sold: Floats) -> Floats:
        """Return how many of each case's customers bought nothing."""
        rest = self.constant(customers, customers.amounts()) - sold
        if (short := rest < -1e-9 * sold).any():
            case = short.argmax()
            problem = f", but the case has {sold[case]:g} sales. Count every buyer as a customer."
            raise customers.refuse(self.first_row[case], problem)
        return np.where(rest > 1e-9 * sold, rest, 0.0)

    def check_one_winner(self, chosen: Column, n_winners: Floats, may_lack: bool) -> None:
        """Refuse cases with several winners and, unless they `may_lack` one, with none."""
        if (several := n_winners > 1).any():
            raise self.key.refuse(
                self.first_row[several.argmax()],
                f", a case with more than one winner in {chosen.name!r} ({several.sum()} such "
                "cases). Correct it or, if the column holds sales, pass counts=True.",
            )
        if not may_lack and (none := n_winners == 0).any():
            raise self.key.refuse(
                self.first_row[none.argmax()],
                f", a case with no winner ({none.sum()} such cases). If nothing was chosen, pass "
                "no_purchase; to leave such cases out, pass drop_unknown=True.",
            )
