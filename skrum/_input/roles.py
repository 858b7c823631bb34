"""Give each column of an X with attributes its role."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from numbers import Real
from typing import Any

from skrum._input.labels import Labels, as_digits, plain, show, sort_labels

_TWO_WAYS = "Rename the column, or the attribute or item."


@dataclass(frozen=True, eq=False)
class Roles:
    """The sorted items, and for each attribute the items that have a column for it."""

    items: Labels
    owners: dict[str, set[str]]


def text_of(label: Any) -> str:
    """Return the text that stands for an item in a column's name."""
    return str(as_digits(plain(label)))


def assign_roles(
    names: list[str], attributes: list[str], context: list[str], winners: list[Any], items: Any
) -> Roles:
    """Find the items: `items` if given, or else those that win or have columns.

    If `winners` are the numbers that scikit-learn's tools put in place of labels, the columns
    alone name the items.
    """
    if missing := [name for name in context if name not in names]:
        raise ValueError(
            f"X has no column {missing[0]!r}, which context names. It has {show(names)}."
        )
    readings = {
        name: [(a, name[len(a) + 1 :]) for a in attributes if name.startswith(f"{a}_")]
        for name in names
    }
    bare = [name for name in names if not readings[name] and name not in context]
    labels = list(items) if items is not None else _find_items(readings, bare, context, winners)
    known = {text_of(label) for label in labels}
    if len(known) < len(labels):
        raise ValueError(f"Two of the items {show(labels)} are spelled alike. Rename one.")
    owners: dict[str, set[str]] = {attribute: set() for attribute in attributes}
    for name in names:
        found = [(attribute, item) for attribute, item in readings[name] if item in known]
        roles = [f"the {attribute!r} of {item!r}" for attribute, item in found]
        roles += ["context"] * (name in context) + ["an item's availability"] * (name in known)
        if len(roles) > 1:
            raise ValueError(f"The column {name!r} of X could be {' or '.join(roles)}. {_TWO_WAYS}")
        if not roles:
            raise ValueError(
                f"The column {name!r} of X has no role: it is not one of the items {show(labels)}, "
                "an attribute of one, or context. Drop it, or name it in context; if it belongs to "
                "an item that is never chosen, list every item in items."
            )
        for attribute, item in found:
            owners[attribute].add(item)
    if unused := [attribute for attribute in attributes if not owners[attribute]]:
        raise ValueError(
            f"X has no column such as '{unused[0]}_{text_of(labels[0])}' for the attribute "
            f"{unused[0]!r}. It has {show(names)}."
        )
    return Roles(sort_labels(labels), owners)


def _find_items(
    readings: dict[str, list[tuple[str, str]]],
    bare: list[str],
    context: list[str],
    winners: list[Any],
) -> list[Any]:
    # Where one attribute's name starts another's, the longer is the likelier.
    suffixes = Counter(
        min((item for _, item in found), key=len)
        for name, found in readings.items()
        if found and name not in context
    )
    named, won = list(dict.fromkeys([*suffixes, *bare])), {text_of(w): w for w in winners}
    are_numbers = all(re.fullmatch("0|-?[1-9][0-9]*", name) for name in named)
    are_codes = all(type(w) is int and 0 <= w < len(named) for w in winners)
    if (
        are_codes
        and not won.keys() <= set(named)
        and (max(winners) + 1 == len(named) or set(bare) <= suffixes.keys())
    ):
        return [int(name) for name in named] if are_numbers else list(named)
    if named and won.keys().isdisjoint(named) and (suffixes or len(bare) > 1):
        raise ValueError(
            f"None of the winners {show(winners)} is among the items that the columns of X name, "
            f"{show(named)}. Pass labels as y, or list every item in items."
        )
    spellings = {name.strip().casefold(): name for name in named if name in suffixes}
    for text in won.keys() - set(named):
        if alike := spellings.get(text.strip().casefold()):
            raise ValueError(
                f"y holds {text!r}, but the columns of X say {alike!r}. Spell them alike."
            )
    # A column such as "cost_total" makes no item by itself.
    losers = [s for s, uses in suffixes.items() if s not in won and (uses > 1 or s in bare)]
    is_numeric = all(isinstance(w, Real) for w in winners)
    return [
        *winners,
        *(int(s) if is_numeric and s.isdecimal() and s == str(int(s)) else s for s in losers),
    ]
