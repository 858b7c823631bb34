"""The first-order master problem of the l1 loss."""

from __future__ import annotations

import time

import numpy as np

from skrum._core.arrays import TINY, Floats
from skrum._models.rankings import Mixture
from skrum.solvers._columns.pool import Master
from skrum.solvers._run import Run

_BALANCE_OFFSET = 10.0  # Keeps primal steps short while the pool is still tiny.
# Stay under the longest safe step, and creep up to it.
_STEP_MARGIN = 0.9
_STEP_GROWTH = 1.03
_LONGEST_STEP = 1e3  # Where nothing moves, the step would grow for ever.
_STEP_TRIALS = 100  # Each is a tenth shorter or more. If none is safe, the round ends.
_MEAN_PART = 10  # The mean dual covers about the last tenth of the rounds.


class FirstOrderMaster(Master):
    """Primal-dual hybrid gradient steps, each two passes over the pool's winner bytes.

    The step length adapts to the curvature met on the way, as in Applegate et al. (2021),
    "Practical large-scale linear programming using primal-dual hybrid gradient".
    """

    exact = False
    n_steps = 20

    def __init__(self, run: Run, start: Mixture, dual: Floats | None = None) -> None:
        super().__init__(run, start, dual)
        self.step = 1.0 / np.sqrt(len(start))
        self.mean_dual = self.dual
        self.n_rounds = 0

    def solve(self) -> None:
        table = self.table
        loss = self.loss
        box = self.loss.pair_weights
        weights = self.weights
        dual = self.dual
        miss = self.probabilities(weights) - table.shares
        best_error = float((box * np.abs(miss)).sum())
        best_weights = weights
        balance = 2 * np.sqrt(np.count_nonzero(weights) + _BALANCE_OFFSET)
        for _ in range(self.n_steps):
            costs = self.costs(dual)
            for _ in range(_STEP_TRIALS):
                new_weights = _onto_simplex(weights - self.step / balance * costs)
                new_miss = self.probabilities(new_weights) - table.shares
                new_dual = loss.clip(dual + self.step * balance * box * (2 * new_miss - miss))
                moved = new_dual - dual
                length = balance * ((new_weights - weights) ** 2).sum()
                length += (moved * moved / np.maximum(box, TINY)).sum() / balance
                coupling = 2 * abs((moved * (new_miss - miss)).sum())
                step = self.step
                longest = length / coupling if coupling > 0 else np.inf
                self.step = min(_STEP_MARGIN * longest, _STEP_GROWTH * step, _LONGEST_STEP)
                if step <= longest:
                    break
            else:
                self.step = 1.0 / np.sqrt(len(weights))
                break
            weights = new_weights
            dual = new_dual
            miss = new_miss
            error = float((box * np.abs(miss)).sum())
            if error < best_error:
                best_error = error
                best_weights = weights
            if time.perf_counter() > self.run.deadline:
                break
        if best_error < self.run.error:
            self.run.offer(Mixture.of(self.rankings, best_weights))
        self.weights = weights
        self.dual = dual
        self.n_rounds += 1
        rate = _MEAN_PART / (self.n_rounds + _MEAN_PART - 1)
        self.mean_dual = loss.clip(self.mean_dual + rate * (dual - self.mean_dual))
        self.drop_idle()


def _onto_simplex(values: Floats) -> Floats:
    """Return the nearest probability vector."""
    ordered = np.sort(values)[::-1]
    shift = ((np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)).max()
    return np.maximum(values - shift, 0.0)
