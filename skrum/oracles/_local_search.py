"""The local-search oracle: move one item at a time, from many starts."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.checks import check_integer
from skrum._core.compute import inline, kernel, run_split
from skrum._core.slates import Floats, Ints, Slates
from skrum.oracles._base import BaseOracle, OracleRequest, OracleResult, cheapest_distinct

_PAIRS_PER_CALL = 400_000  # Bounds a compiled call, between which Ctrl-C and time are checked.


class LocalSearchOracle(BaseOracle):
    """Find cheap rankings by local search, for any number of items. It proves no bound.

    This is the paper's Algorithm 2: from a random ranking, move single items until no such
    move lowers the cost. Items take turns to move to their best place, which is found from
    the slates that hold the item alone. Restarts run on the estimator's ``n_jobs`` threads,
    with the same result for any number.

    Parameters
    ----------
    n_restarts : int, default=100
        Most starts in one call. Up to half of the first ones are the solver's hints.
    min_restarts : int, default=5
        Least starts in one call, up to `n_restarts`. After these, and as many as the solver
        wants rankings, the search stops once it has a ranking that helps the solver.
    """

    def __init__(self, n_restarts: int = 100, min_restarts: int = 5) -> None:
        self.n_restarts = n_restarts
        self.min_restarts = min_restarts

    def find(self, request: OracleRequest) -> OracleResult:
        """Return the cheapest local optima that the restarts reach."""
        self._check(request.slates)
        least = min(max(self.min_restarts, request.n_rankings), self.n_restarts)
        identity = np.arange(request.slates.n_items, dtype=np.int32)
        hints = identity[None][:0] if request.hints is None else request.hints[: least // 2]
        found, costs = [], []
        done = 0
        while done < self.n_restarts:
            count = min(8 if done else least, self.n_restarts - done)
            starts = request.rng.permuted(np.tile(identity, (count, 1)), axis=1)
            if not done:
                starts[: len(hints)] = hints
            costs.append(descend(request, starts))
            found.append(starts)
            done += count
            if costs[-1].min() < request.threshold or time.perf_counter() > request.deadline:
                break
        best = cheapest_distinct(np.vstack(found), np.concatenate(costs), request.n_rankings)
        return OracleResult(best)

    def _check(self, slates: Slates) -> None:
        check_integer("n_restarts", self.n_restarts, 1)
        check_integer("min_restarts", self.min_restarts, 1)


def descend(request: OracleRequest, rankings: Ints) -> Floats:
    """Move each of `rankings` to a local optimum, in place, and return their costs.

    Those that the deadline leaves no time for get an infinite cost.
    """
    slates = request.slates
    problem = (slates.indptr, slates.items, slates.slate_of, *slates._by_item, request.costs)
    costs = np.full(len(rankings), np.inf)
    size = request.n_threads * max(1, _PAIRS_PER_CALL // slates.n_pairs)
    for start in range(0, len(rankings), size):
        batch, out = rankings[start : start + size], costs[start : start + size]
        run_split(_descend, len(batch), request.n_threads, batch, out, problem)
        if time.perf_counter() > request.deadline:
            break
    return costs


@inline
def _top_two(indptr: Ints, items: Ints, place: Ints, slate: int) -> tuple[int, int]:
    """Return the pairs of a slate's best two items; the second is -1 in a slate of one."""
    first = second = np.int64(1) << 62
    for pair in range(np.uint64(indptr[slate]), np.uint64(indptr[slate + 1])):
        key = place[np.uint32(items[pair])] << 32 | np.int64(pair)
        second = min(second, max(first, key))
        first = min(first, key)
    return first & 0xFFFFFFFF, (second & 0xFFFFFFFF if second >> 62 == 0 else -1)  # type: ignore


@kernel
def _descend(
    start: int,
    stop: int,
    rankings: Ints,
    out: Floats,
    problem: tuple[Ints, Ints, Ints, Ints, Ints, Floats],
) -> None:
    indptr, items, slate_of, item_indptr, item_pairs, costs = problem
    n = rankings.shape[1]
    place = np.empty(n, dtype=np.int64)
    top = np.empty((len(indptr) - 1, 2), dtype=np.int32)
    passing = np.empty(n)  # What the moving item adds to the cost by rising above each item.
    noise = 1e-13 * np.abs(costs).sum()
    for r in range(start, stop):
        ranking = rankings[r]
        for i in range(n):
            place[ranking[i]] = i
        for slate in range(len(top)):
            top[slate, 0], top[slate, 1] = _top_two(indptr, items, place, slate)
        item = settled = 0
        while settled < n:
            item = (item + 1) % n
            settled += 1
            own = item_pairs[item_indptr[item] : item_indptr[item + 1]]
            passing[:] = 0.0
            for pair in own:
                slate = slate_of[pair]
                rival = top[slate, np.int64(top[slate, 0] == pair)]
                if rival >= 0:
                    passing[items[rival]] += costs[pair] - costs[rival]
            origin = target = place[item]
            best = -noise
            for way in (-1, 1):
                change = 0.0
                for i in range(origin + way, n if way > 0 else -1, way):
                    change -= way * passing[ranking[i]]
                    if change < best:
                        best, target = change, i
            if target != origin:
                way = 1 if target > origin else -1
                for i in range(origin, target, way):
                    ranking[i] = ranking[i + way]
                    place[ranking[i]] = i
                ranking[target], place[item] = item, target
                for pair in own:
                    slate = slate_of[pair]
                    top[slate, 0], top[slate, 1] = _top_two(indptr, items, place, slate)
                settled = 1
        out[r] = 0.0
        for slate in range(len(top)):
            out[r] += costs[top[slate, 0]]
