"""The flow solver's search under the l1 loss."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.arrays import Floats
from skrum._lattice.listed import lattice_of
from skrum._models.rankings import Mixture
from skrum.solvers._cost_model import (
    FLOPS,
    MAX_PEELED,
    MAX_STEP_FLOPS,
    block_seconds,
    evaluation_seconds,
    peel_seconds,
)
from skrum.solvers._flow.annealing import EVALUATIONS_PER_ANNEALING, Annealing
from skrum.solvers._flow.arc_lp import ArcLP
from skrum.solvers._flow.exact_rounds import ExactRounds
from skrum.solvers._flow.peeling import peel_at_most
from skrum.solvers._flow.preconditioner import block_sizes
from skrum.solvers._lp.interior_point import Stopwatch
from skrum.solvers._run import Run
from skrum.solvers._smoothed_dual import EVALUATIONS_PER_STEP, SmoothedDual

_WHOLE_LP_ITEMS = 8  # Up to here the LP on all arcs is quicker than finding those that matter.

# Smoothing goes in stages, each ended by peeling.
# A share of the work so far, up to so many seconds,
_STAGE_SHARE = 0.25
_LONGEST_STAGE = 3.0
_PEELS_PER_STAGE = 3  # but long enough to dwarf the peeling.
_EARLY_END = 0.3  # A stage whose flow is good enough ends after this share.
# Of a short time limit.
_PEEL_TIME_SHARE = 0.3
_LEAST_PEEL_SECONDS = 0.1
# A step cut short still has to close.
_OVERRUN_EVALUATIONS = 3
_OVERRUN_MARGIN = 1.5

# The search has stalled if the gap stays above _PROGRESS of what it was, through _STALL_WORK
# times the work so far and _STALL_ITERATIONS.
_PROGRESS = 0.9
_STALL_WORK = 3
_STALL_ITERATIONS = 20

# Annealing takes over when the gap is small, if tol is much smaller still.
_ANNEAL_GAP = 5e-3
_ANNEAL_TOL = 1e-4
_FIRST_LENGTH = 300.0
_LAST_LENGTH = 6e7
# Slow is for a second try.
_GROWTH = 1.45
_SLOW_GROWTH = 1.2
_FIRST_LP_LENGTH = 2e4
_LP_PERIOD = 2
# Rankings that cost this much more go in the LP.
_EXCESS_OF_LENGTH = 60.0
_LEAST_EXCESS = 2e-4
_WIDENING = 3  # For each LP after the last step.
_LAST_LPS = 3


class FlowSearch:
    """Alternates smoothing with exact LPs, giving each about the same amount of work."""

    def __init__(self, run: Run, spare_bytes: float) -> None:
        self.run = run
        self.slates = run.table.slates
        self.spare_bytes = spare_bytes
        self.lattice = lattice_of(self.slates, run.n_threads)
        self.exact = ExactRounds(run, self.lattice, spare_bytes)
        self.evaluation_work = evaluation_seconds(self.lattice.table.size, self.slates.n_pairs)
        # A short time limit gets a coarser rounding, which is quicker to check.
        peel_work = peel_seconds(self.slates.n_pairs)
        share = min(1.0, max(_PEEL_TIME_SHARE * run.time_left, _LEAST_PEEL_SECONDS) / peel_work)
        self.n_peeled = max(1, int(share * min(self.exact.max_support, MAX_PEELED)))
        self.peel_work = share * peel_work
        self.overrun = _OVERRUN_EVALUATIONS * self.evaluation_work

    def solve(self) -> None:
        run = self.run
        lattice = self.lattice
        if run.resume.dual is not None:
            self.exact.prove(run.loss.clip(run.resume.dual))
        if self.slates.n_items <= _WHOLE_LP_ITEMS and not run.converged:
            zeros = np.zeros(self.slates.n_pairs)
            lattice.gibbs_flow(zeros)
            whole = ArcLP(lattice, np.arange(lattice.table.size))
            self.exact.solve(whole, lattice.table.ravel().copy(), zeros, 1.0)
            run.end_iteration()
        if not run.done:
            self._alternate()

    def _should_stop(self) -> bool:
        """Return whether the run is done, or has just the time to round a flow, which it notes."""
        if self.run.time_left <= self.exact.reserve:
            self.run.stopped_by_time = True
        return self.run.done or self.run.stopped_by_time

    def _alternate(self) -> None:
        run = self.run
        # Only smoothing can be resumed, so a warm start keeps its stages whole.
        is_hurried = run.resume.costs is None
        smoothed = SmoothedDual(run.loss, self.lattice, run.resume)
        step_work = EVALUATIONS_PER_STEP * self.evaluation_work
        self.exact.reserve = self.peel_work + self.overrun
        if run.time_left < _OVERRUN_MARGIN * self.overrun:
            run.stopped_by_time = True
            return
        growths = [_SLOW_GROWTH, _GROWTH] if self._can_anneal() else []
        work = credit = 0.0
        checkpoint_work = 0.0
        checkpoint_gap = np.inf
        checkpoint_iter = 0
        while not run.done:
            stage = max(min(_STAGE_SHARE * work, _LONGEST_STAGE), _PEELS_PER_STAGE * self.peel_work)
            for _ in range(max(1, round(stage / step_work))):
                smoothed.step(run.deadline - self.exact.reserve)
                work = work + step_work
                credit = credit + step_work
                flow_is_good = self._prove(smoothed)
                if self._should_stop() or (flow_is_good and credit >= _EARLY_END * stage):
                    break
                if is_hurried and growths and smoothed.error - run.proven < _ANNEAL_GAP:
                    break
            peeled = self._peel(smoothed.mean_flow)
            if self._should_stop():
                return
            if growths and not flow_is_good and smoothed.error - run.proven < _ANNEAL_GAP:
                work += self._anneal(smoothed, growths.pop(), work)
            elif self.exact.around_flow(
                smoothed.mean_flow, peeled, np.inf if flow_is_good else credit
            ):
                credit = 0.0
                run.end_iteration()
            if run.gap < _PROGRESS * checkpoint_gap:
                checkpoint_work = work
                checkpoint_gap = run.gap
                checkpoint_iter = len(run.history)
            elif (
                work > _STALL_WORK * checkpoint_work
                and len(run.history) > checkpoint_iter + _STALL_ITERATIONS
            ):
                return

    def _can_anneal(self) -> bool:
        sizes = block_sizes(self.slates)
        n_bytes = 4 * (sizes**2).sum() + 2 * self.lattice.table.nbytes
        if self.run.tol >= _ANNEAL_TOL or n_bytes > self.spare_bytes / 2:
            return False
        return bool((sizes**3).sum() / 3 < MAX_STEP_FLOPS)

    def _anneal(self, smoothed: SmoothedDual, growth: float, credit: float) -> float:
        """Lengthen the steps until the dual picks few enough arcs for an LP. Return the work."""
        run = self.run
        exact = self.exact
        factor_work, solve_work = block_seconds(block_sizes(self.slates))
        step_work = factor_work + EVALUATIONS_PER_ANNEALING * (self.evaluation_work + solve_work)
        annealing = Annealing(smoothed, _FIRST_LENGTH, run.n_threads)
        watch = Stopwatch(run, factor_work * FLOPS, exact.reserve)
        work = 0.0
        unpeeled = 0.0
        while annealing.length < _LAST_LENGTH and not self._should_stop() and watch.allows_step():
            annealing.step(growth, run.deadline - exact.reserve)
            work = work + step_work
            credit = credit + step_work
            unpeeled = unpeeled + step_work
            flow = annealing.mean_flow
            flow_is_good = self._prove(annealing)
            if flow_is_good:
                peeled = self._peel(flow)
                if not self._should_stop() and exact.around_flow(flow, peeled, np.inf):
                    run.end_iteration()
                return work
            if unpeeled > _PEELS_PER_STAGE * self.peel_work and annealing.error < run.error:
                unpeeled = 0.0
                self._peel(flow)
            is_due = annealing.length > _FIRST_LP_LENGTH and annealing.n_steps % _LP_PERIOD == 0
            if is_due and not self._should_stop():
                excess = max(_EXCESS_OF_LENGTH / annealing.length, _LEAST_EXCESS)
                if spent := exact.around_dual(flow, annealing.error, excess, credit):
                    credit -= spent
                    watch = Stopwatch(run, factor_work * FLOPS, exact.reserve)
        for attempt in range(_LAST_LPS):
            excess = _LEAST_EXCESS * _WIDENING**attempt
            if self._should_stop() or not exact.around_dual(
                annealing.mean_flow, annealing.error, excess
            ):
                break
        return work

    def _prove(self, steps: SmoothedDual | Annealing) -> bool:
        """Prove what the duals allow, and return whether the flow is well within tol of that."""
        self.exact.prove(steps.dual)
        self.exact.prove(steps.mean_dual)
        return steps.error - self.run.proven <= 0.5 * self.run.tol

    def _peel(self, flow: Floats) -> Mixture:
        """End an iteration by offering the main rankings of `flow`, and return them."""
        started = time.perf_counter()
        peeled = peel_at_most(self.lattice, flow, self.n_peeled)
        self.run.offer(peeled)
        self.exact.reserve = time.perf_counter() - started + self.overrun
        self.run.end_iteration()
        return peeled
