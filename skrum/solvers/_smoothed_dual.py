"""The smoothed dual of the fitting LP, solved by the entropic proximal-point method."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.arrays import Floats
from skrum._core.numerics.lbfgs import descend
from skrum._lattice.lattice import Lattice
from skrum._losses.base import Loss
from skrum.solvers._run import Resume

# Measured on the election data: many short, loosely solved steps beat a few exact ones.
EVALUATIONS_PER_STEP = 30
_FIRST_STEP = 125.0
_STEP_GROWTH = 0.01
_LONGEST_STEP = 1e5
_LEAST_CURVATURE = 0.05  # A share of 0 or 1 has no variance, but its probability has some.
_MEAN_PART = 6  # The averages cover about the last sixth of the steps.


class SmoothedDual:
    """A RUM that weighs a ranking by exp(-cost), stepped toward the best fit.

    A step of length L moves to the RUM with the least ``error + KL(new, old) / L``. Its dual
    is the soft minimum at temperature 1 / L, and the new costs are the old plus L times that
    dual. The sum of the lengths is the inverse temperature; each step corrects what earlier
    ones left unsolved, so the temperature can fall much lower than by re-solving at each one.
    """

    def __init__(self, loss: Loss, lattice: Lattice, resume: Resume) -> None:
        self.loss = loss
        self.table = loss.table
        self.lattice = lattice
        self.resume = resume
        zeros = np.zeros(self.table.slates.n_pairs)
        self.costs = zeros if resume.costs is None else resume.costs
        self.dual = loss.clip(resume.dual_or(loss.idle_dual))
        self.inverse_temperature = resume.inverse_temperature
        # Averages of recent steps: they are closer to optimal than the last step alone.
        self.mean_dual = self.dual.copy()
        self.mean_flow = np.zeros_like(lattice.table)
        self.mean_probabilities = zeros.copy()
        self.n_steps = 0

    @property
    def error(self) -> float:
        """The loss of `mean_flow`."""
        return self.loss.value(self.mean_probabilities)

    def step(self, deadline: float = np.inf) -> None:
        """Take one proximal step, cut short at `deadline`."""
        loss = self.loss
        lattice = self.lattice
        shares = self.table.shares
        length = min(max(_FIRST_STEP, _STEP_GROWTH * self.inverse_temperature), _LONGEST_STEP)

        def objective(x: Floats) -> tuple[float, Floats]:
            value, wanted = loss.conjugate(x / length)
            soft_minimum = lattice.gibbs_flow(self.costs + x)
            return length * value - soft_minimum, wanted - lattice.probabilities()

        box = loss.box[0] * length, loss.box[1] * length
        curvature = shares * (1 - shares) + _LEAST_CURVATURE + loss.conjugate_curvature / length
        for count, point in enumerate(descend(objective, self.dual * length, box, curvature)):
            x, _, miss = point
            if count >= EVALUATIONS_PER_STEP or time.perf_counter() > deadline:
                break
        self.costs = self.costs + x
        self.dual = loss.clip(x / length)
        self.inverse_temperature += length
        self.resume.costs = self.costs
        self.resume.inverse_temperature = self.inverse_temperature

        self.n_steps += 1
        rate = _MEAN_PART / (self.n_steps + _MEAN_PART - 1)
        lattice.gibbs_flow(self.costs)
        lattice.table *= rate
        self.mean_flow *= 1 - rate
        self.mean_flow += lattice.table
        self.mean_dual = loss.clip(self.mean_dual + rate * (self.dual - self.mean_dual))
        probabilities = loss.conjugate(self.dual)[1] - miss
        self.mean_probabilities += rate * (probabilities - self.mean_probabilities)
