"""Add the columns of attributes and context to a reader's `X`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Floats, Ints
from skrum._input.labels import index_of, label_array, objects, show
from skrum.io._columns import Column, fold
from skrum.io._numbers import as_number, measures
from skrum.io._results import Choices

MAX_ATTRIBUTE_CELLS = 500_000_000
_JOINS = ("_", ".", " ", ":", "-", "")  # What people put between an attribute and an item.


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
    is_empty = np.array([str(value) == "" for value in column.values])[column.codes[rows]]
    bad = np.isnan(values) & (np.bincount(item_of, ~is_empty) > 0)[item_of]
    if bad.any():
        raise column.refuse(rows[bad.argmax()], "; an offered item needs a finite number here.")
    return values


def context_values(column: Column) -> Any:
    """Read numbers or, from text and categorical columns, levels."""
    if column.is_categorical:
        codes, levels = column.labels()
        return pd.Categorical.from_codes(codes, pd.Index(label_array(levels)))
    n_numbers = sum(
        any(as_number(value, mark) is not None for mark in ".,") for value in column.values
    )
    if 2 * n_numbers <= len(column.values):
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
    choices: Choices, labels: list[Any], attributes: dict[Any, Floats], context: dict[Any, Any]
) -> Choices:
    """Append each attribute, a matrix of rows by `labels` with NaN for none, and the context."""
    if not attributes and not context:
        return choices
    # scikit-learn takes column names only if all are text.
    columns = [(str(item), np.asarray(choices.X[item])) for item in choices.X.columns]
    order = index_of(choices.X.columns, labels)
    for name, matrix in attributes.items():
        owners = order[np.isfinite(matrix).sum(axis=0)[order] > 0]
        if not len(owners):
            raise ValueError(f"No offered item has a value of {name!r}. Is it the right column?")
        columns += [(f"{name}_{labels[i]}", matrix[:, i]) for i in owners]
    columns += [(str(name), values) for name, values in context.items()]
    if repeated := [name for name, uses in Counter(n for n, _ in columns).items() if uses > 1]:
        raise ValueError(f"X would have two columns called {repeated[0]!r}. Rename one's source.")
    return Choices(pd.DataFrame(dict(columns)), *choices[1:])
