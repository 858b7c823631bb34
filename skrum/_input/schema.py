"""Read an X with attributes and context."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Bools, Fields, Floats, Ints
from skrum._core.checks import warn
from skrum._core.situations import Situations
from skrum._core.slates import Slates, pairs_by_item, slates_of_sizes
from skrum._input.choices import read_column, read_groups
from skrum._input.labels import Labels, index_of, label_array, loose_index_of, plain, show
from skrum._input.offers import Form, Offers, is_frame
from skrum._input.roles import Wanted, assign_roles, text_of

_LARGEST = 1e100  # Its square must still be finite.
_NUMBER_TYPES = (Real, Decimal, np.bool_)


@dataclass(frozen=True, eq=False)
class Schema:
    """What a fit learnt of X's columns."""

    columns: list[Any]
    items: Labels
    attributes: list[str]
    has: Bools  # (n_items, n_attributes): whether there is a column.
    numbers: list[str]  # The numeric context.
    levels: dict[str, Labels]  # Those of each categorical context column.
    named: list[int]  # The items that have some column, in the order of the columns.
    unseen: list[int]  # Those that were listed as items, but have no column and never won.
    n_weighted_rows: int = 0  # The number of training rows, if their weights were unequal.

    @classmethod
    def learn(cls, X: Any, wanted: Wanted, winners: list[Any]) -> Schema:
        """Give each column of `X` its role."""
        if not is_frame(X):
            raise ValueError(
                "With attributes or context, X must be a data frame with columns such as "
                f"'cost_car'; got {type(X).__name__}. In a pipeline, use "
                "set_output(transform='pandas')."
            )
        columns = columns_by_name(X)
        roles = assign_roles(list(columns), wanted, winners)
        texts = [text_of(item) for item in roles.items]
        has = [[text in roles.owners[a] for a in wanted.attributes] for text in texts]
        levels = {
            name: read_groups(columns[name], len(X), f"column {name!r} of X")[1]
            for name in wanted.context
            if _is_categorical(name, columns[name])
        }

        # If X holds context alone, it says nothing of any item, and all are always offered.
        seen = {*roles.named, *map(text_of, winners)} if roles.named else set(texts)
        return cls(
            columns=[plain(name) for name in X.columns],
            items=roles.items,
            attributes=wanted.attributes,
            has=np.array(has, dtype=bool),
            numbers=[name for name in wanted.context if name not in levels],
            levels=levels,
            named=index_of(roles.named, texts).tolist(),
            unseen=[item for item, text in enumerate(texts) if text not in seen],
        )

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels) for levels in self.levels.values()], dtype=np.int64)

    @property
    def has_features(self) -> bool:
        """Whether choices depend on more than what is offered."""
        return bool(self.attributes or self.numbers or self.levels)

    @property
    def layout(self) -> list[Any]:
        """What two fits must share to have the same terms."""
        levels = {name: values.tolist() for name, values in self.levels.items()}
        return [self.items.tolist(), self.attributes, self.has.tolist(), self.numbers, levels]

    def column_of(self, attribute: str, item: int) -> str:
        return f"{attribute}_{text_of(self.items[item])}"

    def read(self, X: Any, allow_new_levels: bool) -> Offers:
        """Check `X`, and return a situation for each of its rows."""
        columns = columns_by_name(self._as_frame(X))
        self._refuse_strangers(columns)
        slates = offered_slates(columns, self.items, self._absent_items(columns))
        rows = np.arange(slates.n_slates)

        # An attribute is read only in the rows that offer its item.
        indptr, pairs = pairs_by_item(slates)
        values = np.zeros((slates.n_pairs, len(self.attributes)))
        for item, a in np.argwhere(self.has):
            own = pairs[indptr[item] : indptr[item + 1]]
            if len(own):
                name = self.column_of(self.attributes[a], item)
                values[own, a] = _numbers(columns, name, slates.slate_of[own])

        numbers = np.empty((len(rows), len(self.numbers)))
        for c, name in enumerate(self.numbers):
            numbers[:, c] = _numbers(columns, name, rows)
        levels = np.empty((len(rows), len(self.levels)), dtype=np.int32)
        for c, name in enumerate(self.levels):
            levels[:, c] = self._level_codes(columns, name, allow_new_levels)
        situations = Situations(slates, values, numbers, levels)
        return Offers(self.items, slates, rows, Form.NAMED, situations)

    def _absent_items(self, columns: dict[str, pd.Series]) -> Bools:
        """Return which items no row offers, because X has no column of theirs at all.

        The others that lack an availability column are offered in every row.
        """
        texts = [text_of(item) for item in self.items]
        trained_on = set(map(text_of, self.columns))
        had_flag = np.array([text in trained_on for text in texts])
        had_values = self.has.any(axis=1)
        has_flag = np.array([text in columns for text in texts])
        has_values = np.zeros(len(texts), dtype=bool)
        for item, a in np.argwhere(self.has):
            has_values[item] |= self.column_of(self.attributes[a], item) in columns

        absent = had_flag & had_values
        absent[self.unseen] = True
        may_be_absent = ~absent & ~has_flag & ~has_values & (had_flag | had_values)
        if may_be_absent.any() and has_flag.any() and not (has_values & ~has_flag).any():
            # A reader's X flags all that it offers. One that only turns some items off does not.
            flags = [columns[text].isin([1, True]) for text in compress(texts, has_flag)]
            if np.any(flags, axis=0).all():
                absent |= may_be_absent
        return absent & ~has_flag & ~has_values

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
        """Undo `to_figures`. Format version 2 lacks the last three fields."""
        has = np.array(figures["has"], dtype=bool).reshape(len(items), len(figures["attributes"]))
        indices = np.arange(len(items))  # Looking them up refuses any that is out of range.
        return cls(
            columns=figures["columns"],
            items=items,
            attributes=figures["attributes"],
            has=has,
            numbers=figures["numbers"],
            levels={name: label_array(values) for name, values in figures["levels"].items()},
            named=indices[figures.get("named", [])].tolist(),
            unseen=indices[figures.get("unseen", [])].tolist(),
            n_weighted_rows=figures.get("n_weighted_rows", 0),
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


def offered_slates(
    columns: dict[str, pd.Series], items: Labels, absent: Bools | None = None
) -> Slates:
    """Return each row's slate. An item without a column is always offered, unless `absent`."""
    rows = np.arange(len(next(iter(columns.values()))))
    offered = np.ones((len(rows), len(items)), dtype=bool)
    if absent is not None:
        offered[:, absent] = False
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
        values = np.array(
            [float(cell) if isinstance(cell, _NUMBER_TYPES) else np.nan for cell in cells]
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
        return not all(isinstance(value, _NUMBER_TYPES) for value in values)
    word = values[~is_number].iloc[0]
    raise ValueError(
        f"Row {column.isin([word]).argmax()}, column {name!r} of X holds {word!r} among numbers. "
        "Correct it or, if these are levels, make the column categorical."
    )
