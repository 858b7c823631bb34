"""The lattice-flow solver."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.checks import check_number
from skrum._core.lattice import Lattice, check_lattice_size, lattice_bytes
from skrum._core.mixture import Mixture
from skrum._core.slates import Floats, Ints, SlateTable
from skrum.oracles import BaseOracle, ExactOracle
from skrum.solvers._arc_lp import ArcLP
from skrum.solvers._base import BaseSolver, Run
from skrum.solvers._interior_point import MAX_STEP_FLOPS, Stopwatch, interior_point
from skrum.solvers._masters import refit_weights
from skrum.solvers._ranking_lp import RankingLP, ranking_lp_size
from skrum.solvers._smoothed_dual import EVALUATIONS_PER_STEP, SmoothedDual
from skrum.solvers._support import independent_support, reduction_flops, tidy

_WHOLE_LP_ITEMS = 8
_MAX_PEELED = 50_000
# Work is shared out by a model of its cost in seconds, not by the clock, so that a fit without
# a time limit gives the same result every time.
_FLOPS = 9e10
_STEPS_PER_LP = 10


class LatticeFlow(BaseSolver):
    """Fit a RUM as a unit flow on the lattice of item subsets, for up to 22 items.

    Up to 8 items the whole flow LP is solved. Beyond, a smoothed dual finds the arcs that
    matter, exact LPs on those arcs finish the model, and arcs are priced in until the gap
    closes. It is deterministic, may be stopped at any time, and returns at most one ranking
    more than there are (slate, item) pairs. See :doc:`/theory`.

    Parameters
    ----------
    max_memory : float, default=2.0
        Gigabytes for the lattice and the LPs. A lattice that needs more is refused, and the LPs
        keep within what is left.
    """

    def __init__(self, *, max_memory: float = 2.0) -> None:
        self.max_memory = max_memory

    def _check(self, table: SlateTable, oracle: BaseOracle) -> None:
        check_number("max_memory", self.max_memory, positive=True)
        if type(oracle) is not ExactOracle:
            raise ValueError(
                f"LatticeFlow prices all rankings exactly, so it cannot use "
                f"{type(oracle).__name__}. Use solver='column_generation', or oracle='exact'."
            )
        remedy = "Use solver='column_generation' with oracle='local_search'."
        check_lattice_size(table.slates.n_items, "LatticeFlow", remedy)
        if self._spare_bytes(table) < 0:
            need = self.max_memory - self._spare_bytes(table) / 1e9
            raise ValueError(
                f"LatticeFlow needs {need:.2g} GB for {table.slates.n_items} items, above "
                f"max_memory={self.max_memory}. Raise max_memory. Or else: {remedy}"
            )

    def _spare_bytes(self, table: SlateTable) -> float:
        slates = table.slates
        return self.max_memory * 1e9 - 2 * lattice_bytes(slates.n_items) - 400 * slates.n_pairs

    def _solve(self, run: Run, oracle: BaseOracle) -> None:
        run.offer_first_guess()
        _FlowSearch(run, self._spare_bytes(run.table)).solve()
        tidy(run)


class _FlowSearch:
    """Alternates smoothing with exact LPs, giving each about the same amount of work."""

    def __init__(self, run: Run, lp_bytes: float) -> None:
        self.run, self.table, self.slates = run, run.table, run.table.slates
        self.lp_bytes = lp_bytes
        self.lattice = Lattice(self.slates, run.n_threads)
        self.max_support = self.slates.n_pairs + 1
        self.dimension = self.slates.n_pairs - self.slates.n_slates + 1
        self.growth = 1.0
        self.priced = np.empty((0, self.slates.n_items), dtype=np.int32)
        self.reserve = 0.0  # Seconds that it takes to turn a flow into a checked model.

    def solve(self) -> None:
        run, lattice = self.run, self.lattice
        if "dual" in run.state:
            self._prove(self.table.clip(run.state["dual"]))
        if self.slates.n_items <= _WHOLE_LP_ITEMS and not run.converged:
            zeros = np.zeros(self.slates.n_pairs)
            lattice.gibbs_flow(zeros)
            whole = ArcLP(lattice, np.arange(lattice.table.size))
            self._solve_lp(whole, lattice.table.ravel().copy(), zeros, 1.0)
            run.end_iteration()
        if not run.done:
            self._alternate()

    def _alternate(self) -> None:
        run, n_pairs = self.run, self.slates.n_pairs
        smoothed = SmoothedDual(self.table, self.lattice, run.state)
        evaluation_work = 7e-9 * self.lattice.table.size + 3e-8 * n_pairs + 5e-5
        step_work = EVALUATIONS_PER_STEP * evaluation_work
        peel_work = 0.01 + 4e-6 * n_pairs + 4e-10 * n_pairs * min(n_pairs, _MAX_PEELED)
        # A short time limit gets a coarser rounding, which is quicker to check.
        share = min(1.0, max(0.3 * run.time_left, 0.1) / peel_work)
        n_peeled = max(1, int(share * min(self.max_support, _MAX_PEELED)))
        peel_work *= share
        overrun = 3 * evaluation_work  # A step cut short still has to close.
        self.reserve = peel_work + overrun
        if run.time_left < 1.5 * overrun:
            run.stopped_by_time = True
            return
        work = credit = 0.0
        checkpoint_work, checkpoint_gap, checkpoint_iter = 0.0, np.inf, 0
        while not run.done:
            stage = max(min(0.25 * work, 3.0), 3 * peel_work)
            for _ in range(max(1, round(stage / step_work))):
                smoothed.step(run.deadline - self.reserve)
                work, credit = work + step_work, credit + step_work
                self._prove(smoothed.dual)
                self._prove(smoothed.mean_dual)
                flow_is_good = smoothed.error - run.proven <= 0.5 * run.tol
                if run.converged or run.time_left <= self.reserve:
                    break
                if flow_is_good and credit >= 0.3 * stage:
                    break
            started = time.perf_counter()
            peeled = self.lattice.peel_at_most(smoothed.mean_flow, n_peeled)
            run.offer(peeled)
            self.reserve = time.perf_counter() - started + overrun
            run.end_iteration()
            if run.done or run.time_left <= self.reserve:
                run.stopped_by_time = run.time_left <= self.reserve
                return
            if self._exact_round(smoothed, peeled, np.inf if flow_is_good else credit):
                credit = 0.0
                run.end_iteration()
            if run.gap < 0.9 * checkpoint_gap:
                checkpoint_work, checkpoint_gap, checkpoint_iter = work, run.gap, len(run.history)
            elif work > 3 * checkpoint_work and len(run.history) > checkpoint_iter + 20:
                return

    def _prove(self, dual: Floats) -> None:
        self.run.prove(dual, self.lattice.least_cost(dual))

    def _exact_round(self, smoothed: SmoothedDual, peeled: Mixture, credit: float) -> bool:
        """Solve an LP around the smoothed flow, if `credit` pays for it. Return whether it ran."""
        run = self.run
        count = int(self.growth * (2.5 * self.dimension + 50))
        # Arcs recombine into many more rankings than they came from, so fewer are needed.
        arc_count = min(count, int(self.growth * 4000))
        for _ in range(4):
            flops, n_bytes = ranking_lp_size(self.slates.n_pairs, count + len(self.priced))
            rankings, weights = self._working_set(smoothed.mean_flow, arc_count)
            arcs, position = np.unique(self.lattice.arcs_of(rankings), return_inverse=True)
            arc_lp = ArcLP(self.lattice, arcs)
            flops = flops if n_bytes <= self.lp_bytes else np.inf
            arc_flops = arc_lp.flops if arc_lp.n_bytes <= self.lp_bytes else np.inf
            if min(flops, arc_flops) <= MAX_STEP_FLOPS:
                break
            count, arc_count = int(0.75 * count) + 1, int(0.75 * arc_count) + 1
        else:
            if credit < 100 * len(peeled) * self.slates.n_slates * 1.5e-9 + 10:
                return False
            refit_weights(run, peeled)
            return True
        if credit < _STEPS_PER_LP * min(flops, arc_flops) / _FLOPS:
            return False

        dual = run.state.get("dual", np.zeros(self.slates.n_pairs))
        if arc_flops <= flops:
            flow = np.bincount(position.ravel(), np.repeat(weights, self.lattice.n_bits))
            self._solve_lp(arc_lp, flow, dual, 3 * run.gap)
        else:
            rankings, weights = self._working_set(smoothed.mean_flow, count)
            self._solve_lp(RankingLP(self.slates, rankings), weights, dual, 3 * run.gap)
        self.growth = min(1.3 * self.growth, 8.0)
        return True

    def _working_set(self, flow: Floats, count: int) -> tuple[Ints, Floats]:
        """Return the main rankings of `flow` with their weights, and the priced ones."""
        peeled = self.lattice.peel_at_most(flow, count)
        priced = self.priced[:count]
        weights = np.append(peeled.weights, np.full(len(priced), 1e-3 / count))
        return np.vstack([peeled.rankings, priced]), weights / weights.sum()

    def _solve_lp(self, lp: ArcLP | RankingLP, x: Floats, dual: Floats, gap: float) -> None:
        """Solve `lp`, offer its model, prove what its dual allows, and price rankings with it."""
        run = self.run
        watch = Stopwatch(run, lp.flops, self.reserve)
        if not watch.allows_step():
            return
        for point in interior_point(self.table, lp, x, dual, gap + 1e-7):
            x, dual, gap = point
            if gap < min(0.002 * run.tol, 1e-7) or not watch.allows_step():
                break
        if isinstance(lp, ArcLP):
            mixture = self.lattice.peel_at_most(lp.as_table(x), len(x))
        else:
            mixture = Mixture.of(lp.rankings, x)
        mixture = self._shrink(mixture, gap)
        if len(mixture) > self.max_support and isinstance(lp, ArcLP):
            run.offer(self.lattice.peel_at_most(lp.as_table(x), self.max_support))
        run.offer(mixture.heaviest(self.max_support))

        known = run.state.get("dual", dual)
        for share in (1.0, 0.5, 0.2, 0.05):
            self._prove(self.table.clip(known + share * (dual - known)))
        if not run.done:
            cheap = self.lattice.cheapest(dual, min(self.dimension // 4 + 10, 1000))[0]
            self.priced = np.vstack([cheap, run.mixture.rankings, self.priced[: len(cheap)]])

    def _shrink(self, mixture: Mixture, gap: float) -> Mixture:
        """Drop the weight left off the optimal face, and reduce a support that is too large."""
        mixture = mixture.without_tail(min(0.001 * self.run.tol, 0.1 * gap))
        if mixture.weights[self.max_support :].sum() <= 0.01 * self.run.tol:
            return mixture
        flops = reduction_flops(self.slates, len(mixture))
        if flops > 10 * MAX_STEP_FLOPS or 8 * self.dimension**2 > self.lp_bytes:
            return mixture
        return independent_support(self.slates, mixture, self.run.deadline - self.reserve)
