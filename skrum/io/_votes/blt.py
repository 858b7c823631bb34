"""The ballots of a BLT file."""

from __future__ import annotations

import math
import re

from skrum._core.arrays import MOST_COUNTED
from skrum._input.labels import show
from skrum.io._results import MAX_READ_ITEMS, Rankings
from skrum.io._votes.blt_names import candidate_names
from skrum.io._votes.orders import Lines, Orders, integer_in, item_count_in, next_line

_TOKEN = re.compile(r'"(?:[^"]|"")*"|“[^”]*”|\([^()]*\)|#.*|[\[\]]|[^\s\[\]]+')
_CELLS = re.compile(r"[-0-9=.]+([,;]+[-0-9=.]+)+")  # Numbers that a spreadsheet put in cells.
_OPTIONS = ("nick", "tie", "withdrawn", "undeclared", "droop")  # Only the first affects ballots.


class _Tokens:
    """The words of the ballot section, without comments and ballots' identifiers."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.line = 0
        self.text = ""
        self.words: list[str] = []  # What is left of the line, last word first.

    def next(self, what: str) -> str:
        while not self.words:
            self.line, self.text = next_line(self.lines, what)
            text = self.text.rstrip(",; \t")
            if text[:1] == '"' and text[1:-1].replace(" ", "").isdigit() and " " in text:
                text = text[1:-1]
            words = re.split("[,;]+", text) if _CELLS.fullmatch(text) else _TOKEN.findall(text)
            self.words = [word for word in reversed(words) if word[0] not in "#("]
        return self.words.pop()

    def remaining_lines(self) -> Lines:
        if self.words:
            yield self.line, " ".join(reversed(self.words))
        yield from self.lines


def read_blt(lines: Lines, repeats: str) -> Rankings:
    """Parse a header, options, ballots that end in 0, a lone 0, and the names."""
    tokens = _Tokens(lines)
    n_items = item_count_in(tokens.next("its header"), tokens.line)
    integer_in(tokens.next("the number of seats"), tokens.line, "the number of seats")
    nicknames: dict[str, str] = {}
    # A withdrawn candidate, in either notation, stays where the voters ranked them.
    while re.fullmatch(r"-[0-9]+|\[", token := tokens.next("its first ballot")):
        if token == "[":
            nicknames = _read_option(tokens, n_items) or nicknames
    ballots = Orders(range(1, n_items + 1), repeats)
    while token != "0":
        line = tokens.line
        weight = _weight(token, tokens.line)
        places: list[list[str]] = []
        while (token := tokens.next(f"the 0 that closes line {line}")) != "0":
            if token != "-":  # A skipped place.
                places.append([nicknames.get(part, part) for part in token.split("=")])
            if len(places) > n_items and (tokens.line != line or repeats != "skip"):
                if tokens.line == line:
                    ballots.add(line, weight, places)  # Names the repeat, and the way on.
                raise ValueError(f"Line {line} ranks more than {n_items} items. End it with 0.")
        ballots.add(line, weight, places)
        token = tokens.next("the 0 that ends the ballots")
    names = candidate_names(tokens.remaining_lines(), n_items)
    return ballots.named(dict(enumerate(names or list(nicknames) or range(1, n_items + 1), 1)))


def _read_option(tokens: _Tokens, n_items: int) -> dict[str, str]:
    """Read up to a closing bracket. Return the number of each nickname, if those were given."""
    line = tokens.line
    words = []
    while (word := tokens.next(f"the ] that closes line {line}")) != "]":
        words.append(word)
        if len(words) > MAX_READ_ITEMS:
            raise ValueError(f"Line {line} opens a [ that is never closed. Close it.")
    if not words or words[0].lower() not in _OPTIONS:
        raise ValueError(
            f"Line {line} has the unknown option {' '.join(words)!r:.60}. Remove it: the known "
            f"ones are {show(_OPTIONS)}."
        )
    if words[0].lower() != "nick":
        return {}
    if not len(set(words[1:])) == len(words) - 1 == n_items:
        raise ValueError(f"Line {line} needs {n_items} different nicknames. Correct it.")
    return {nickname: str(number) for number, nickname in enumerate(words[1:], 1)}


def _weight(token: str, line: int) -> float:
    try:
        weight = float(token)
    except ValueError:
        weight = math.nan
    if not 0 <= weight < MOST_COUNTED:
        raise ValueError(
            f"Line {line}: expected a ballot's weight, or the 0 that ends the ballots, found "
            f"{token!r:.60}. Each ballot ends with 0, and a last 0 stands alone."
        )
    return weight
