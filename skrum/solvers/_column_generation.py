"""The column-generation solver."""

from __future__ import annotations

import numpy as np

from skrum._core.checks import check_integer, check_number, check_option
from skrum._core.lattice import MAX_ITEMS
from skrum._core.mixture import ranking_costs
from skrum._core.slates import Floats, Ints, SlateTable
from skrum.oracles import BaseOracle
from skrum.solvers._base import BaseSolver, Run
from skrum.solvers._certificate import certify, time_kept_for_certificate
from skrum.solvers._masters import (
    POOL_PER_PAIR,
    SIMPLEX_PAIRS,
    FirstOrderMaster,
    InteriorMaster,
    Master,
    SimplexMaster,
    fits_interior,
)
from skrum.solvers._support import tidy

_STALL_ROUNDS = 30
_CONFIRMATIONS = 20
_HELPS = 1e-10  # A ranking must be this much cheaper than the pool's best to be added.


class ColumnGeneration(BaseSolver):
    """Fit a RUM by growing a pool of rankings, for any number of items and any oracle.

    Each round weighs the pool (the *master* problem), and asks the oracle for rankings that
    would lower the error. ``ColumnGeneration(master="simplex", n_columns=1, smoothing=0)`` is
    the paper's Algorithm 1. If the oracle proves no bound, one exact call at the end gives it
    up to 22 items, and exact solves on blocks of items beyond.

    Parameters
    ----------
    master : {"auto", "simplex", "first_order"}, default="auto"
        ``"simplex"`` solves each master problem on HiGHS. ``"first_order"`` takes a few cheap
        primal-dual steps a round. ``"auto"`` takes the simplex up to 300 (slate, item) pairs;
        beyond, it takes first-order steps and finishes with exact LPs where they are affordable.
    n_columns : int, default=30
        Rankings to ask the oracle for in each round.
    smoothing : float, default=0.7
        From 0 up to but excluding 1: how far the duals of an exact master are drawn toward the
        best duals so far before pricing (Wentges smoothing). First-order duals move slowly as
        they are.
    """

    def __init__(
        self, *, master: str = "auto", n_columns: int = 30, smoothing: float = 0.7
    ) -> None:
        self.master = master
        self.n_columns = n_columns
        self.smoothing = smoothing

    def _check(self, table: SlateTable, oracle: BaseOracle) -> None:
        check_option("master", self.master, ["auto", "simplex", "first_order"])
        check_integer("n_columns", self.n_columns, 1)
        check_number("smoothing", self.smoothing, 0, 1)
        oracle._check(table.slates)

    def _solve(self, run: Run, oracle: BaseOracle) -> None:
        run.offer_first_guess()
        n_pairs = run.table.slates.n_pairs
        small = self.master == "simplex" or (self.master == "auto" and n_pairs <= SIMPLEX_PAIRS)
        dual = run.table.clip(run.state.get("dual", np.zeros(n_pairs)))
        master: Master = (SimplexMaster if small else FirstOrderMaster)(run, run.mixture, dual)
        pricing = _Pricing(run, oracle, dual)
        with time_kept_for_certificate(run):
            pricing.price(master, dual, 1)
            may_finish = self.master == "auto" and not small
            if may_finish and fits_interior(n_pairs, POOL_PER_PAIR * n_pairs, 5e10):
                # An exact round costs about as much as this many first-order ones.
                self._rounds(run, master, pricing, self.n_columns, 40 + n_pairs // 2)
                if not run.done and not pricing.looks_converged():
                    master = InteriorMaster(run, master.mixture(), master.dual)
                    master.add(run.mixture.rankings)
                    self._rounds(run, master, pricing, max(self.n_columns, n_pairs // 5))
            else:
                self._rounds(run, master, pricing, self.n_columns)
        if not pricing.proves:
            certify(run, pricing.centre)
        run.state.setdefault("dual", master.dual)
        tidy(run)

    def _rounds(
        self, run: Run, master: Master, pricing: _Pricing, count: int, limit: float = np.inf
    ) -> None:
        """Run rounds until the run is done, `limit` is reached or progress stalls."""
        progress: list[float] = []
        provable = pricing.proves or run.table.slates.n_items <= MAX_ITEMS
        while not run.done and len(progress) < limit:
            master.solve()
            added = 0
            if master.exact and self.smoothing > 0 and not run.done:
                smoothed = master.dual + self.smoothing * (pricing.centre - master.dual)
                added = pricing.price(master, run.table.clip(smoothed), count)
            if not added and not run.done:
                added = pricing.price(master, master.dual, count)
            if isinstance(master, FirstOrderMaster) and len(progress) % 5 == 4 and not run.done:
                pricing.price(master, master.mean_dual, count)  # Averages give better bounds.
            run.end_iteration()
            if (master.exact and not added) or pricing.confirm_converged(master, count):
                return
            progress.append(run.error - (run.lower_bound if pricing.proves else 0.0))
            # If the excess error falls like 1 / rounds, this stops with about tol of it left.
            window = max(_STALL_ROUNDS, len(progress) // 5)
            least = max(run.tol / 4, 1e-10)
            if master.exact:  # It is sure to end, but a degenerate LP may stand still for long.
                window, least = window + 4 * run.table.slates.n_pairs // count, least / 100
            elif provable:  # The bound goes on improving after the error has nearly settled.
                least /= 10
            if len(progress) > window and progress[-window - 1] - progress[-1] < least:
                return


class _Pricing:
    """Calls the oracle, and tracks the dual that seems to give the best bound."""

    def __init__(self, run: Run, oracle: BaseOracle, dual: Floats) -> None:
        self.run, self.oracle = run, oracle
        self.proves = False
        # Without a proof, `estimate` assumes that no ranking is cheaper than those seen.
        self.centre, self.estimate = dual, -np.inf

    def price(self, master: Master, dual: Floats, count: int, thorough: bool = False) -> int:
        """Add to `master` the rankings found at `dual` that help it, and return their number."""
        run, table = self.run, self.run.table
        pool_costs = master.costs(dual)
        threshold = pool_costs.min() - _HELPS
        # The pool's cheapest rankings, and some of its heavy ones, are good places to start.
        heavy = run.rng.choice(len(pool_costs), count, p=master.weights / master.weights.sum())
        hints = master.rankings[np.append(np.argmin(pool_costs), heavy)]
        rankings, costs, self.proves = run.ask(
            self.oracle,
            dual,
            n_rankings=count,
            threshold=-np.inf if thorough else threshold,
            hints=hints,
        )
        self.estimate = min(self.estimate, table.bound(self.centre, self._least(rankings)))
        estimate = table.bound(dual, min(costs.min(), pool_costs.min()))
        if estimate > self.estimate:
            self.centre, self.estimate = dual, estimate
        if dual is not master.dual:
            costs = ranking_costs(table.slates, master.dual, rankings)
            threshold = master.costs(master.dual).min() - _HELPS
        elif not master.exact:  # Its duals are not settled: take all that beat the mixture.
            threshold = (master.weights * pool_costs).sum() - _HELPS
        return master.add(rankings[costs < threshold])

    def looks_converged(self) -> bool:
        return not self.proves and self.run.error - self.estimate <= 0.5 * self.run.tol

    def confirm_converged(self, master: Master, count: int) -> bool:
        """Return whether the estimated gap is closed, and stays so after thorough searches."""
        for _ in range(_CONFIRMATIONS):
            if self.looks_converged() and not self.run.done:
                self.price(master, self.centre, count, thorough=True)
        return self.looks_converged()

    def _least(self, rankings: Ints) -> float:
        return float(ranking_costs(self.run.table.slates, self.centre, rankings).min())
