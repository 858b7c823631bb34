"""The local-search oracle: move one item at a time, from many starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.checks import check_integer
from skrum._core.runtime.budget import is_past
from skrum._core.runtime.compute import inline, kernel, run_split
from skrum._core.slates import Slates, pairs_by_item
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
        The most starts that one call may make. Up to half of the first ones are the solver's hints.
    min_restarts : int, default=5
        The fewest starts that one call makes, up to `n_restarts`. After these, and as many as the
        solver wants rankings, the search stops once it has a ranking that helps the solver.

    Examples
    --------
    >>> from skrum import RUMClassifier
    >>> from skrum.datasets import make_choices
    >>> from skrum.oracles import LocalSearchOracle
    >>> X, y, _, _ = make_choices(500, n_items=4, random_state=0)
    >>> RUMClassifier(oracle=LocalSearchOracle(n_restarts=20), random_state=0).fit(X, y).converged_
    True

    References
    ----------
    Chierichetti, Giacchini, Kumar, Panconesi and Tomkins (2023), "Approximating a RUM from
    distributions on k-slates", Algorithm 2.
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
        found = []
        costs = []
        done = 0

        # One batch of the least number of starts, then small ones until a ranking helps.
        while done < self.n_restarts:
            count = min(8 if done else least, self.n_restarts - done)
            starts = request.rng.permuted(np.tile(identity, (count, 1)), axis=1)
            if not done:
                starts[: len(hints)] = hints
            costs.append(climb(request, starts))
            found.append(starts)
            done += count
            if costs[-1].min() < request.threshold or is_past(request.deadline):
                break
        best = cheapest_distinct(np.vstack(found), np.concatenate(costs), request.n_rankings)
        return OracleResult(best)

    def _check(self, slates: Slates) -> None:
        check_integer("n_restarts", self.n_restarts, 1)
        check_integer("min_restarts", self.min_restarts, 1)


class _CostMatrix(NamedTuple):
    """The pairs' costs as a CSR matrix, of slates by items or of items by slates."""

    indptr: Ints
    indices: Ints
    costs: Floats


def climb(request: OracleRequest, rankings: Ints) -> Floats:
    """Move each of `rankings` to a local optimum, in place, and return their costs.

    Those that the deadline leaves no time for get an infinite cost.
    """
    slates = request.slates
    item_indptr, pairs = pairs_by_item(slates)
    by_slate = _CostMatrix(slates.indptr, slates.items, request.costs)
    by_item = _CostMatrix(item_indptr, slates.slate_of[pairs], request.costs[pairs])

    costs = np.full(len(rankings), np.inf)
    size = request.n_threads * max(1, _PAIRS_PER_CALL // slates.n_pairs)
    for start in range(0, len(rankings), size):
        batch = rankings[start : start + size]
        out = costs[start : start + size]
        run_split(_climb, len(batch), request.n_threads, batch, out, by_slate, by_item)
        if is_past(request.deadline):
            break
    return costs


# All that pricing a move reads about a slate, side by side: its two best items and their costs.
_TOP = np.dtype([("first", "i4"), ("second", "i4"), ("first_cost", "f8"), ("second_cost", "f8")])


@inline
def _rescan(top: np.void, slate: int, slates: _CostMatrix, place: Ints) -> None:
    """Find a slate's two best items. In a slate of one, the second is the first again."""
    indptr, items, costs = slates

    # A key holds the place, then the pair, so the two least keys name both without a branch.
    first = second = np.int64(1) << 62
    for pair in range(np.uint64(indptr[slate]), np.uint64(indptr[slate + 1])):
        key = place[np.uint32(items[pair])] << 32 | np.int64(pair)
        second = min(second, max(first, key))
        first = min(first, key)
    best = first & 0xFFFFFFFF
    next_best = (first if second >> 62 else second) & 0xFFFFFFFF
    top["first"] = items[best]
    top["first_cost"] = costs[best]
    top["second"] = items[next_best]
    top["second_cost"] = costs[next_best]


@kernel
def _climb(
    start: int,
    stop: int,
    rankings: Ints,
    out: Floats,
    slates: _CostMatrix,
    by_item: _CostMatrix,
) -> None:
    """Improve some `rankings` in place, and set `out` to their costs.

    When an item moves past a rival, the winner changes only on slates where those two are the best.
    So each slate's two best items price every move of one item at once.
    """
    item_indptr, item_slates, item_costs = by_item
    n = rankings.shape[1]
    place = np.empty(n, dtype=np.int64)
    tops = np.empty(len(slates.indptr) - 1, dtype=_TOP)
    passing = np.empty(n)  # What the moving item adds to the cost by rising above each item.
    noise = 1e-13 * np.abs(item_costs).sum()
    for r in range(start, stop):
        ranking = rankings[r]
        for i in range(n):
            place[ranking[i]] = i
        for slate in range(len(tops)):
            _rescan(tops[slate], slate, slates, place)

        # Items take turns, until all n in a row have stayed where they are.
        item = settled = 0
        while settled < n:
            item = (item + 1) % n
            settled += 1
            low = np.uint64(item_indptr[item])
            high = np.uint64(item_indptr[item + 1])
            passing[:] = 0.0
            for entry in range(low, high):
                top = tops[np.uint32(item_slates[entry])]
                leads = top["first"] == item
                rival = np.uint32(top["second"] if leads else top["first"])
                passing[rival] += item_costs[entry] - (
                    top["second_cost"] if leads else top["first_cost"]
                )

            # Find the best place, going up and then down from the item's own.
            origin = target = place[item]
            best = -noise
            for way in (-1, 1):
                change = 0.0
                for i in range(origin + way, n if way > 0 else -1, way):
                    change -= way * passing[ranking[i]]
                    if change < best:
                        best = change
                        target = i
            if target == origin:
                continue

            way = 1 if target > origin else -1
            settled = 1
            for i in range(origin, target, way):
                ranking[i] = ranking[i + way]
                place[ranking[i]] = i
            ranking[target] = item
            place[item] = target

            # The best two of a slate stand if the item stayed below both, or above the second.
            upper = min(origin, target)
            lower = max(origin, target)
            for entry in range(low, high):
                top = tops[np.uint32(item_slates[entry])]
                if upper <= place[np.uint32(top["second"])] <= lower:
                    _rescan(top, item_slates[entry], slates, place)

        out[r] = 0.0
        for slate in range(len(tops)):
            out[r] += tops[slate]["first_cost"]
