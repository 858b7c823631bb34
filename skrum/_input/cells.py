"""Read the columns of a data frame as numbers or as levels."""

from __future__ import annotations

from collections import Counter
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import Floats, Ints
from skrum._input.labels import (
    Labels,
    factorize,
    label_array,
    loose_index_of,
    plain,
    show,
    sort_labels,
)
from skrum._input.roles import text_of

MAX_LEVELS = 1000  # Of one attribute.
_LARGEST = 1e100  # Its square must still be finite.
_NUMBER_TYPES = (Real, Decimal, np.bool_)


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


def column_called(columns: dict[str, pd.Series], name: str) -> pd.Series:
    if name not in columns:
        raise ValueError(f"X lacks the column {name!r}, which fit saw. Add it.")
    return columns[name]


def numbers_in(columns: dict[str, pd.Series], name: str, rows: Ints) -> Floats:
    """Return some rows of a column, which must be finite numbers."""
    column = column_called(columns, name)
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


def is_categorical(name: str, column: pd.Series) -> bool:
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


def levels_in(attribute: str, parts: list[pd.Series]) -> Labels | None:
    """Return the levels of an attribute whose offered cells are `parts`, or None for numbers.

    The first is the one that the others are measured from: by the categories' order if there is
    one, and else by sorting.
    """
    if all(part.dtype.kind != "O" for part in parts):
        return None
    parts = [part.dropna() for part in parts]
    cells = pd.Series(np.concatenate([part.to_numpy(dtype=object) for part in parts]), dtype=object)
    orders = [part.cat.categories for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]

    # Numbers that one word has turned into text are no levels. Reading them will name that word.
    if not orders and 2 * pd.to_numeric(cells, errors="coerce").notna().sum() >= len(cells):
        return None
    seen = sort_labels(factorize(cells)[1])
    if not 2 <= len(seen) <= MAX_LEVELS:
        raise ValueError(
            f"The attribute {attribute!r} has the levels {show(seen)}, but needs 2 to "
            f"{MAX_LEVELS:,}. Leave it out, or merge rare levels."
        )
    ordered = dict.fromkeys([*(plain(level) for order in orders for level in order), *seen])
    return label_array(filter(set(seen).__contains__, ordered))


def level_codes_in(columns: dict[str, pd.Series], name: str, rows: Ints, levels: Labels) -> Ints:
    """Return the position among `levels` of some rows of a column."""
    column = column_called(columns, name)
    codes, values = factorize(column.iloc[rows])
    found = np.append(loose_index_of(values, levels), -1)[codes]  # A missing cell's code is -1.
    if (found < 0).any():
        row = rows[found.argmin()]
        raise ValueError(
            f"Row {row}, column {name!r} of X holds {plain(column.iloc[row])!r}, which is not "
            f"among the levels that fit saw: {show(levels)}. Correct it, or merge rare levels."
        )
    return found
