"""Read winners and weights, and count them per (slate, item) pair."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Floats, Ints
from skrum._core.grouping import find_pairs
from skrum._core.slates import take_slates
from skrum._core.table import SlateTable
from skrum._input.labels import (
    Labels,
    factorize,
    index_of,
    label_array,
    loose_index_of,
    objects,
    plain,
    show,
    sort_labels,
)
from skrum._input.offers import Form, Offers, is_frame, read_offers


@dataclass(frozen=True, eq=False)
class Observations:
    """The pair that wins in each row of `offers`, and the rows' weights (None for all ones).

    `coded` says that y held positions in the sorted labels, as ``cross_val_predict`` passes.
    `columns` lists the items in the order of X's columns, or is None if X held slates.
    """

    offers: Offers
    row_pair: Ints
    weights: Floats | None
    coded: bool
    columns: Labels | None

    def counts(self) -> Floats:
        """Return the total weight of each pair's wins."""
        return np.bincount(self.row_pair, self.weights, self.offers.slates.n_pairs).astype(float)

    def table(self, min_count: float = 0.0) -> SlateTable:
        """Return the table of the slates seen at least `min_count` times."""
        table = SlateTable.observed(self.offers.slates, self.counts(), min_count)
        if not table.slates.n_slates:
            raise ValueError(
                f"No slate has min_count={min_count} observations or more. Lower min_count."
            )
        return table


def read_data(X: Any, y: Any, sample_weight: Any, input_format: str) -> Observations:
    """Read choice data over its own sorted items."""
    offers = read_offers(X, input_format)
    columns = None if offers.form is Form.SLATES else offers.labels
    return read_observations(offers.over(sort_labels(offers.labels)), y, sample_weight, columns)


def read_observations(
    offers: Offers, y: Any, sample_weight: Any = None, columns: Any = None
) -> Observations:
    """Match `y` with `offers`, whose labels are sorted. `columns` is X's own column order."""
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    codes, values = read_column("y", y, len(offers.row_slate))
    winners = index_of(values, offers.labels)
    pairs = _pairs(offers, winners[codes])
    coded = bool((winners < 0).any()) and _holds_sorted_codes(offers, codes, values, columns)
    if coded:
        pairs = _pairs(offers, np.array(values)[codes])
    elif (winners < 0).any():
        pairs = _pairs(offers, loose_index_of(values, offers.labels)[codes])
    if (pairs < 0).any():
        rows = np.flatnonzero(pairs < 0)
        message = (
            f"The winner {values[codes[rows[0]]]!r} in row {rows[0]} is not in its slate "
            f"{show(offers.slate_labels(offers.row_slate[rows[0]]))} ({len(rows)} such rows). "
            "y must hold the label of an offered item."
        )
        if offers.form is Form.POSITIONS:
            message += " X has no column names, so its items are the column positions, from 0."
        if all(isinstance(value, Integral) for value in values):
            message += (
                " If y holds column positions, pass X.columns[y]. If cross_val_predict recoded y,"
                " note that it needs every item to win at least once."
            )
        raise ValueError(message)
    return Observations(offers, pairs, _read_weights(sample_weight, len(pairs)), coded, columns)


def read_column(name: str, column: Any, n_rows: int) -> tuple[Ints, list[Any]]:
    """Check one label a row, and return a code for each row and the label of each code."""
    if is_frame(column):
        column = column.to_numpy()
    if isinstance(column, list | tuple):
        column = objects(column)
    elif not isinstance(column, pd.Series):
        column = np.asarray(column)
    if column.shape[1:] == (1,):
        column = column[:, 0]
    _check_length(name, column, n_rows)
    try:
        codes, values = factorize(column)
    except TypeError as error:
        raise ValueError(f"{name} must hold one label for each row ({error}).") from None
    if (codes < 0).any():
        raise ValueError(
            f"Row {codes.argmin()} of {name} is missing (NaN or None). Remove it or fill it in."
        )
    return codes, values


def _check_length(name: str, column: Any, n_rows: int) -> None:
    if column.shape != (n_rows,):
        raise ValueError(
            f"{name} has shape {column.shape}, but X has {n_rows} rows: inconsistent numbers of "
            "samples. Give one value for each row."
        )


def _pairs(offers: Offers, winners: Ints) -> Ints:
    return find_pairs(offers.slates.indptr, offers.slates.items, offers.row_slate, winners)


def _holds_sorted_codes(offers: Offers, codes: Ints, values: list[Any], columns: Any) -> bool:
    """Return whether y can only be positions in the sorted labels.

    ``cross_val_predict`` numbers the winners 0, 1, ... in sorted order, skipping items that
    never win. So the reading is certain only if no code could stand for a later item, and the
    numbers cannot be column positions instead.
    """
    n_items = len(offers.labels)
    if not all(type(value) is int and 0 <= value < n_items for value in values):
        return False
    numbers = np.array(values)[codes]
    if (_pairs(offers, numbers) < 0).any():
        return False
    top = max(values)
    top_slates = np.unique(offers.row_slate[numbers == top])
    always = np.bincount(take_slates(offers.slates, top_slates).items, minlength=n_items)
    if (always[top + 1 :] == len(top_slates)).any():
        return False
    if columns is not None:
        by_position = index_of(columns, offers.labels)[numbers]
        if (by_position != numbers).any() and (_pairs(offers, by_position) >= 0).all():
            raise ValueError(
                f"y holds numbers such as {plain(numbers[0])}, but the items are "
                f"{show(columns)}. They could be column positions, or the positions in sorted "
                "order that cross_val_predict passes, and the slates fit both. Pass labels as y, "
                "or sort the columns with X.sort_index(axis=1)."
            )
    return True


def _read_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    try:
        weights = np.asarray(sample_weight, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers ({error}).") from None
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    _check_length("sample_weight", weights, n_rows)
    if (bad := np.flatnonzero(~((weights >= 0) & (weights < 1e290)))).size:
        raise ValueError(
            f"Row {bad[0]} of sample_weight is {weights[bad[0]]}. Weights must be finite and not "
            "negative or NaN; 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    return weights


def read_groups(groups: Any, n_rows: int) -> tuple[Ints, Labels]:
    """Return each row's group, and the groups' labels in an order that ignores that of the rows."""
    codes, values = read_column("groups", groups, n_rows)
    try:
        order = sorted(range(len(values)), key=values.__getitem__)
    except TypeError:
        order = sorted(range(len(values)), key=lambda code: repr(values[code]))
    return np.argsort(order)[codes], label_array(values)[order]
