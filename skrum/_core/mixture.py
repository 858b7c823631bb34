"""A RUM as a finite mixture of rankings, and what rankings choose on slates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from skrum._core.compute import kernel
from skrum._core.slates import Floats, Ints, Slates, group_rows


@dataclass(frozen=True, eq=False)
class Mixture:
    """Distinct rankings, best item first, with positive weights summing to 1, heaviest first."""

    rankings: Ints
    weights: Floats

    @classmethod
    def of(cls, rankings: Ints, weights: Floats) -> Mixture:
        """Merge repeated rankings, drop weightless ones, normalise and sort."""
        rankings = np.ascontiguousarray(rankings, dtype=np.int32)
        first, group = group_rankings(rankings)
        merged = np.bincount(group, np.maximum(weights, 0.0))
        order = np.argsort(-merged, kind="stable")
        order = order[merged[order] > 1e-14 * merged.max()]
        return cls(rankings[first[order]], merged[order] / merged[order].sum())

    def __len__(self) -> int:
        return len(self.weights)

    def heaviest(self, count: int) -> Mixture:
        """Return the mixture of the `count` heaviest rankings."""
        weights = self.weights[:count]
        return Mixture(self.rankings[:count], weights / weights.sum())

    def without_tail(self, weight: float) -> Mixture:
        """Drop the lightest rankings, up to `weight` in all. No error grows by over twice that."""
        tail = np.cumsum(self.weights[::-1])
        return self.heaviest(max(1, int((tail > weight).sum())))

    def probabilities(self, slates: Slates) -> Floats:
        """Return the probability that each pair's item wins its slate."""
        return _win_probabilities(slates.indptr, slates.items, _places(self.rankings), self.weights)

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw `count` independent rankings."""
        return self.rankings[rng.choice(len(self), size=count, p=self.weights)]


def sketch_size(epsilon: float, n_items: int, max_size: int) -> int:
    """Return how many draws put every slate of up to `max_size` within `epsilon`, 19 times in 20.

    The l1 distance on a slate is twice the largest excess probability of a subset of it. By
    Hoeffding's inequality, N draws overshoot one by epsilon / 2 with probability at most
    exp(-N epsilon**2 / 2). A union bound covers all subsets of all slates.
    """
    events = sum(math.comb(n_items, size) * (2**size - 2) for size in range(2, max_size + 1))
    return math.ceil(2 * (math.log(max(events, 1)) + math.log(20)) / epsilon**2)


def group_rankings(rankings: Ints) -> tuple[Ints, Ints]:
    """Return the first row of each distinct ranking, and every row's group."""
    count, n_items = rankings.shape
    flat = np.ascontiguousarray(rankings, dtype=np.int32).ravel()
    return group_rows(np.arange(count + 1) * n_items, flat)


def winner_slots(slates: Slates, rankings: Ints) -> Ints:
    """Return, for each ranking (row) and slate (column), the winner's place within the slate.

    One byte an entry is enough for slates of up to 256 items.
    """
    dtype = np.min_scalar_type(slates.sizes.max() - 1)
    slots = np.zeros((slates.n_slates, len(rankings)), dtype=dtype)
    _winner_slots(slates.indptr, slates.items, _places(rankings), slots)
    return np.ascontiguousarray(slots.T)


def winning_pairs(slates: Slates, rankings: Ints) -> Ints:
    """Return, for each ranking (row) and slate (column), the pair that wins."""
    return slates.indptr[:-1] + winner_slots(slates, rankings)


def win_matrix(slates: Slates, rankings: Ints) -> Floats:
    """Return the dense 0/1 matrix of the pairs (columns) that each ranking (row) wins."""
    matrix = np.zeros((len(rankings), slates.n_pairs))
    np.put_along_axis(matrix, winning_pairs(slates, rankings), 1.0, axis=1)
    return matrix


def ranking_costs(slates: Slates, costs: Floats, rankings: Ints) -> Floats:
    """Return each ranking's total cost over the pairs that it wins."""
    return costs[winning_pairs(slates, rankings)].sum(axis=1)


def _places(rankings: Ints) -> Ints:
    """Return each item's (row) place in each ranking (column), so that loops vectorise."""
    count, n_items = rankings.shape
    places = np.empty((n_items, count), dtype=np.int32)
    places[rankings, np.arange(count)[:, None]] = np.arange(n_items)
    return places


@kernel
def _win_probabilities(indptr: Ints, items: Ints, places: Ints, weights: Floats) -> Floats:
    result = np.zeros(len(items))
    best = np.empty(1024, dtype=np.int32)
    for start in range(0, len(weights), len(best)):  # A block of rankings stays in cache.
        block = weights[start : start + len(best)]
        for slate in range(len(indptr) - 1):
            best[:] = len(places)
            for pair in range(indptr[slate], indptr[slate + 1]):
                place = places[items[pair], start:]
                for r in range(len(block)):
                    best[r] = min(best[r], place[r])
            for pair in range(indptr[slate], indptr[slate + 1]):
                place = places[items[pair], start:]
                total = 0.0
                for r in range(len(block)):
                    total += block[r] * (place[r] == best[r])
                result[pair] += total
    return result


@kernel
def _winner_slots(indptr: Ints, items: Ints, places: Ints, slots: Ints) -> None:
    best = np.empty(places.shape[1], dtype=np.int32)
    for slate in range(len(indptr) - 1):
        best[:] = len(places)
        winner = slots[slate]
        for slot in range(indptr[slate + 1] - indptr[slate]):
            place = places[items[indptr[slate] + slot]]
            for r in range(len(best)):
                winner[r] = slot if place[r] < best[r] else winner[r]
                best[r] = min(best[r], place[r])
