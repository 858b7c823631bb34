"""The paper's two conversions to slates of exactly k items."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from skrum._core.arrays import Floats, Ints, ranges
from skrum._core.checks import check_integer, check_option
from skrum._core.grouping import distinct_slates
from skrum._core.slates import Slates, pairs_of, slates_of_sizes
from skrum._input.choices import read_data
from skrum._input.labels import plain, sort_labels
from skrum.io._results import Choices, Rankings, build_choices

MAX_CONVERTED_ROWS = 100_000_000
MAX_OFFERS = 400_000_000
MAX_VISITS = 10_000_000_000
_CELLS_PER_CHUNK = 1 << 21

# Slates as rows of ascending items; each entry's share of its slate's win; each slate's source.
_Chunk = tuple[Ints, Floats, Ints]


@dataclass(frozen=True, eq=False)
class _Block:
    """Sources that rank equally many `items` (ascending), at `levels` where lower is better.

    If `winner_only`, just one item has a known place, the top, and slates must hold it.
    """

    sources: Ints
    items: Ints
    levels: Ints
    winner_only: bool = False

    def chunks(self, k: int) -> Iterator[_Chunk]:
        length = self.items.shape[1]
        items, levels = self.items, self.levels
        subsets: Iterator[tuple[int, ...]] = combinations(range(length), k)
        if self.winner_only:
            order = np.argsort(levels, axis=1, kind="stable")
            items, levels = (np.take_along_axis(a, order, axis=1) for a in (items, levels))
            subsets = ((0, *rest) for rest in combinations(range(1, length), k - 1))
        while batch := list(islice(subsets, max(1, _CELLS_PER_CHUNK // k))):
            picks = np.array(batch)
            step = max(1, _CELLS_PER_CHUNK // picks.size)
            for start in range(0, len(items), step):
                part = slice(start, start + step)
                slates, places = (a[part][:, picks].reshape(-1, k) for a in (items, levels))
                top = places == places.min(axis=1, keepdims=True)
                if self.winner_only:
                    winners, slates = slates[:, :1], np.sort(slates, axis=1)
                    top = slates == winners
                sources = np.repeat(self.sources[part], len(picks))
                yield slates, top / top.sum(axis=1, keepdims=True), sources


def rankings_to_slates(
    rankings: Any,
    k: int,
    *,
    unranked: str | None = None,
    max_length: int | None = None,
    aggregate: bool = False,
) -> Choices:
    """Turn each ranking into one choice for each k of its items, won by the highest.

    Items tied at the top of a slate share the win equally. A ranking of fewer than `k` offered
    items gives nothing.

    Parameters
    ----------
    rankings : Rankings, or sequence of orders
        An order lists labels **best first**; a set in it holds tied items.
    k : int
        The size of the slates.
    unranked : {"not_offered", "last"}, default=None
        What an order says about the items that it leaves out: nothing, as in the paper, or that
        they tie for last place. Required if any order is incomplete.
    max_length : int, default=None
        Read only this many entries of each order, and all of a tie that starts among them.
    aggregate : bool, default=False
        If False, return a row for each person and slate, with the person as its group. If True,
        return one row for each (slate, winner) with its count, without building those rows.

    Returns
    -------
    Choices
        ``X, y, sample_weight, groups``.
    """
    check_integer("k", k, 1)
    if max_length is not None:
        check_integer("max_length", max_length, 1)
    if unranked is not None:
        check_option("unranked", unranked, ["not_offered", "last"])
    items, orders, counts = _checked_rankings(rankings)
    index = {label: i for i, label in enumerate(items)}
    by_length: dict[int, list[tuple[int, dict[int, int]]]] = defaultdict(list)
    for source, order in enumerate(orders):
        levels = _levels(source, order, index, max_length or math.inf)
        if len(levels) < len(items) and unranked is None:
            raise ValueError(
                f"Order {source} ranks {len(levels)} of {len(items)} items. Say what the others "
                "mean: unranked='not_offered' or unranked='last'."
            )
        if counts[source] > 0:
            by_length[len(items) if unranked == "last" else len(levels)].append((source, levels))
    _check_visits(sum(len(part) * _subset_count(n, k) for n, part in by_length.items()), k)

    def blocks() -> Iterator[_Block]:
        for length, part in by_length.items():
            step = max(1, _CELLS_PER_CHUNK // max(length, 1))
            for start in range(0, len(part) if length >= k else 0, step):
                yield _order_block(part[start : start + step], length, len(items))

    sizes = np.zeros(len(orders))
    for length, part in by_length.items():
        sizes[[source for source, _ in part]] = _subset_count(length, k)
    if aggregate:
        return _aggregate(items, blocks(), k, counts, sizes)
    # Whole counts are people, each with rows and a group of their own.
    whole = counts == np.rint(counts)
    return _rows(items, blocks(), k, np.where(whole, counts, 1), np.where(whole, 1, counts), sizes)


def slates_to_subslates(
    X: Any,
    y: Any,
    k: int,
    *,
    sample_weight: Any = None,
    aggregate: bool = False,
    input_format: str = "auto",
) -> Choices:
    """Turn each choice into one for each k items of its slate that include the winner.

    A slate of fewer than `k` items gives nothing. The paper notes that this conversion may
    bias the shares; the estimators take mixed slate sizes as they are.

    Parameters
    ----------
    X, y
        Slates and winners. See :doc:`/data`.
    k : int
        The size of the new slates.
    sample_weight : array-like of shape (n_samples,), default=None
        Each row's count or share.
    aggregate : bool, default=False
        If False, return the new rows, with the position of the old row as their group. If True,
        return one row for each (slate, winner) with its count, without building those rows.
    input_format : {"auto", "indicator", "slates"}, default="auto"
        The form of `X`.

    Returns
    -------
    Choices
        ``X, y, sample_weight, groups``.
    """
    check_integer("k", k, 1)
    observations = read_data(X, y, sample_weight, input_format)
    slates, pairs, weights = observations.offers.slates, observations.row_pair, observations.weights
    if aggregate:
        weights = observations.counts()
        pairs = np.flatnonzero(weights)
        weights = weights[pairs]
    elif weights is None:
        weights = np.ones(len(pairs))
    owner = slates.slate_of[pairs]
    lengths = slates.sizes[owner]
    sizes = np.array([float(_subset_count(n - 1, k - 1)) for n in range(lengths.max() + 1)])[
        lengths
    ]
    _check_visits(sizes.sum(), k)

    def blocks() -> Iterator[_Block]:
        for length in np.unique(lengths[lengths >= k]):
            sources = np.flatnonzero(lengths == length)
            members = pairs_of(slates, owner[sources]).reshape(-1, length)
            yield _Block(sources, slates.items[members], members != pairs[sources, None], True)

    items = observations.offers.labels
    if aggregate:
        return _aggregate(items, blocks(), k, weights, sizes)
    return _rows(items, blocks(), k, np.ones(len(pairs)), weights, sizes)


def _subset_count(n: int, k: int) -> int:
    """Return n choose k, or 10**30 if it is plainly beyond every limit."""
    if not 0 <= k <= n:
        return 0
    return 10**30 if min(k, n - k) > 60 else min(math.comb(n, k), 10**30)


def _checked_rankings(rankings: Any) -> tuple[list[Any], list[Any], Floats]:
    if not isinstance(rankings, Rankings):
        orders = list(rankings.to_numpy() if hasattr(rankings, "columns") else rankings)
        if any(isinstance(order, str | set) or not hasattr(order, "__len__") for order in orders):
            raise ValueError("Each order must be a list of labels, best first.")
        labels = set(chain.from_iterable(_tie(entry) for order in orders for entry in order))
        if any(label is None or label != label for label in labels):
            raise ValueError("An order holds NaN or None. Remove it: orders may differ in length.")
        rankings = Rankings(sort_labels(labels).tolist(), orders, np.ones(len(orders)))
    counts = np.asarray(rankings.counts, dtype=np.float64)
    if counts.shape != (len(rankings.orders),) or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError("counts must hold one finite number, 0 or more, for each order.")
    if len(set(rankings.items)) < len(rankings.items):
        raise ValueError("items repeats a label. List each item once.")
    return list(rankings.items), rankings.orders, counts


def _tie(entry: Any) -> Any:
    return entry if isinstance(entry, set | frozenset | list) else (entry,)


def _levels(source: int, order: Any, index: dict[Any, int], max_length: float) -> dict[int, int]:
    """Return, for each ranked item, how many items are strictly above it."""
    levels: dict[int, int] = {}
    for entry in order:
        if (level := len(levels)) >= max_length:
            break
        for label in _tie(entry):
            if label not in index or index[label] in levels:
                problem = "twice" if label in index else "but it is not among the items"
                raise ValueError(f"Order {source} ranks {plain(label)!r} {problem}. Correct it.")
            levels[index[label]] = level
    return levels


def _order_block(part: list[tuple[int, dict[int, int]]], length: int, n_items: int) -> _Block:
    sources = np.array([source for source, _ in part])
    if length == n_items:
        levels = np.full((len(part), n_items), n_items, dtype=np.int32)
        for row, (_, ranked) in zip(levels, part):
            row[list(ranked)] = list(ranked.values())
        return _Block(sources, np.tile(np.arange(n_items, dtype=np.int32), (len(part), 1)), levels)
    entries = np.array([sorted(ranked.items()) for _, ranked in part], dtype=np.int32)
    return _Block(sources, entries[:, :, 0], entries[:, :, 1])


def _check_visits(n_slates: float, k: int) -> None:
    if n_slates * k > MAX_VISITS:
        raise ValueError(
            f"The conversion would go through {n_slates:.3g} slates of {k} items, and the limit is "
            f"{MAX_VISITS // k:.3g}. Lower k, or keep fewer items."
        )
    if not n_slates:
        raise ValueError(f"Nothing in the data offers k={k} items. Lower k.")


def _check_rows(n_rows: float, k: int, remedy: str) -> None:
    if n_rows > (limit := min(MAX_CONVERTED_ROWS, MAX_OFFERS // k)):
        raise ValueError(
            f"The conversion could make {n_rows:.3g} rows, and the limit is {limit:.3g}. {remedy}"
        )


def _uniform(slates: Ints, n_items: int) -> Slates:
    return slates_of_sizes(n_items, np.full(len(slates), slates.shape[1]), slates.ravel())


def _rows(
    items: Any, blocks: Iterator[_Block], k: int, copies: Floats, weights: Floats, sizes: Floats
) -> Choices:
    """Return every source's rows `copies` times, each copy as a group of its own."""
    remedy = "Pass aggregate=True, or lower k."
    _check_rows((copies * sizes).sum(), k, remedy)
    parts, n_rows = [], 0.0
    for slates, shares, sources in chain.from_iterable(block.chunks(k) for block in blocks):
        rows, slots = np.nonzero(shares)
        n_rows += copies[sources[rows]].sum()
        _check_rows(n_rows, k, remedy)  # Ties make more rows than slates.
        parts.append((slates[rows], slates[rows, slots], shares[rows, slots], sources[rows]))
    slates, winners, shares, sources = map(np.concatenate, zip(*parts))
    repeats = np.where(sizes > 0, copies, np.minimum(copies, 1)).astype(np.int64)
    groups = ranges((np.cumsum(repeats) - repeats)[sources], repeats[sources])
    order = np.argsort(groups, kind="stable")
    rows = np.repeat(np.arange(len(sources)), repeats[sources])[order]
    row_weights = (shares * weights[sources])[rows]
    offers = _uniform(slates, len(items))
    return build_choices(items, offers, rows, winners[rows], row_weights, groups[order])


def _aggregate(
    items: Any, blocks: Iterator[_Block], k: int, weights: Floats, sizes: Floats
) -> Choices:
    """Return the total weight of each (slate, winner), merging chunks as they come."""
    _check_rows(min(sizes.sum(), k * _subset_count(len(items), k)), k, "Lower k.")

    def merge(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        slates, counts = map(np.concatenate, zip(*parts))
        distinct, group = distinct_slates(_uniform(slates, len(items)))
        merged = np.column_stack([np.bincount(group, column) for column in counts.T])
        return distinct.items.reshape(-1, k), merged

    parts: list[tuple[Ints, Floats]] = []
    for slates, shares, sources in chain.from_iterable(block.chunks(k) for block in blocks):
        parts.append((slates, shares * weights[sources, None]))
        if sum(part[0].size for part in parts) > 2 * parts[0][0].size + _CELLS_PER_CHUNK:
            parts = [merge(parts)]
    slates, counts = merge(parts)
    rows, slots = np.nonzero(counts)
    offers = _uniform(slates, len(items))
    return build_choices(items, offers, rows, slates[rows, slots], counts[rows, slots])
