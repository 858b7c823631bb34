"""Add the columns of attributes and context to a reader's `X`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Floats, Ints, sum_by
from skrum._input.labels import index_of, label_array, objects, show
from skrum.io._columns import Column, fold
from skrum.io._numbers import as_number, is_missing, measures, without_currency
from skrum.io._results import Choices

MAX_ATTRIBUTE_CELLS = 500_000_000
_JOINS = ("_", ".", " ", ":", "-", "")  # What people put between an attribute and an item.
_NO_COPY = {"copy": False} if pd.__version__.startswith("2.") else {}  # Later ones never copy.


def name_list(option: str, names: Any) -> list[Any]:
    """Return an option that lists columns as a list."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise ValueError(f"{option} must be a list of column names, such as [{names!r}].")
    return list(names)


def check_attribute_size(n_rows: int, n_items: int, n_attributes: int) -> None:
    """Refuse a frame of attributes that would not fit in memory."""
    if n_rows * n_items * n_attributes > MAX_ATTRIBUTE_CELLS:
        raise ValueError(
            f"{n_attributes} attributes of {n_items:,} items in {n_rows:,} rows pass the limit of "
            f"{MAX_ATTRIBUTE_CELLS:,} cells. Keep fewer items or rows."
        )


def attribute_values(column: Column, rows: Ints, item_of: Ints) -> Floats:
    """Read the cells of offered items. They may be empty only for an item that never has one."""
    values = measures(column)[rows]
    is_empty = np.array([is_missing(value) for value in column.values])[column.codes[rows]]
    bad = np.isnan(values) & (sum_by(item_of, ~is_empty) > 0)[item_of]
    if bad.any():
        raise column.refuse(rows[bad.argmax()], "; an offered item needs a finite number here.")
    return values


def context_values(column: Column) -> Any:
    """Read numbers or, from text and categorical columns, levels."""
    if column.is_categorical:
        codes, levels = column.labels()
        return pd.Categorical.from_codes(codes, pd.Index(label_array(levels)))
    cells = [value for value in without_currency(column).values if not is_missing(value)]
    n_numbers = sum(any(as_number(cell, mark) is not None for mark in ".,") for cell in cells)
    if 2 * n_numbers <= len(cells):
        codes, levels = column.keys()
        return objects(levels)[codes]
    values = measures(column)
    if np.isnan(values).any():
        raise column.refuse(
            np.isnan(values).argmax(),
            ", among numbers. Correct it or, if these are levels, pass a categorical column.",
        )
    return values


def columns_of_attribute(attribute: Any, owners: Sequence[Any], columns: list[Column]) -> dict:
    """Find the column of each of `owners`, named like ``cost_car``, ``CAR_COST`` or ``cost1``."""
    by_name = defaultdict(list)
    for column in columns:
        by_name[fold(column.name)].append(column)
    found = {}
    for owner in owners:
        parts = fold(attribute), fold(owner)
        names = {join.join(order) for join in _JOINS for order in (parts, parts[::-1])}
        matches = [column for name in sorted(names) for column in by_name.get(name, [])]
        if len(matches) > 1:
            raise ValueError(
                f"The columns {show(c.name for c in matches)} could each be the {attribute!r} of "
                f"{owner!r}. Say which: attributes={{{attribute!r}: {{item: column}}}}."
            )
        if matches:
            found[owner] = matches[0]
    return found


def with_attributes(
    choices: Choices,
    labels: list[Any],
    names: list[Any],
    read_attribute: Callable[[Any], Floats],
    rows: Ints,
    context: dict[Any, Any],
) -> Choices:
    """Append the attributes called `names`, and the context.

    `read_attribute` returns a matrix with a column for each of `labels` and NaN for none. X takes
    the given `rows` of it.
    """
    if not names and not context:
        return choices
    # scikit-learn takes column names only if all are text.
    flags = pd.DataFrame(choices.X.to_numpy(), columns=list(map(str, choices.X)), copy=False)
    order = index_of(choices.X.columns, labels)

    # All attributes go straight into one block, which pandas then need not copy.
    block = np.empty((len(names) * len(labels), len(rows)))
    header: list[str] = []
    for name in names:
        matrix = read_attribute(name)
        n_before = len(header)
        for item in order:
            if np.isfinite(values := matrix[rows, item]).any():
                block[len(header)] = values
                header.append(f"{name}_{labels[item]}")
        if len(header) == n_before:
            raise ValueError(f"No offered item has a value of {name!r}. Is it the right column?")
        del matrix

    uses = Counter([*flags.columns, *header, *map(str, context)])
    if repeated := [name for name in uses if uses[name] > 1]:
        raise ValueError(f"X would have two columns called {repeated[0]!r}. Rename one's source.")
    parts = [
        flags,
        pd.DataFrame(block[: len(header)].T, columns=header, copy=False),
        pd.DataFrame({str(name): values for name, values in context.items()}, index=flags.index),
    ]
    X = pd.concat([part for part in parts if part.shape[1]], axis=1, **_NO_COPY)
    return Choices(X, *choices[1:])
