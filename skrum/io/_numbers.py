"""Read a column as numbers, whatever marks its decimals and thousands."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from skrum._core.arrays import Floats
from skrum.io._columns import Column, NumberCell

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)(\{decimal}[0-9]*)?"
        r"([eE][-+]?[0-9]+)?"
    )
    for decimal, group in (".,", ",.")
}


def amounts(column: Column, *, counted: bool = False) -> Floats:
    """Read finite numbers that are not negative. `counted` ones are expected to be whole."""
    decimal = decimal_mark(column, counted)

    def read(value: Any) -> float | None:
        number = as_number(value, decimal)
        return number if number is not None and number >= 0 else None

    problem = f"; expected a number, 0 or more, with {decimal!r} as its decimal mark."
    return column.convert(read, np.float64, problem)


def measures(column: Column) -> Floats:
    """Read finite numbers of either sign, with NaN for every cell that holds none."""
    decimal = decimal_mark(column, counted=False)
    numbers = [as_number(value, decimal) for value in column.values]
    return np.array(numbers, dtype=np.float64)[column.codes]


def as_number(value: Any, decimal: str) -> float | None:
    """Return the finite number in a cell, or None."""
    if type(value) is NumberCell:
        value = float(value)
    elif isinstance(value, str) and _NUMBER[decimal].fullmatch(value := value.replace("−", "-")):
        try:
            value = float(re.sub("[^-+0-9eE" + decimal + "]", "", value).replace(",", "."))
        except ValueError:
            return None
    is_number = isinstance(value, Real | Decimal) and math.isfinite(value)
    return float(value) if is_number else None


def decimal_mark(column: Column, counted: bool) -> str:
    """Work out the decimal mark, or ask when 1.234 or 1,234 could mean either."""
    if column.decimal:
        return column.decimal
    texts = [value for value in column.values if type(value) is str]
    unsure = []
    for text in texts:
        if _GROUPED.fullmatch(text):
            unsure.append(text)
        elif ("." in text or "," in text) and any(map(str.isdigit, text)):
            last = text[max(text.rfind("."), text.rfind(","))]
            return last if text.count(last) == 1 else {".": ",", ",": "."}[last]
    if column.separator == "," and not counted:
        # Commas between cells suggest a decimal point, but no program writes 1.200 beside 950.
        is_mixed = any(map(str.isdigit, texts))
        unsure = [text for text in unsure if "," in text or (is_mixed and text.endswith("0"))]
    if unsure:
        raise column.refuse(
            (column.codes == column.values.index(unsure[0])).argmax(),
            ", whose mark may be for decimals or thousands. Pass decimal='.' or decimal=','.",
        )
    return "."
