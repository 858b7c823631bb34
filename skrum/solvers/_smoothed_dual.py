"""The smoothed dual of the fitting LP, solved by the entropic proximal-point method."""

from __future__ import annotations

import time
from functools import partial

import numpy as np

from skrum._core.lattice import Lattice
from skrum._core.lbfgs import descend
from skrum._core.slates import Floats, SlateTable

# Measured on the election data: many short, loosely solved steps beat a few exact ones.
EVALUATIONS_PER_STEP = 30
_FIRST_STEP = 125.0
_STEP_GROWTH = 0.01
_LONGEST_STEP = 1e5


def gibbs_objective(
    lattice: Lattice, shares: Floats, base: Floats | float, node_costs: Floats | None, x: Floats
) -> tuple[float, Floats]:
    """Return the convex log-partition objective at costs ``base + x``, and its gradient."""
    costs = base + x
    soft_minimum = lattice.gibbs_flow(costs, node_costs)
    return (costs * shares).sum() - soft_minimum, shares - lattice.probabilities()


class SmoothedDual:
    """A RUM that weighs a ranking by exp(-cost), stepped toward the best fit.

    A step of length L moves to the RUM with the least ``error + KL(new, old) / L``. Its dual
    is the soft minimum at temperature 1 / L, and the new costs are the old plus L times that
    dual. The sum of the lengths is the inverse temperature; each step corrects what earlier
    ones left unsolved, so the temperature can fall much lower than by re-solving at each one.
    """

    def __init__(self, table: SlateTable, lattice: Lattice, state: dict[str, Floats]) -> None:
        self.table, self.lattice, self.state = table, lattice, state
        zeros = np.zeros(table.slates.n_pairs)
        self.costs = state.get("costs", zeros)
        self.dual = table.clip(state.get("dual", zeros))
        self.coldness = float(state.get("coldness", zeros)[0])
        # Averages of recent steps: they are closer to optimal than the last step alone.
        self.mean_dual, self.mean_flow = self.dual.copy(), np.zeros_like(lattice.table)
        self.mean_miss = zeros.copy()
        self.n_steps = 0

    @property
    def error(self) -> float:
        """The error of `mean_flow`."""
        return self.table.error(self.table.shares - self.mean_miss)

    def step(self, deadline: float = np.inf) -> None:
        """Take one proximal step, cut short at `deadline`."""
        table, lattice, shares = self.table, self.lattice, self.table.shares
        length = min(max(_FIRST_STEP, _STEP_GROWTH * self.coldness), _LONGEST_STEP)
        objective = partial(gibbs_objective, lattice, shares, self.costs, None)
        radius, curvature = table.pair_weights * length, shares * (1 - shares) + 0.05
        for count, point in enumerate(descend(objective, self.dual * length, radius, curvature)):
            x, _, miss = point
            if count >= EVALUATIONS_PER_STEP or time.perf_counter() > deadline:
                break
        self.costs, self.dual = self.costs + x, table.clip(x / length)
        self.coldness += length
        self.state.update(costs=self.costs, coldness=np.array([self.coldness]))

        self.n_steps += 1
        rate = 6 / (self.n_steps + 5)
        lattice.gibbs_flow(self.costs)
        lattice.table *= rate
        self.mean_flow *= 1 - rate
        self.mean_flow += lattice.table
        self.mean_dual = table.clip(self.mean_dual + rate * (self.dual - self.mean_dual))
        self.mean_miss += rate * (miss - self.mean_miss)
