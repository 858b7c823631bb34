"""Read an X with attributes and context."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Fields, Floats, Ints
from skrum._core.checks import warn
from skrum._core.situations import Situations
from skrum._core.slates import Slates, pairs_by_item, slates_of_sizes
from skrum._input.choices import read_column, read_groups
from skrum._input.labels import Labels, label_array, loose_index_of, plain, show
from skrum._input.offers import Form, Offers, is_frame
from skrum._input.roles import assign_roles, text_of

_LARGEST = 1e100  # Its square must still be finite.


@dataclass(frozen=True, eq=False)
class Schema:
    """What a fit learnt of X's columns. `levels` has those of each categorical context column."""

    columns: list[Any]
    items: Labels
    attributes: list[str]
    has: Any  # For each item and attribute, whether there is a column.
    numbers: list[str]
    levels: dict[str, Labels]
    n_weighted_rows: int = 0  # The number of training rows, if their weights were unequal.

    @classmethod
    def learn(
        cls, X: Any, winners: list[Any], attributes: list[str], context: list[str], items: Any
    ) -> Schema:
        """Give each column of `X` its role."""
        if not is_frame(X):
            raise ValueError(
                "With attributes or context, X must be a data frame with columns such as "
                f"'cost_car'; got {type(X).__name__}. In a pipeline, use "
                "set_output(transform='pandas')."
            )
        columns = columns_by_name(X)
        roles = assign_roles(list(columns), attributes, context, winners, items)
        has = [[text_of(item) in roles.owners[a] for a in attributes] for item in roles.items]
        levels = {
            name: read_groups(columns[name], len(X), f"column {name!r} of X")[1]
            for name in context
            if _is_categorical(name, columns[name])
        }
        numbers = [name for name in context if name not in levels]
        names = [plain(name) for name in X.columns]
        return cls(names, roles.items, attributes, np.array(has, dtype=bool), numbers, levels)

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels) for levels in self.levels.values()], dtype=np.int64)

    def column_of(self, attribute: str, item: int) -> str:
        return f"{attribute}_{text_of(self.items[item])}"

    def read(self, X: Any, allow_new_levels: bool) -> Offers:
        """Check `X`, and return a situation for each of its rows."""
        columns = columns_by_name(self._as_frame(X))
        self._refuse_strangers(columns)
        slates = offered_slates(columns, self.items)
        indptr, pairs = pairs_by_item(slates)
        values = np.zeros((slates.n_pairs, len(self.attributes)))
        for item, a in np.argwhere(self.has):
            own = pairs[indptr[item] : indptr[item + 1]]
            if len(own):
                name = self.column_of(self.attributes[a], item)
                values[own, a] = _numbers(columns, name, slates.slate_of[own])
        rows = np.arange(slates.n_slates)
        numbers = np.empty((len(rows), len(self.numbers)))
        for c, name in enumerate(self.numbers):
            numbers[:, c] = _numbers(columns, name, rows)
        levels = np.empty((len(rows), len(self.levels)), dtype=np.int32)
        for c, name in enumerate(self.levels):
            levels[:, c] = self._level_codes(columns, name, allow_new_levels)
        return Offers(
            self.items, slates, rows, Form.NAMED, Situations(slates, values, numbers, levels)
        )

    def _as_frame(self, X: Any) -> Any:
        if is_frame(X):
            return X
        if isinstance(X, np.ndarray) and X.shape[1:] == (len(self.columns),):
            return pd.DataFrame(X, columns=self.columns)
        raise ValueError(
            f"This model has attributes or context, so X must be a data frame with the columns "
            f"{show(self.columns)}."
        )

    def _refuse_strangers(self, columns: dict[str, pd.Series]) -> None:
        known = {*map(text_of, self.columns), *map(text_of, self.items)}
        if strangers := [name for name in columns if name not in known]:
            raise ValueError(
                f"X has the column {strangers[0]!r}, which fit did not see. Drop it, or fit with "
                "it."
            )

    def _level_codes(self, columns: dict[str, pd.Series], name: str, allow_new: bool) -> Ints:
        column = _column(columns, name)
        codes, values = read_column(f"column {name!r} of X", column, len(column))
        found = loose_index_of(values, self.levels[name])[codes]
        if (found < 0).any():
            problem = (
                f"Row {found.argmin()}, column {name!r} of X holds the level "
                f"{values[codes[found.argmin()]]!r}, which fit did not see"
            )
            if not allow_new:
                raise ValueError(f"{problem}: {show(self.levels[name])}. Merge rare levels.")
            warn(
                f"{problem}. It is given the effect of an average level ({(found < 0).sum()} rows)."
            )
        return found

    def to_figures(self) -> Fields:
        return {**vars(self), "items": None, "has": self.has.tolist()}

    @classmethod
    def from_figures(cls, figures: Fields, items: Labels) -> Schema:
        levels = {name: label_array(values) for name, values in figures["levels"].items()}
        has = np.array(figures["has"], dtype=bool).reshape(len(items), len(figures["attributes"]))
        return cls(
            figures["columns"],
            items,
            figures["attributes"],
            has,
            figures["numbers"],
            levels,
            figures.get("n_weighted_rows", 0),
        )


def columns_by_name(X: Any) -> dict[str, pd.Series]:
    """Return the columns of a pandas or polars frame, by the text of their names."""
    names = [text_of(name) for name in X.columns]
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise ValueError(f"X has two columns called {repeated[0]!r}. Rename or drop one.")
    if not len(X) or not names:
        raise ValueError("X has 0 rows or columns. Give one row for each observation.")
    if isinstance(X, pd.DataFrame):
        return {name: X.iloc[:, i] for i, name in enumerate(names)}
    kinds = ["category" if str(d).startswith(("Categorical", "Enum")) else None for d in X.dtypes]
    return {n: pd.Series(X[:, i].to_numpy(), dtype=kinds[i]) for i, n in enumerate(names)}


def offered_slates(columns: dict[str, pd.Series], items: Labels) -> Slates:
    """Return each row's slate. An item without a column of its own is always offered."""
    rows = np.arange(len(next(iter(columns.values()))))
    offered = np.ones((len(rows), len(items)), dtype=bool)
    for item, name in enumerate(map(text_of, items)):
        if name in columns:
            flags = _numbers(columns, name, rows)
            if (bad := (flags != 0) & (flags != 1)).any():
                raise ValueError(
                    f"Row {bad.argmax()}, column {name!r} of X holds {flags[bad.argmax()]:g}, but "
                    "availability must be 0 or 1. Do not scale it."
                )
            offered[:, item] = flags
    if not (sizes := offered.sum(axis=1)).all():
        raise ValueError(f"Row {sizes.argmin()} of X is an empty slate. Remove it.")
    return slates_of_sizes(len(items), sizes, np.nonzero(offered)[1])


def _column(columns: dict[str, pd.Series], name: str) -> pd.Series:
    if name not in columns:
        raise ValueError(f"X lacks the column {name!r}, which fit saw. Add it.")
    return columns[name]


def _numbers(columns: dict[str, pd.Series], name: str, rows: Ints) -> Floats:
    """Return some rows of a column, which must be finite numbers."""
    column = _column(columns, name)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)[rows]
    else:
        cells = column.to_numpy(dtype=object)[rows]
        is_number = (Real, Decimal, np.bool_)
        values = np.array(
            [float(cell) if isinstance(cell, is_number) else np.nan for cell in cells]
        )
    if not (is_finite := np.abs(values) < _LARGEST).all():
        row = rows[is_finite.argmin()]
        if column.dtype.kind == "O":  # One word turns a whole column of a file into text.
            is_bad = pd.to_numeric(column.iloc[rows].astype(object), errors="coerce").isna()
            row = rows[is_bad.argmax()] if is_bad.any() else row
        raise ValueError(
            f"Row {row}, column {name!r} of X holds {plain(column.iloc[row])!r}, where a finite "
            "number is needed. Correct it, or remove the row."
        )
    return values


def _is_categorical(name: str, column: pd.Series) -> bool:
    """Return whether a context column holds levels. Numbers with a few words are refused."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
        return column.dtype.kind == "O"
    values = pd.Series(column.dropna().unique(), dtype=object)
    is_number = pd.to_numeric(values, errors="coerce").notna()
    if is_number.all() or 2 * is_number.sum() <= len(values):
        return any(isinstance(value, str) for value in values)
    word = values[~is_number].iloc[0]
    raise ValueError(
        f"Row {column.isin([word]).argmax()}, column {name!r} of X holds {word!r} among numbers. "
        "Correct it or, if these are levels, make the column categorical."
    )
