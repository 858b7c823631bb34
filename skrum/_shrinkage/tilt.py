"""The lattice method: the RUM that tilts a base model toward the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from skrum._core.arrays import TINY, Floats
from skrum._core.budget import Budget
from skrum._core.numerics.lbfgs import descend, symmetric_box
from skrum._core.numerics.newton import newton
from skrum._core.slates import Slates
from skrum._core.table import SlateTable
from skrum._lattice.listed import ListedLattice, lattice_of
from skrum._models.tilted import Base, Tilted
from skrum._shrinkage.path import PenaltyPath

_VARIANCE_FLOOR = 0.01  # Keeps a rare winner from outweighing everything else.
_LEAST_CURVATURE = 1e-3
# Most evaluations, and the miss at which to stop.
_LOOSE = (200, 3e-4)
_TIGHT = (1000, 1e-6)
_CACHED_PRIOR_BYTES = 1_000_000  # A larger prior is built again for each use, to save memory.

# Once count / alpha passes _STIFF, the dual is too ill-conditioned to attack directly.
_STIFF = 4000.0
_PROXIMAL_EVALUATIONS = 100
_LOOSE_STEPS = 2
_TIGHT_STEPS = 300
_EASING = 0.7  # A proximal step that gets solved eases the damping; one that does not adds to it,
# within these factors of where it began.
_SOFTEST = 30
_STIFFEST = 3000
_MISS_PER_GAP = 3  # A step counts as solved at a miss of this many times the gap.
# Gaps for each observation, which are in units of log loss.
_SETTLED_GAP = 1e-8
_CONVERGED_GAP = 1e-4
_STALL_STEPS = 20  # Within _CONVERGED_GAP, so many steps must halve the gap.


class Workspace:
    """One lattice and one prior, which all the folds of a fit take turns to use."""

    def __init__(self, slates: Slates, n_threads: int) -> None:
        self.lattice = lattice_of(slates, n_threads)
        self._priors: dict[Base, Floats] = {}

    def prior(self, base: Base) -> Floats:
        if base not in self._priors:
            if self.lattice.table.nbytes > _CACHED_PRIOR_BYTES:
                self._priors.clear()
            self._priors[base] = base.lattice_prior(self.lattice)
        return self._priors[base]


class TiltPath(PenaltyPath):
    """Minimise ``alpha * KL(R, base) + sum of N (R - D)**2 / (2 v)`` over all RUMs R.

    The sum runs over pairs, N is the slate's count, and v is the base's probability plus 0.01: so
    it is Pearson's chi-square, the quadratic form of the multinomial likelihood. The dual is the
    lattice's log-partition function plus a ridge.
    """

    def __init__(self, table: SlateTable, base: Base, space: Workspace, budget: Budget) -> None:
        self.table = table
        self.base = base
        self.space = space
        self.budget = budget
        self.lattice = space.lattice.for_slates(table.slates)
        self.plain = base.probabilities(table.slates)
        self.precision = table.totals[table.slates.slate_of] / (self.plain + _VARIANCE_FLOOR)
        self.costs = self.dual = np.zeros(table.slates.n_pairs)
        self.stiff_alpha = table.totals.max() / _STIFF
        if isinstance(self.lattice, ListedLattice):
            self._wins = self.lattice.path_wins()

    def solve(self, alpha: float, final: bool = False) -> None:
        if alpha >= self.stiff_alpha:
            is_settled = self._step(alpha, alpha, self.costs, *(_TIGHT if final else _LOOSE))
            if is_settled or not final or self.budget.is_spent():
                return
        if final:
            self._converge(alpha)
            return
        for _ in range(_LOOSE_STEPS):
            self._step(alpha, self.stiff_alpha, self.dual / self.stiff_alpha, *_LOOSE)

    def model(self) -> Tilted:
        return Tilted(self.base, self.table.slates, self.costs)

    def probabilities(self, slates: Slates) -> Floats:
        self._flow(self.costs)
        return self.model().with_floor(self.lattice.probabilities(slates), slates)

    def _flow(self, costs: Floats) -> float:
        return self.lattice.gibbs_flow(costs, self.space.prior(self.base))

    def _step(
        self, alpha: float, damped: float, start: Floats, evaluations: int, tolerance: float
    ) -> bool:
        """Solve the problem plus ``(damped - alpha) * KL(R, the last solution)``.

        That is as well-conditioned as a penalty of `damped`, and repeating it leads to the
        solution at `alpha`. Return whether the miss came within `tolerance`.
        """
        shares = self.table.shares
        kept = (1 - alpha / damped) * self.costs
        ridge = np.minimum(damped / np.maximum(self.precision, TINY), 1 / TINY**0.25)

        def objective(x: Floats) -> tuple[float, Floats]:
            value = (x * (shares + ridge * x / 2)).sum() - self._flow(kept + x)
            return value, shares + ridge * x - self.lattice.probabilities()

        for x, _, miss in islice(self._search(objective, start, ridge), evaluations):
            self.costs = kept + x
            self.dual = damped * x
            if (is_settled := np.abs(miss).max() < tolerance) or self.budget.is_spent():
                break
        return bool(is_settled)

    def _search(
        self, objective: Callable[[Floats], tuple[float, Floats]], start: Floats, ridge: Floats
    ) -> Iterator[tuple[Floats, float, Floats]]:
        """Take Newton steps where the paths can be listed, which needs a twentieth of the steps."""
        if isinstance(lattice := self.lattice, ListedLattice):
            return newton(objective, lambda: lattice.covariance(self._wins) + np.diag(ridge), start)
        curvature = ridge + self.plain * (1 - self.plain) + _LEAST_CURVATURE
        return descend(objective, start, symmetric_box(len(start)), curvature)

    def _converge(self, alpha: float) -> None:
        """Take proximal steps until a duality gap proves the optimum. Never end above the base."""
        zeros = np.zeros(len(self.costs))
        scale = self.table.totals.sum()
        offset = self._flow(zeros)
        damped = max(alpha, self.stiff_alpha)
        best = zeros
        least = self._misfit(self.plain)
        bound = 0.0
        gaps = []
        for _ in range(_TIGHT_STEPS):
            soft_minimum = self._flow(self.costs) - offset
            fitted = self.lattice.probabilities()
            value = alpha * max(soft_minimum - (self.costs * fitted).sum(), 0) + self._misfit(
                fitted
            )
            if value < least:
                best = self.costs
                least = value
            if self.budget.is_spent():
                break
            bound = max(bound, self._bound(alpha, offset))
            gaps.append((least - bound) / scale)
            is_stalled = len(gaps) > _STALL_STEPS and 2 * gaps[-1] > gaps[-_STALL_STEPS]
            if gaps[-1] <= (_CONVERGED_GAP if is_stalled else _SETTLED_GAP):
                break
            tolerance = _MISS_PER_GAP * min(gaps[-1], _CONVERGED_GAP)
            is_solved = self._step(
                alpha, damped, self.dual / damped, _PROXIMAL_EVALUATIONS, tolerance
            )
            damped *= _EASING if is_solved else 1 / _EASING
            damped = max(
                alpha, min(damped, _SOFTEST * self.stiff_alpha), self.stiff_alpha / _STIFFEST
            )
            self.budget.report(f"alpha={alpha:g}, gap={gaps[-1]:.1e}")
        self.costs = best
        self.is_converged = least - bound <= _CONVERGED_GAP * scale

    def _misfit(self, probabilities: Floats) -> float:
        return float((self.precision * (probabilities - self.table.shares) ** 2).sum() / 2)

    def _bound(self, alpha: float, offset: float) -> float:
        """Return the dual's value, which no RUM's objective is below."""
        ridge = self.dual / np.maximum(self.precision, TINY)
        conjugate = (self.dual * (self.table.shares + ridge / 2)).sum()
        return alpha * (self._flow(self.dual / alpha) - offset) - conjugate
