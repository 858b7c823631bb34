"""Ragged lists of slates, and the table of winner counts that solvers fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skrum._core.compute import kernel

# Names for the reader. NumPy's stubs get the dtypes of calls such as weighted bincount wrong.
Floats = NDArray[Any]
Ints = NDArray[Any]


def offsets(sizes: Ints) -> Ints:
    """Return where each of several runs starts, and then where the last one ends."""
    indptr = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=indptr[1:])
    return indptr


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate ``range(start, start + size)`` over the given starts and sizes."""
    indptr = offsets(sizes)
    return np.repeat(starts - indptr[:-1], sizes) + np.arange(indptr[-1])


@dataclass(frozen=True, eq=False)
class Slates:
    """Slates of item indices, stored like the rows of a CSR matrix.

    A *pair* is one (slate, item) entry. Costs and probabilities are arrays with one
    value per pair, in the order of `items`.

    Attributes
    ----------
    n_items : int
        Items are numbered from 0 to ``n_items - 1``.
    indptr : ndarray of shape (n_slates + 1,)
        Slate ``s`` owns the pairs ``indptr[s]:indptr[s + 1]``.
    items : ndarray of shape (n_pairs,)
        The item of each pair, ascending within a slate.
    """

    n_items: int
    indptr: Ints
    items: Ints

    @classmethod
    def from_lists(cls, slates: Iterable[Iterable[int]], n_items: int) -> Slates:
        """Build the slates from collections of item indices. Each slate gets sorted."""
        rows = [sorted(slate) for slate in slates]
        for i, row in enumerate(rows):
            if not row or row[0] < 0 or row[-1] >= n_items or len(set(row)) < len(row):
                raise ValueError(
                    f"Slate {i} is {row}. Give one or more different items from 0 to {n_items - 1}."
                )
        sizes = np.array([len(row) for row in rows], dtype=np.int64)
        return cls._from_sizes(n_items, sizes, np.array([item for row in rows for item in row]))

    @classmethod
    def _from_sizes(cls, n_items: int, sizes: Ints, items: Ints) -> Slates:
        return cls(n_items, offsets(sizes), np.ascontiguousarray(items, dtype=np.int32))

    @property
    def n_slates(self) -> int:
        """Number of slates."""
        return len(self.indptr) - 1

    @property
    def n_pairs(self) -> int:
        """Number of (slate, item) pairs."""
        return len(self.items)

    @cached_property
    def sizes(self) -> Ints:
        """Number of items in each slate."""
        return np.diff(self.indptr)

    @cached_property
    def slate_of(self) -> Ints:
        """The slate of each pair."""
        return np.repeat(np.arange(self.n_slates, dtype=np.int32), self.sizes)

    @cached_property
    def _by_item(self) -> tuple[Ints, Ints]:
        """Offsets into, and the list of, pairs sorted by item."""
        counts = np.bincount(self.items, minlength=self.n_items)
        return offsets(counts), np.argsort(self.items, kind="stable")

    def _sum(self, values: Floats) -> Floats:
        """Add up one value per pair within each slate."""
        return np.add.reduceat(values, self.indptr[:-1], axis=0)

    def _pairs_of(self, slates: Ints) -> Ints:
        return ranges(self.indptr[slates], self.sizes[slates])

    def _take(self, slates: Ints) -> Slates:
        items = self.items[self._pairs_of(slates)]
        return Slates._from_sizes(self.n_items, self.sizes[slates], items)

    def _dense(self, values: Any, dtype: Any = np.float64) -> NDArray[Any]:
        """Spread one value per pair over an (n_slates, n_items) matrix of zeros."""
        dense = np.zeros((self.n_slates, self.n_items), dtype=dtype)
        dense[self.slate_of, self.items] = values
        return dense


@dataclass(frozen=True, eq=False)
class SlateTable:
    """Distinct slates with the weight of each pair's wins. Every slate has some weight."""

    slates: Slates
    counts: Floats
    by_count: bool = False

    @classmethod
    def observed(cls, slates: Slates, counts: Floats, min_count: float = 0.0) -> SlateTable:
        """Build the table of the slates that were seen, and at least `min_count` times."""
        totals = slates._sum(counts)
        # Shares that add up to min_count must not fall short of it by rounding.
        keep = np.flatnonzero((totals > 0) & (totals >= min_count * (1 - 1e-12)))
        if len(keep) == slates.n_slates:
            return cls(slates, counts)
        return cls(slates._take(keep), counts[slates._pairs_of(keep)])

    @cached_property
    def totals(self) -> Floats:
        """Observations of each slate."""
        return self.slates._sum(self.counts)

    @cached_property
    def shares(self) -> Floats:
        """Each pair's share of its slate's wins: the paper's D."""
        return self.counts / self.totals[self.slates.slate_of]

    @cached_property
    def pair_weights(self) -> Floats:
        """For each pair, its slate's weight in the mean. Duals lie within plus or minus this."""
        weights = self.totals if self.by_count else np.ones(self.slates.n_slates)
        return (weights / weights.sum())[self.slates.slate_of]

    def same_as(self, other: SlateTable) -> bool:
        """Return whether `other` poses the same fitting problem."""
        a, b = self.slates, other.slates
        arrays = zip((a.indptr, a.items, self.counts), (b.indptr, b.items, other.counts))
        return (a.n_items, self.by_count) == (b.n_items, other.by_count) and all(
            np.array_equal(*pair) for pair in arrays
        )

    def error(self, probabilities: Floats) -> float:
        """Return the mean l1 distance between `probabilities` and the observed shares."""
        return float((self.pair_weights * np.abs(probabilities - self.shares)).sum())

    def clip(self, dual: Floats) -> Floats:
        """Move `dual` into the box in which it proves a bound."""
        return np.clip(dual, -self.pair_weights, self.pair_weights)

    def bound(self, dual: Floats, least_cost: float) -> float:
        """Return the lower bound given by a clipped `dual` and its proven least ranking cost."""
        return float(least_cost - (dual * self.shares).sum())


def group_rows(indptr: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Find the distinct rows of a ragged array: each one's first row, and every row's group."""
    n_rows = len(indptr) - 1
    group = np.empty(n_rows, dtype=np.int64)
    first = np.empty(n_rows, dtype=np.int64)  # Pages that stay unused are never touched.
    n_slots = 1 << 12
    while (n_groups := _hash_rows(indptr, values, n_slots, first, group)) < 0:
        n_slots *= 8
    return first[:n_groups].copy(), group


@kernel
def _hash_rows(indptr: Ints, values: Ints, n_slots: int, first: Ints, group: Ints) -> int:
    """Group rows with an open-addressing table. Return -1 if it gets half full."""
    slots = np.full(n_slots, -1, dtype=np.int64)
    n_groups = 0
    for row in range(len(group)):
        start, size = indptr[row], indptr[row + 1] - indptr[row]
        code = np.uint64(size)
        for i in range(start, start + size):
            code = (code ^ np.uint64(values[i])) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code & np.uint64(n_slots - 1))
        while slots[slot] >= 0:
            other = first[slots[slot]]
            if indptr[other + 1] - indptr[other] == size:
                i = 0
                while i < size and values[start + i] == values[indptr[other] + i]:
                    i += 1
                if i == size:
                    break
            slot = (slot + 1) & (n_slots - 1)
        if slots[slot] < 0:
            if 2 * n_groups > n_slots:
                return -1
            slots[slot] = n_groups
            first[n_groups] = row
            n_groups += 1
        group[row] = slots[slot]
    return n_groups


def distinct_slates(rows: Slates) -> tuple[Slates, Ints]:
    """Return the distinct slates, ordered by size and then items, and each row's slate.

    The fixed order makes everything downstream independent of the order of the rows.
    """
    first, group = group_rows(rows.indptr, rows.items)
    sizes = rows.sizes[first]
    parts = [np.empty(0, dtype=np.int64)]
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        block = rows.items[rows._pairs_of(first[members])].reshape(len(members), size)
        parts.append(members[np.lexsort(block.T[::-1])] if size else members)
    order = np.concatenate(parts)
    return rows._take(first[order]), np.argsort(order)[group]


@kernel
def find_pairs(indptr: Ints, items: Ints, slate: Ints, item: Ints) -> Ints:
    """Return the pair of each (slate, item), or -1 where the slate lacks the item."""
    pairs = np.full(len(slate), -1, dtype=np.int64)
    for row in range(len(slate)):
        low, stop = indptr[slate[row]], indptr[slate[row] + 1]
        high = stop
        while low < high:
            middle = (low + high) >> 1
            if items[middle] < item[row]:
                low = middle + 1
            else:
                high = middle
        if low < stop and items[low] == item[row]:
            pairs[row] = low
    return pairs
