"""Proximal steps that lengthen quickly, for a dual that is all but optimal.

They are those of `SmoothedDual`, but each pair's excess and shortfall get entropic steps too, in
place of the dual's box. The inner problem is then smooth and unbounded, and can be preconditioned.
The flow falls behind as the steps lengthen, unless the data are a RUM, which it then fits exactly.
"""

from __future__ import annotations

import time
from itertools import islice

import numpy as np

from skrum._core.arrays import Floats
from skrum._core.compute import kernel
from skrum._core.numerics.preconditioned import descend_preconditioned
from skrum._core.numerics.vector_math import exp_minus
from skrum.solvers._flow.preconditioner import ItemBlocks
from skrum.solvers._smoothed_dual import SmoothedDual

# All measured on the election data.
EVALUATIONS_PER_ANNEALING = 100
_MISS_SPEED = 10.0  # The misses' steps are this much longer than the rankings'.
# A smaller miss would take too long to come back.
_LEAST_MISS = 5e-4
_FIRST_MISS = 1e-3
_RIDGE = 2e-3
_LOG_CAP = -2.0  # Above this, exp goes on as a parabola, so that a long step cannot overflow.
_MEAN_RATE = 0.4
_RATES = (0.02, 0.1, 0.25, 0.5, 1.0)
_LONGEST_LAG = 100.0
_SOLVED = 1e-8  # A mean miss at which an inner problem is done.


class Annealing:
    """Goes on from a `SmoothedDual`, which it leaves as it is."""

    def __init__(self, start: SmoothedDual, length: float, n_threads: int) -> None:
        self.loss = start.loss
        self.lattice = start.lattice
        self.length = length
        self.costs = start.costs
        self.dual = start.mean_dual
        self.mean_dual = start.mean_dual
        self.mean_flow = start.mean_flow.copy()
        self.mean_probabilities = start.mean_probabilities
        excess = start.mean_probabilities - self.loss.table.shares
        self.misses = np.maximum([excess, -excess], _FIRST_MISS)
        self.blocks = ItemBlocks(self.lattice, n_threads)
        self.n_steps = 0
        self.lattice.gibbs_flow(self.costs)
        self.flow = self.lattice.table.copy()

    @property
    def error(self) -> float:
        """The loss of `mean_flow`."""
        return self.loss.value(self.mean_probabilities)

    def step(self, growth: float, deadline: float) -> None:
        """Take one step, cut short at `deadline`, and lengthen the next by `growth`."""
        loss = self.loss
        lattice = self.lattice
        shares = self.loss.table.shares
        lattice.table[:] = self.flow
        self.blocks.factor(_MISS_SPEED * self.misses.sum(axis=0) + _RIDGE)
        logs = np.log(self.misses) - _MISS_SPEED * self.length * loss.pair_weights

        def objective(x: Floats) -> tuple[float, Floats]:
            soft_minimum = lattice.gibbs_flow(self.costs + x)
            gradient = -lattice.probabilities()
            return _add_misses(x, shares, logs, gradient, self.misses) - soft_minimum, gradient

        points = descend_preconditioned(objective, self.length * self.dual, self.blocks.solve)
        for x, gradient in islice(points, EVALUATIONS_PER_ANNEALING):  # noqa: B007
            if time.perf_counter() > deadline or np.abs(gradient).mean() < _SOLVED:
                break
        _add_misses(x, shares, logs, np.zeros(len(x)), self.misses)
        self.misses = np.clip(self.misses, _LEAST_MISS, 1.0)
        self.costs = self.costs + x
        self.dual = loss.clip(x / self.length)
        self.mean_dual = loss.clip(self.mean_dual + _MEAN_RATE * (x / self.length - self.mean_dual))
        self.length = growth * self.length
        self.n_steps = self.n_steps + 1
        self._average()

    def _average(self) -> None:
        """Move the mean flow toward the new one, as far as lowers its error most."""
        self.lattice.gibbs_flow(self.costs)
        self.flow[:] = self.lattice.table
        change = self.lattice.probabilities() - self.mean_probabilities
        rate = min(
            _RATES, key=lambda rate: self.loss.value(self.mean_probabilities + rate * change)
        )
        self.mean_probabilities = self.mean_probabilities + rate * change
        self.mean_flow *= 1 - rate
        self.mean_flow += rate * self.flow


@kernel
def _add_misses(x: Floats, shares: Floats, logs: Floats, gradient: Floats, misses: Floats) -> float:
    """Set the misses at `x`. Add the shares and them to the gradient, and return their terms."""
    total = 0.0
    for side in range(2):
        sign = 1.0 - 2.0 * side
        for i in range(len(x)):
            exponent = logs[side, i] + sign * _MISS_SPEED * x[i]
            beyond = max(exponent - _LOG_CAP, 0.0)
            capped = exp_minus(min(beyond - exponent, _LONGEST_LAG))
            misses[side, i] = capped * (1 + beyond)
            gradient[i] += sign * misses[side, i] + shares[i] / 2
            total += (
                capped * (1 + beyond + beyond * beyond / 2) / _MISS_SPEED + x[i] * shares[i] / 2
            )
    return total
