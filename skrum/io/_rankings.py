"""Ballot and ranking files: PrefLib, BLT and Hill, and Kamishima's orders."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from skrum._core.checks import check_option
from skrum.io._columns import clean_text
from skrum.io._results import MAX_READ_ITEMS, Rankings
from skrum.io._text import read_lines

MAX_ENTRIES = 50_000_000
_Lines = Iterator[tuple[int, str]]
_INTEGER = re.compile(r"([0-9]{1,15})(\.0*)?")
_PREFLIB_PLACE = re.compile(r"\s*(?:\{([^{}]*)\}|([^,{}]+))\s*(?:,|$)")
_BLT_TOKEN = re.compile(r'"(?:[^"]|"")*"|“[^”]*”|\([^()]*\)|#.*|\S+')


def read_rankings(path: Any, *, format: str = "auto", encoding: str | None = None) -> Rankings:
    """Read a file of rankings or ballots, each **best first**. See :doc:`/files`.

    Pass the result to :func:`skrum.datasets.rankings_to_slates`.

    Parameters
    ----------
    path : path
        The file, which may be gzipped.
    format : {"auto", "preflib", "blt", "order"}, default="auto"
        ``"preflib"`` is soc, soi, toc and toi, in the current or the earlier layout. ``"blt"``
        includes Hill's ``.hil`` files. ``"order"`` is Kamishima's. ``"auto"`` goes by the file's
        ending, or else by its first lines.
    encoding : str, default=None
        The code page of a file that is not Unicode, such as ``"cp1252"``.

    Returns
    -------
    Rankings
        Items are the names in the file, or its numbers where it has no names.
    """
    check_option("format", format, ["auto", *_PARSERS])
    with closing(read_lines(path, encoding)) as raw:  # type: ignore[type-var]
        lines = ((number, text) for number, line in enumerate(raw, 1) if (text := clean_text(line)))
        top = [line for _, line in zip(range(2), lines)]
        if not top:
            raise ValueError("The file is empty. It needs a header and one ranking or more.")
        if format == "auto":
            format = _detect(Path(path), top)
        return _PARSERS[format](chain(top, lines))


def _detect(path: Path, top: list[tuple[int, str]]) -> str:
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if ending in (".blt", ".hil", ".order"):
        return "order" if ending == ".order" else "blt"
    first = top[0][1].split()
    if ending in (".soc", ".soi", ".toc", ".toi") or first[0][0] == "#" or len(first) == 1:
        return "preflib"
    second = top[-1][1].split()
    return "order" if second[0] == "0" and len(second) > 2 else "blt"


def _integer(text: str, line: int, what: str) -> int:
    if not (match := _INTEGER.fullmatch(text.strip())):
        raise ValueError(f"Line {line}: expected {what}, found {text!r:.60}. Check the format.")
    return int(match[1])


def _item_count(text: str, line: int) -> int:
    n_items = _integer(text, line, "the number of items")
    if not 1 <= n_items <= MAX_READ_ITEMS:
        raise ValueError(
            f"Line {line} claims {n_items:,} items; the limit is 1 to {MAX_READ_ITEMS:,}."
        )
    return n_items


def _next(lines: _Lines, what: str) -> tuple[int, str]:
    if (line := next(lines, None)) is None:
        raise ValueError(f"The file ends before {what}. Is it cut short?")
    return line


class _Ballots:
    """Checks and collects orders of item numbers."""

    def __init__(self, known: Container[int]) -> None:
        self.known = known
        self.orders: list[list[list[int]]] = []
        self.counts: list[float] = []
        self.n_entries = 0

    def add(self, line: int, count: float, places: list[list[str]]) -> None:
        order = [[_integer(text, line, "an item number") for text in tie] for tie in places if tie]
        seen: set[int] = set()
        for item in chain.from_iterable(order):
            if item not in self.known or item in seen:
                problem = "twice" if item in seen else "but the header has no such item"
                raise ValueError(f"Line {line} ranks item {item} {problem}. Correct the line.")
            seen.add(item)
        self.n_entries += len(seen) + 1
        if self.n_entries > MAX_ENTRIES:
            raise ValueError(f"Line {line} passes the limit of {MAX_ENTRIES:,} ranked entries.")
        self.orders.append(order)
        self.counts.append(count)

    def check_totals(self, line: int, voters: int) -> None:
        if sum(self.counts) != voters:
            raise ValueError(
                f"Line {line} promises {voters:,} voters, but the orders add up to "
                f"{sum(self.counts):,.0f}. The file may be cut short; if you edited it, correct "
                "that line."
            )

    def named(self, names: dict[int, Any]) -> Rankings:
        """Label the orders. Items that share a name get their numbers added to it."""
        if not self.orders:
            raise ValueError("The file holds no rankings. Is it cut short?")
        uses = Counter(names.values())
        names = {
            i: n if uses[n] == 1 and n != "" else f"{n} ({i})".strip() for i, n in names.items()
        }
        if len(set(names.values())) < len(names):
            raise ValueError("Items share a name even with their numbers added. Rename them.")
        orders = [
            [names[tie[0]] if len(tie) == 1 else frozenset(names[i] for i in tie) for tie in order]
            for order in self.orders
        ]
        return Rankings(list(names.values()), orders, np.array(self.counts, dtype=np.float64))


def _preflib_places(text: str, line: int) -> list[list[str]]:
    text = text.rstrip(", ")
    if "{" not in text and "}" not in text:
        return [[item] for item in text.split(",")] if text.strip() else []
    places, position = [], 0
    while position < len(text):
        if not (match := _PREFLIB_PLACE.match(text, position)):
            raise ValueError(f"Line {line} has unbalanced braces. Write a tie as {{1,2}}.")
        tie = match[2] or match[1]
        places.append(tie.split(",") if tie.strip() else [])
        position = match.end()
    return places


def _preflib(lines: _Lines) -> Rankings:
    line, text = _next(lines, "its header")
    if not text.startswith("#"):
        return _earlier_preflib(_item_count(text.rstrip(","), line), lines)
    fields: dict[str, tuple[str, int]] = {}
    names: dict[int, Any] = {}
    while text.startswith("#"):
        key, _, value = text[1:].partition(":")
        key = " ".join(key.upper().split())
        if key.startswith("ALTERNATIVE NAME "):
            number = _integer(key.rsplit(" ", 1)[1], line, "an item number")
            if number in names or len(names) >= MAX_READ_ITEMS:
                raise ValueError(f"Line {line} names item {number} again, or one item too many.")
            names[number] = value.strip()
        elif key in ("NUMBER ALTERNATIVES", "NUMBER VOTERS"):
            fields[key] = (value, line)
            if key == "NUMBER ALTERNATIVES":
                _item_count(value, line)
        line, text = _next(lines, "its first ranking")
    if "NUMBER ALTERNATIVES" not in fields:
        raise ValueError(f"Line {line}: no '# NUMBER ALTERNATIVES:' line comes before it. Add one.")
    n_items = _item_count(*fields["NUMBER ALTERNATIVES"])
    names = names or {i: i for i in range(1, n_items + 1)}
    if len(names) != n_items:
        raise ValueError(
            f"Line {fields['NUMBER ALTERNATIVES'][1]} promises {n_items} items, but {len(names)} "
            "are named. Name every item, or none."
        )
    ballots = _Ballots(names)
    for line, text in chain([(line, text)], lines):  # noqa: B020
        if not text.startswith("#"):
            count, colon, order = text.partition(":")
            count = count if colon else f"{text} (no colon)"
            ballots.add(line, _integer(count, line, "'count: order'"), _preflib_places(order, line))
    if "NUMBER VOTERS" in fields:
        value, line = fields["NUMBER VOTERS"]
        ballots.check_totals(line, _integer(value, line, "the number of voters"))
    return ballots.named(names)


def _earlier_preflib(n_items: int, lines: _Lines) -> Rankings:
    names: dict[int, Any] = {}
    for _ in range(n_items):
        line, text = _next(lines, "all items are named")
        number, _, name = text.partition(",")
        names[_integer(number, line, "'number,name'")] = _unquote(name.strip(", "))
    totals_line, text = _next(lines, "its totals")
    totals = [_integer(t, totals_line, "'voters,sum,orders'") for t in text.rstrip(",").split(",")]
    if len(totals) != 3 or len(names) != n_items:
        raise ValueError(
            f"Line {totals_line}: expected 'voters,sum,orders' after {n_items} different items."
        )
    ballots = _Ballots(names)
    for line, text in lines:
        count, _, order = text.partition(",")
        ballots.add(line, _integer(count, line, "a count"), _preflib_places(order, line))
    ballots.check_totals(totals_line, totals[1])
    return ballots.named(names)


def _unquote(text: str) -> str:
    if len(text) > 1 and text[0] + text[-1] in ('""', "“”"):
        return text[1:-1].replace('""', '"').strip()
    return text


def _blt(lines: _Lines) -> Rankings:
    # Comments start with "#", and a ballot may carry an identifier in parentheses.
    tokens = ((n, t) for n, text in lines for t in _BLT_TOKEN.findall(text) if t[0] not in "#(")
    line, token = _next(tokens, "its header")
    n_items = _item_count(token, line)
    line, token = _next(tokens, "the number of seats")
    _integer(token, line, "the number of seats")
    ballots = _Ballots(range(1, n_items + 1))
    line, token = _next(tokens, "its first ballot")
    while re.fullmatch(r"-[0-9]+", token):  # A withdrawn candidate: voters still ranked them.
        line, token = _next(tokens, "its first ballot")
    while token != "0":
        try:
            weight = float(token)
        except ValueError:
            weight = math.nan
        if not 0 <= weight < 1e15:
            raise ValueError(
                f"Line {line}: expected a ballot's weight, or the 0 that ends the ballots, found "
                f"{token!r:.60}. Each ballot ends with 0, and a last 0 stands alone."
            )
        places: list[list[str]] = []
        while (token := _next(tokens, f"the 0 that closes line {line}")[1]) != "0":
            if token != "-":  # A skipped place.
                places.append(token.split("="))
            if len(places) > n_items:
                raise ValueError(f"Line {line} ranks more than {n_items} items. End it with 0.")
        ballots.add(line, weight, places)
        line, token = _next(tokens, "the 0 that ends the ballots")
    rest = [pair for _, pair in zip(range(n_items + 2), tokens)]
    if not rest:
        return ballots.named({i: i for i in range(1, n_items + 1)})
    quoted = all(token[0] in '"“' for _, token in rest[:n_items])
    if len(rest) < n_items or (not quoted and (len(rest) > n_items + 1 or rest[0][1].isdigit())):
        raise ValueError(
            f"Line {rest[0][0]}: expected {n_items} names and a title after the ballots. Put "
            "each in quotation marks, and remove any ballot of weight 0."
        )
    return ballots.named({i: _unquote(token) for i, (_, token) in enumerate(rest[:n_items], 1)})


def _order(lines: _Lines) -> Rankings:
    line, text = _next(lines, "its header")
    n_items = _item_count(text.split()[0], line)
    if len(text.split()) > 2:
        raise ValueError(f"Line {line}: expected the header '<items> 1', found {text!r:.60}.")
    ballots = _Ballots(range(n_items))
    for line, text in lines:
        fields = text.split()
        if len(fields) < 2 or _integer(fields[1], line, "a length") != len(fields) - 2:
            raise ValueError(
                f"Line {line}: expected 0, a length and that many items, found {text!r:.60}."
            )
        _integer(fields[0], line, "0")
        ballots.add(line, 1, [[item] for item in fields[2:]])
    return ballots.named({i: i for i in range(n_items)})


_PARSERS: dict[str, Callable[[_Lines], Rankings]] = {
    "preflib": _preflib,
    "blt": _blt,
    "order": _order,
}
