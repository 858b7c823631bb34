"""The pool of rankings that every master problem weighs."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.runtime.compute import FEW_ITEMS, kernel, run_split
from skrum._core.winners import group_rankings, win_probabilities, winner_slots
from skrum._models.rankings import Mixture
from skrum.solvers._run import Run

MAX_POOL_BYTES = 600_000_000  # Keeps a whole fit under a gigabyte.
_LEAST_POOL = 100  # Rankings kept however much memory each takes.
_THREADED_SLOTS = 1_000_000  # On a smaller pool, a hand-over between threads costs more.
_SLATES_PER_BLOCK = 2048  # Their probabilities stay in cache while the rankings go by.


class Master(ABC):
    """A pool of rankings with their current weights and dual."""

    exact = True  # Whether `solve` ends at the pool's optimum.
    patience = 3  # Rounds for which a weightless ranking stays in the pool.

    def __init__(self, run: Run, start: Mixture, dual: Floats | None = None) -> None:
        self.run = run
        self.loss = run.loss
        self.table = run.table
        self.slates = run.table.slates
        self.rankings = start.rankings
        self.weights = start.weights.copy()
        self.slots = winner_slots(self.slates, start.rankings)  # (n_rankings, n_slates)
        self.idle = np.zeros(len(start), dtype=np.int64)  # Rounds since each last had weight.
        self.dual = run.loss.idle_dual if dual is None else dual.copy()

    @abstractmethod
    def solve(self) -> None:
        """Improve `weights` and `dual`, and offer the result to the run."""

    def add(self, rankings: Ints) -> int:
        """Add those of `rankings` that are new, with no weight, and return their number."""
        first = group_rankings(np.vstack([self.rankings, rankings]))[0]
        rankings = rankings[first[first >= len(self.rankings)] - len(self.rankings)]
        self.rankings = np.vstack([self.rankings, rankings])
        self.slots = np.vstack([self.slots, winner_slots(self.slates, rankings)])
        self.weights = np.append(self.weights, np.zeros(len(rankings)))
        self.idle = np.append(self.idle, np.zeros(len(rankings), dtype=np.int64))
        return len(rankings)

    def costs(self, dual: Floats) -> Floats:
        """Return the cost of each ranking in the pool."""
        if self.slates.n_items <= FEW_ITEMS:
            return dual[self.slates.indptr[:-1] + self.slots].sum(axis=1)
        out = np.empty(len(self.slots))
        n_threads = self.run.n_threads if self.slots.size > _THREADED_SLOTS else 1
        run_split(_pool_costs, len(out), n_threads, self.slots, self.slates.indptr, dual, out)
        return out

    def probabilities(self, weights: Floats) -> Floats:
        """Return each pair's winning probability under `weights`."""
        if self.slates.n_items <= FEW_ITEMS:
            return win_probabilities(self.slates, self.rankings, weights)
        out = np.zeros(self.slates.n_pairs)
        n_threads = self.run.n_threads if self.slots.size > _THREADED_SLOTS else 1
        args = (self.slots, self.slates.indptr, weights, out)
        run_split(_pool_probabilities, self.slates.n_slates, n_threads, *args)
        return out

    def mixture(self) -> Mixture:
        return Mixture.of(self.rankings, self.weights)

    def drop_idle(self) -> None:
        """Drop the rankings long without weight, and the lightest if memory is short."""
        self.idle = np.where(self.weights > 0, 0, self.idle + 1)
        keep = np.flatnonzero(self.idle < self.patience)
        limit = max(MAX_POOL_BYTES // (self.slots[0].nbytes + self.rankings[0].nbytes), _LEAST_POOL)
        if len(keep) > limit:
            keep = np.argsort(-self.weights)[:limit]
        if len(keep) < len(self.weights):
            self._keep(keep)

    def _keep(self, keep: Ints) -> None:
        self.rankings = self.rankings[keep]
        self.slots = self.slots[keep]
        self.weights = self.weights[keep]
        self.idle = self.idle[keep]
        self.weights /= self.weights.sum()


@kernel
def _pool_costs(
    start: int, stop: int, slots: Ints, indptr: Ints, dual: Floats, out: Floats
) -> None:
    """Set `out` to the sum of `dual` over the pairs that each ranking wins."""
    for first in range(start, stop, 4):  # Four rankings share each pass over the duals.
        rows = [min(first + i, stop - 1) for i in range(4)]
        a = slots[rows[0]]
        b = slots[rows[1]]
        c = slots[rows[2]]
        d = slots[rows[3]]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for slate in range(len(a)):
            base = np.uint64(indptr[slate])
            sum_a += dual[base + a[slate]]
            sum_b += dual[base + b[slate]]
            sum_c += dual[base + c[slate]]
            sum_d += dual[base + d[slate]]
        out[rows[0]] = sum_a
        out[rows[1]] = sum_b
        out[rows[2]] = sum_c
        out[rows[3]] = sum_d


@kernel
def _pool_probabilities(
    start: int, stop: int, slots: Ints, indptr: Ints, weights: Floats, out: Floats
) -> None:
    """Add each ranking's weight to the pairs of `out` that it wins."""
    for low in range(start, stop, _SLATES_PER_BLOCK):
        for r in range(len(slots)):
            weight = weights[r]
            winners = slots[r]
            if weight > 0:
                for slate in range(np.uint64(low), np.uint64(min(low + _SLATES_PER_BLOCK, stop))):
                    out[np.uint64(indptr[slate]) + winners[slate]] += weight
