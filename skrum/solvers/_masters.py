"""Master problems: the best weights for a pool of rankings, and the duals that price new ones."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from skrum._core import highs
from skrum._core.compute import kernel, run_split
from skrum._core.mixture import Mixture, group_rankings, winner_slots
from skrum._core.slates import Floats, Ints
from skrum.solvers._base import Run
from skrum.solvers._interior_point import MAX_STEP_FLOPS, Stopwatch, interior_point
from skrum.solvers._ranking_lp import RankingLP, ranking_lp_size

SIMPLEX_PAIRS = 300  # Up to this many rows the simplex is the quickest master.
POOL_PER_PAIR = 6  # Rankings that the interior-point master holds at most.
_MAX_POOL_BYTES = 600_000_000


class Master(ABC):
    """A pool of rankings with their current weights and dual."""

    exact = True  # Whether `solve` ends at the pool's optimum.

    def __init__(self, run: Run, start: Mixture, dual: Floats | None = None) -> None:
        self.run, self.table, self.slates = run, run.table, run.table.slates
        self.rankings, self.weights = start.rankings, start.weights.copy()
        self.slots = winner_slots(self.slates, start.rankings)
        self.idle = np.zeros(len(start), dtype=np.int64)
        self.dual = np.zeros(self.slates.n_pairs) if dual is None else dual.copy()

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
        out = np.empty(len(self.slots))
        n_threads = self.run.n_threads if self.slots.size > 1_000_000 else 1
        run_split(_pool_costs, len(out), n_threads, self.slots, self.slates.indptr, dual, out)
        return out

    def probabilities(self, weights: Floats) -> Floats:
        """Return each pair's winning probability under `weights`."""
        out = np.zeros(self.slates.n_pairs)
        n_threads = self.run.n_threads if self.slots.size > 1_000_000 else 1
        args = (self.slots, self.slates.indptr, weights, out)
        run_split(_pool_probabilities, self.slates.n_slates, n_threads, *args)
        return out

    def mixture(self) -> Mixture:
        return Mixture.of(self.rankings, self.weights)

    def _keep(self, keep: Ints) -> None:
        self.rankings, self.slots = self.rankings[keep], self.slots[keep]
        self.weights, self.idle = self.weights[keep], self.idle[keep]
        self.weights /= self.weights.sum()


class SimplexMaster(Master):
    """The restricted LP on HiGHS's primal simplex, warm from round to round.

    A slate's l1 error is twice its shortfall, so one row a pair is enough.
    """

    def __init__(self, run: Run, start: Mixture, dual: Floats | None = None) -> None:
        super().__init__(run, start, dual)
        n_pairs = self.slates.n_pairs
        self.model = highs.new_model(
            np.append(self.table.shares, 1.0),
            np.append(np.full(n_pairs, highs.INFINITY), 1.0),
            solver="simplex",
            simplex_strategy=4,
            presolve="off",
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        costs = 2 * self.slates.n_slates * self.table.pair_weights
        highs.add_columns(self.model, sparse.eye_array(n_pairs + 1, n_pairs), costs)

    def solve(self) -> None:
        n_pairs = self.slates.n_pairs
        slots = self.slots[self.model.getNumCol() - n_pairs :]
        rows = np.hstack([self.slates.indptr[:-1] + slots, np.full((len(slots), 1), n_pairs)])
        indptr = np.arange(len(rows) + 1) * rows.shape[1]
        columns = (np.ones(rows.size), rows.ravel(), indptr)
        highs.add_columns(self.model, sparse.csc_array(columns, (n_pairs + 1, len(rows))), 0.0)
        highs.solve(self.model, self.run.deadline)
        solution = self.model.getSolution()
        weights = np.maximum(solution.col_value[n_pairs:], 0.0)
        if solution.value_valid and weights.sum() > 0:
            self.weights = weights
        if solution.dual_valid:
            prices = np.array(solution.row_dual[:-1]) / self.slates.n_slates
            self.dual = self.table.clip(self.table.pair_weights - prices)
        self.run.offer(self.mixture())


class InteriorMaster(Master):
    """The restricted LP by the interior-point method. Its central duals price well."""

    def solve(self) -> None:
        run, table = self.run, self.table
        lp = RankingLP(self.slates, self.rankings)
        miss = table.error(self.probabilities(self.weights))
        gap = miss - table.bound(self.dual, self.costs(self.dual).min())
        watch = Stopwatch(run, lp.flops)
        if not watch.allows_step():
            return
        for x, dual, gap_left in interior_point(table, lp, self.weights, self.dual, 3 * gap + 1e-6):
            self.weights, self.dual = x / x.sum(), dual
            if gap_left < 0.02 * run.tol or not watch.allows_step():
                break
        run.offer(self.mixture())
        # Weightless rankings still hold the dual in place, so the pool is seldom thinned.
        if len(self.weights) > POOL_PER_PAIR * self.slates.n_pairs:
            self._keep(np.argsort(-self.weights)[: 3 * self.slates.n_pairs])


class FirstOrderMaster(Master):
    """Primal-dual hybrid gradient steps, each two passes over the pool's winner bytes.

    The step length adapts to the curvature met on the way, as in Applegate et al. (2021),
    "Practical large-scale linear programming using primal-dual hybrid gradient".
    """

    exact = False
    n_steps = 20
    patience = 3  # Rounds for which a weightless ranking stays in the pool.

    def __init__(self, run: Run, start: Mixture, dual: Floats | None = None) -> None:
        super().__init__(run, start, dual)
        self.step = 1.0 / np.sqrt(len(start))
        self.mean_dual, self.n_rounds = self.dual, 0

    def solve(self) -> None:
        table, box = self.table, self.table.pair_weights
        weights, dual = self.weights, self.dual
        miss = self.probabilities(weights) - table.shares
        best_error, best_weights = float((box * np.abs(miss)).sum()), weights
        balance = 2 * np.sqrt(np.count_nonzero(weights) + 10.0)
        for _ in range(self.n_steps):
            costs = self.costs(dual)
            while True:
                new_weights = _project(weights - self.step / balance * costs)
                new_miss = self.probabilities(new_weights) - table.shares
                new_dual = table.clip(dual + self.step * balance * box * (2 * new_miss - miss))
                moved = new_dual - dual
                length = balance * ((new_weights - weights) ** 2).sum()
                length += (moved * moved / box).sum() / balance
                coupling = 2 * abs((moved * (new_miss - miss)).sum())
                step, longest = self.step, length / coupling if coupling > 0 else np.inf
                self.step = min(0.9 * longest, 1.03 * step, 1e3)
                if step <= longest:
                    break
            weights, dual, miss = new_weights, new_dual, new_miss
            error = float((box * np.abs(miss)).sum())
            if error < best_error:
                best_error, best_weights = error, weights
            if time.perf_counter() > self.run.deadline:
                break
        if best_error < self.run.error:
            self.run.offer(Mixture.of(self.rankings, best_weights))
        self.weights, self.dual = weights, dual
        self.n_rounds += 1
        rate = 10 / (self.n_rounds + 9)
        self.mean_dual = table.clip(self.mean_dual + rate * (dual - self.mean_dual))
        self.idle = np.where(weights > 0, 0, self.idle + 1)
        keep = np.flatnonzero(self.idle < self.patience)
        limit = max(_MAX_POOL_BYTES // (self.slots[0].nbytes + self.rankings[0].nbytes), 100)
        if len(keep) > limit:
            keep = np.argsort(-weights)[:limit]
        if len(keep) < len(weights):
            self._keep(keep)


def fits_interior(n_pairs: int, n_rankings: int, flops: float = MAX_STEP_FLOPS) -> bool:
    """Return whether the interior-point master is affordable."""
    needed, n_bytes = ranking_lp_size(n_pairs, n_rankings)
    return needed <= flops and n_bytes <= _MAX_POOL_BYTES


def refit_weights(run: Run, start: Mixture) -> None:
    """Offer to `run` the best weights for the rankings of `start`; near-best if they are many."""
    run.offer(start)
    n_pairs = run.table.slates.n_pairs
    if n_pairs <= SIMPLEX_PAIRS or n_pairs * len(start) <= 100_000:
        SimplexMaster(run, start).solve()
    elif fits_interior(n_pairs, len(start), 2e10):
        InteriorMaster(run, start).solve()
    else:
        master = FirstOrderMaster(run, start)
        master.patience = 1000
        errors = [run.error]
        while run.time_left > 0 and len(errors) < 200:
            master.solve()
            errors.append(run.table.error(master.probabilities(master.weights)))
            if len(errors) > 10 and min(errors[:-5]) - min(errors) < 0.02 * run.tol:
                break


def _project(values: Floats) -> Floats:
    """Return the nearest probability vector."""
    ordered = np.sort(values)[::-1]
    shift = ((np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)).max()
    return np.maximum(values - shift, 0.0)


@kernel
def _pool_costs(
    start: int, stop: int, slots: Ints, indptr: Ints, dual: Floats, out: Floats
) -> None:
    for first in range(start, stop, 4):  # Four rankings share each pass over the duals.
        rows = [min(first + i, stop - 1) for i in range(4)]
        a, b, c, d = slots[rows[0]], slots[rows[1]], slots[rows[2]], slots[rows[3]]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for slate in range(len(a)):
            base = np.uint64(indptr[slate])
            sum_a += dual[base + a[slate]]
            sum_b += dual[base + b[slate]]
            sum_c += dual[base + c[slate]]
            sum_d += dual[base + d[slate]]
        out[rows[0]], out[rows[1]], out[rows[2]], out[rows[3]] = sum_a, sum_b, sum_c, sum_d


@kernel
def _pool_probabilities(
    start: int, stop: int, slots: Ints, indptr: Ints, weights: Floats, out: Floats
) -> None:
    for low in range(start, stop, 2048):  # A block of `out` stays in cache.
        for r in range(len(slots)):
            weight, winners = weights[r], slots[r]
            if weight > 0:
                for slate in range(np.uint64(low), np.uint64(min(low + 2048, stop))):
                    out[np.uint64(indptr[slate]) + winners[slate]] += weight
