"""Read a table's column as flags, numbers or labels. Work is per distinct cell."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._input.labels import Labels, factorize, label_array, objects
from skrum.io._results import MAX_READ_ITEMS

_YES = {"1", "yes", "y", "true", "t", "wahr", "vrai", "verdadero", "vero"}
_NO = {"0", "no", "n", "false", "f", "falsch", "faux", "falso"}
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,]00?)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER = {
    decimal: re.compile(
        rf"\+?([0-9]*|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)(\{decimal}[0-9]*)?"
        r"([eE][-+]?[0-9]+)?"
    )
    for decimal, group in (".,", ",.")
}


def clean_text(value: Any) -> Any:
    """Trim text and give it one Unicode form. Other values pass."""
    if not isinstance(value, str):
        return value
    if not value.isascii():
        value = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", value))
        value = value.strip("\ufeff\u200b")
    return value.strip()


def whole(value: Any) -> Any:
    """Return 7 for 7.0, "7" or "7.0". Anything else passes, "007" included."""
    if isinstance(value, str):
        match = _WHOLE.fullmatch(value)
        return int(match[1]) if match else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def fold(value: Any) -> str:
    """Return a key that ignores letter case and width, spacing, a full stop, and 1.0 against 1."""
    text = unicodedata.normalize("NFKC", str(whole(clean_text(value))))
    return " ".join(text.casefold().split()).removesuffix(".")


def typed_labels(values: Sequence[Any]) -> list[Any]:
    """Return the values as integers if all are whole numbers, and else as they are."""
    numbers = []
    for value in values:
        numbers.append(whole(value))
        if type(numbers[-1]) is not int:
            return list(values)
    return numbers


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds ``values[codes[i]]``, and "" for an empty cell. A frame has no `lines`."""

    name: Any
    codes: Ints
    values: list[Any]
    lines: Ints | None
    decimal: str | None = None
    separator: str = ""

    def place(self, row: Any) -> str:
        """Name a row as its author sees it."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def refuse(self, row: Any, problem: str) -> ValueError:
        """Return an error about a row's cell."""
        value = self.values[self.codes[row]]
        holds = "is empty" if isinstance(value, str) and not value else f"holds {value!r:.80}"
        return ValueError(f"{self.place(row).capitalize()}, column {self.name!r} {holds}{problem}")

    def convert(self, read: Callable[[Any], Any], dtype: Any, problem: str) -> Any:
        """Return what `read` makes of each cell. Where it gives None, raise `problem`."""
        results = [read(value) for value in self.values]
        if None in results:
            bad = np.array([result is None for result in results])[self.codes]
            raise self.refuse(bad.argmax(), problem)
        return np.array(results, dtype=dtype)[self.codes]

    def flags(self, remedy: str = "") -> Any:
        """Read 1/0, yes/no or TRUE/FALSE."""

        def read(value: Any) -> bool | None:
            key = fold(value)
            return True if key in _YES else False if key in _NO else None

        return self.convert(read, bool, f"; expected 1/0, yes/no or TRUE/FALSE.{remedy}")

    def amounts(self) -> Floats:
        """Read finite numbers that are not negative."""
        decimal = self.decimal or self._decimal_mark()

        def read(value: Any) -> float | None:
            if isinstance(value, str) and _NUMBER[decimal].fullmatch(value):
                digits = re.sub("[^-+0-9eE" + decimal + "]", "", value).replace(",", ".")
                try:
                    value = float(digits)
                except ValueError:
                    return None
            number = isinstance(value, Real) and 0 <= float(value) < math.inf
            return float(value) if number else None

        problem = f"; expected a number, 0 or more, with {decimal!r} as its decimal mark."
        return self.convert(read, np.float64, problem)

    def _decimal_mark(self) -> str:
        """Work out the decimal mark, or ask when 1.234 or 1,234 could mean either."""
        unsure = None
        for code, value in enumerate(self.values):
            if isinstance(value, str) and ("." in value or "," in value):
                if not _GROUPED.fullmatch(value):
                    last = value[max(value.rfind("."), value.rfind(","))]
                    return last if value.count(last) == 1 else {".": ",", ",": "."}[last]
                if unsure is None and ("," in value or self.separator == ";"):
                    unsure = code
        if unsure is not None:
            raise self.refuse(
                (self.codes == unsure).argmax(),
                ", whose mark may be for decimals or thousands. Pass decimal='.' or decimal=','.",
            )
        return "."

    def labels(self) -> tuple[Ints, list[Any]]:
        """Return each row's code and the distinct labels. An empty cell is an error."""
        if any(isinstance(value, list | set | np.ndarray) for value in self.values):
            raise ValueError(f"Column {self.name!r} holds lists; expected one label a cell.")
        if "" in self.values:
            self.convert(lambda value: None if value == "" else 0, int, ". Fill it in.")
        codes, labels = factorize(objects(typed_labels(self.values)))
        return codes[self.codes], labels

    def label_array(self) -> Labels:
        """Return each row's label."""
        codes, labels = self.labels()
        return label_array(labels)[codes]


def merge_spellings(codes: Ints, labels: list[Any], slate_of: Ints) -> tuple[Ints, list[Any]]:
    """Merge items that `fold` alike, with a warning, under their commonest spelling.

    Spellings that appear side by side in one slate are different items, and stay apart.
    """
    check_item_count(len(labels))
    family, keys = factorize(objects(map(fold, labels)))
    if len(keys) == len(labels):
        return codes, labels
    offers = np.unique(slate_of.astype(np.int64) * len(labels) + codes)
    slates, items = np.divmod(offers, len(labels))
    meetings, times = np.unique(slates * len(keys) + family[items], return_counts=True)
    apart = np.isin(family, meetings[times > 1] % len(keys))
    commonest: dict[int, int] = {}
    for label in np.argsort(-np.bincount(codes), kind="stable"):
        commonest.setdefault(family[label], label)
    spelling = [i if apart[i] else commonest[family[i]] for i in range(len(labels))]
    if merged := [f"{labels[i]!r} as {labels[j]!r}" for i, j in enumerate(spelling) if i != j]:
        more = f" and {len(merged) - 5} more" if len(merged) > 5 else ""
        advice = "If they are different items, rename them."
        warnings.warn(f"Reading the item {', '.join(merged[:5])}{more}. {advice}", stacklevel=3)
    kept, new_code = np.unique(spelling, return_inverse=True)
    return new_code[codes], [labels[i] for i in kept]


def check_item_count(n_items: int) -> None:
    """Refuse more items than the readers allow."""
    if n_items > MAX_READ_ITEMS:
        raise ValueError(
            f"The data has {n_items:,} different items, and the limit is {MAX_READ_ITEMS:,}. "
            "Check that the right column names the items."
        )


def add_item(items: list[Any], label: Any) -> tuple[list[Any], int]:
    """Return `items` with `label` among them, and its position.

    Beside a text label numbers become text, because scikit-learn cannot sort a mix.
    """
    for same in (lambda item: item == label, lambda item: fold(item) == fold(label)):
        if matches := [i for i, item in enumerate(items) if same(item)]:
            return items, matches[0]
    return [*(map(str, items) if isinstance(label, str) else items), label], len(items)
