"""The flow solver's search under the l1 loss."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._lattice.listed import lattice_of
from skrum._models.rankings import Mixture
from skrum.solvers._columns.refit import refit_weights
from skrum.solvers._cost_model import (
    MAX_PEELED,
    MAX_STEP_FLOPS,
    evaluation_seconds,
    lp_seconds,
    peel_seconds,
    refit_seconds,
)
from skrum.solvers._flow.arc_lp import ArcLP
from skrum.solvers._flow.peeling import peel_at_most
from skrum.solvers._lp.interior_point import GAP_GUESS, Stopwatch, interior_point
from skrum.solvers._lp.ranking_lp import RankingLP, ranking_lp_size
from skrum.solvers._lp.support import independent_support, reduction_flops
from skrum.solvers._run import Run
from skrum.solvers._smoothed_dual import EVALUATIONS_PER_STEP, SmoothedDual

_WHOLE_LP_ITEMS = 8  # Up to here the LP on all arcs is quicker than finding those that matter.

# Smoothing goes in stages, each ended by peeling.
_STAGE_SHARE, _LONGEST_STAGE = 0.25, 3.0  # A share of the work so far, up to so many seconds,
_PEELS_PER_STAGE = 3  # but long enough to dwarf the peeling.
_EARLY_END = 0.3  # A stage whose flow is good enough ends after this share.
_PEEL_TIME_SHARE, _LEAST_PEEL_SECONDS = 0.3, 0.1  # Of a short time limit.
_OVERRUN_EVALUATIONS, _OVERRUN_MARGIN = 3, 1.5  # A step cut short still has to close.

# The search has stalled if the gap stays above _PROGRESS of what it was, through _STALL_WORK
# times the work so far and _STALL_ITERATIONS.
_PROGRESS, _STALL_WORK, _STALL_ITERATIONS = 0.9, 3, 20

# An LP's working set: a vertex needs one ranking a dimension, and choosing well takes more.
_RANKINGS_PER_DIMENSION, _SPARE_RANKINGS = 2.5, 50
_RANKINGS_FOR_ARCS = 4000  # Arcs recombine into many more rankings than they came from.
_GROWTH, _MOST_GROWTH = 1.3, 8.0  # After each LP that leaves a gap.
_SHRINK, _SHRINK_TRIES = 0.75, 4  # While the LP is too large to afford.
_PRICED_WEIGHT = 1e-3  # Priced rankings start with this much weight in all.
_LEAST_PRICED, _MOST_PRICED = 10, 1000  # Between these, a quarter of the dimension.

# An LP is solved well past tol, since its dual proves less than its own gap.
_LP_TOL_SHARE, _LP_GAP = 0.002, 1e-7
_DUAL_BLENDS = (1.0, 0.5, 0.2, 0.05)  # Its dual is wild off the working set, so blends are tried.
_TAIL_OF_TOL, _TAIL_OF_GAP = 0.001, 0.1  # Weight that counts as off the optimal face.
_EXCESS_OF_TOL = 0.01  # Weight beyond the promised support that may simply be cut.
_REDUCTION_FLOPS = 10 * MAX_STEP_FLOPS  # The reduction can be interrupted, so it may take longer.


class FlowSearch:
    """Alternates smoothing with exact LPs, giving each about the same amount of work."""

    def __init__(self, run: Run, lp_bytes: float) -> None:
        self.run, self.loss, self.slates = run, run.loss, run.table.slates
        self.lp_bytes = lp_bytes
        self.lattice = lattice_of(self.slates, run.n_threads)
        self.max_support = self.slates.n_pairs + 1
        self.dimension = self.slates.n_pairs - self.slates.n_slates + 1
        self.growth = 1.0
        self.priced = np.empty((0, self.slates.n_items), dtype=np.int32)
        self.reserve = 0.0  # Seconds that it takes to turn a flow into a checked model.

    def solve(self) -> None:
        run, lattice = self.run, self.lattice
        if run.resume.dual is not None:
            self._prove(self.loss.clip(run.resume.dual))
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
        smoothed = SmoothedDual(self.loss, self.lattice, run.resume)
        evaluation_work = evaluation_seconds(self.lattice.table.size, n_pairs)
        step_work = EVALUATIONS_PER_STEP * evaluation_work
        peel_work = peel_seconds(n_pairs)
        # A short time limit gets a coarser rounding, which is quicker to check.
        share = min(1.0, max(_PEEL_TIME_SHARE * run.time_left, _LEAST_PEEL_SECONDS) / peel_work)
        n_peeled = max(1, int(share * min(self.max_support, MAX_PEELED)))
        peel_work *= share
        overrun = _OVERRUN_EVALUATIONS * evaluation_work
        self.reserve = peel_work + overrun
        if run.time_left < _OVERRUN_MARGIN * overrun:
            run.stopped_by_time = True
            return
        work = credit = 0.0
        checkpoint_work, checkpoint_gap, checkpoint_iter = 0.0, np.inf, 0
        while not run.done:
            stage = max(min(_STAGE_SHARE * work, _LONGEST_STAGE), _PEELS_PER_STAGE * peel_work)
            for _ in range(max(1, round(stage / step_work))):
                smoothed.step(run.deadline - self.reserve)
                work, credit = work + step_work, credit + step_work
                self._prove(smoothed.dual)
                self._prove(smoothed.mean_dual)
                flow_is_good = smoothed.error - run.proven <= 0.5 * run.tol
                if run.converged or run.time_left <= self.reserve:
                    break
                if flow_is_good and credit >= _EARLY_END * stage:
                    break
            started = time.perf_counter()
            peeled = peel_at_most(self.lattice, smoothed.mean_flow, n_peeled)
            run.offer(peeled)
            self.reserve = time.perf_counter() - started + overrun
            run.end_iteration()
            if run.done or run.time_left <= self.reserve:
                run.stopped_by_time = run.time_left <= self.reserve
                return
            if self._exact_round(smoothed, peeled, np.inf if flow_is_good else credit):
                credit = 0.0
                run.end_iteration()
            if run.gap < _PROGRESS * checkpoint_gap:
                checkpoint_work, checkpoint_gap, checkpoint_iter = work, run.gap, len(run.history)
            elif (
                work > _STALL_WORK * checkpoint_work
                and len(run.history) > checkpoint_iter + _STALL_ITERATIONS
            ):
                return

    def _prove(self, dual: Floats) -> None:
        self.run.prove(dual, self.lattice.least_cost(dual))

    def _exact_round(self, smoothed: SmoothedDual, peeled: Mixture, credit: float) -> bool:
        """Solve an LP around the smoothed flow, if `credit` pays for it. Return whether it ran."""
        run = self.run
        count = int(self.growth * (_RANKINGS_PER_DIMENSION * self.dimension + _SPARE_RANKINGS))
        arc_count = min(count, int(self.growth * _RANKINGS_FOR_ARCS))
        for _ in range(_SHRINK_TRIES):
            flops, n_bytes = ranking_lp_size(self.slates.n_pairs, count + len(self.priced))
            rankings, weights = self._working_set(smoothed.mean_flow, arc_count)
            arcs, position = np.unique(self.lattice.arcs_of(rankings), return_inverse=True)
            arc_lp = ArcLP(self.lattice, arcs)
            flops = flops if n_bytes <= self.lp_bytes else np.inf
            arc_flops = arc_lp.flops if arc_lp.n_bytes <= self.lp_bytes else np.inf
            if min(flops, arc_flops) <= MAX_STEP_FLOPS:
                break
            count, arc_count = int(_SHRINK * count) + 1, int(_SHRINK * arc_count) + 1
        else:
            if credit < refit_seconds(len(peeled), self.slates.n_slates):
                return False
            refit_weights(run, peeled)
            return True
        if credit < lp_seconds(min(flops, arc_flops)):
            return False

        dual = run.resume.dual_or(np.zeros(self.slates.n_pairs))
        if arc_flops <= flops:
            flow = np.bincount(position.ravel(), np.repeat(weights, self.lattice.n_bits))
            self._solve_lp(arc_lp, flow, dual, GAP_GUESS * run.gap)
        else:
            rankings, weights = self._working_set(smoothed.mean_flow, count)
            self._solve_lp(RankingLP(self.slates, rankings), weights, dual, GAP_GUESS * run.gap)
        self.growth = min(_GROWTH * self.growth, _MOST_GROWTH)
        return True

    def _working_set(self, flow: Floats, count: int) -> tuple[Ints, Floats]:
        """Return the main rankings of `flow` with their weights, and the priced ones."""
        peeled = peel_at_most(self.lattice, flow, count)
        priced = self.priced[:count]
        weights = np.append(peeled.weights, np.full(len(priced), _PRICED_WEIGHT / count))
        return np.vstack([peeled.rankings, priced]), weights / weights.sum()

    def _solve_lp(self, lp: ArcLP | RankingLP, x: Floats, dual: Floats, gap: float) -> None:
        """Solve `lp`, offer its model, prove what its dual allows, and price rankings with it."""
        run = self.run
        watch = Stopwatch(run, lp.flops, self.reserve)
        if not watch.allows_step():
            return
        for point in interior_point(self.loss, lp, x, dual, gap + _LP_GAP):
            x, dual, gap = point
            if gap < min(_LP_TOL_SHARE * run.tol, _LP_GAP) or not watch.allows_step():
                break
        if isinstance(lp, ArcLP):
            mixture = peel_at_most(self.lattice, lp.as_table(x), len(x))
        else:
            mixture = Mixture.of(lp.rankings, x)
        mixture = self._shrink(mixture, gap)
        if len(mixture) > self.max_support and isinstance(lp, ArcLP):
            run.offer(peel_at_most(self.lattice, lp.as_table(x), self.max_support))
        run.offer(mixture.heaviest(self.max_support))

        known = run.resume.dual_or(dual)
        for share in _DUAL_BLENDS:
            self._prove(self.loss.clip(known + share * (dual - known)))
        if not run.done:
            cheap = self.lattice.cheapest(
                dual, min(self.dimension // 4 + _LEAST_PRICED, _MOST_PRICED)
            )[0]
            self.priced = np.vstack([cheap, run.mixture.rankings, self.priced[: len(cheap)]])

    def _shrink(self, mixture: Mixture, gap: float) -> Mixture:
        """Drop the weight left off the optimal face, and reduce a support that is too large."""
        mixture = mixture.without_tail(min(_TAIL_OF_TOL * self.run.tol, _TAIL_OF_GAP * gap))
        if mixture.weights[self.max_support :].sum() <= _EXCESS_OF_TOL * self.run.tol:
            return mixture
        flops = reduction_flops(self.slates, len(mixture))
        if flops > _REDUCTION_FLOPS or 8 * self.dimension**2 > self.lp_bytes:
            return mixture
        return independent_support(self.slates, mixture, self.run.deadline - self.reserve)
