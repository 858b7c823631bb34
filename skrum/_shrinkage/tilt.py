"""The lattice method: the RUM that tilts a base model toward the data."""

from __future__ import annotations

from itertools import islice

import numpy as np

from skrum._core.arrays import Floats
from skrum._core.lbfgs import descend
from skrum._core.table import SlateTable
from skrum._lattice.lattice import Lattice, gibbs_objective
from skrum._models.logit import fit_logit, log_logit
from skrum._models.tilted import TiltedLogit, logit_node_costs
from skrum._shrinkage.mixture import LOGIT_ALPHA


class TiltPath:
    """Minimise ``alpha * KL(R, MNL) + sum of N (R - D)**2 / (2 v)`` over all RUMs R.

    The sum runs over pairs, N is the slate's count, and v is MNL's probability plus 0.01: so it
    is Pearson's chi-square, the quadratic form of the multinomial likelihood. The dual is the
    lattice's log-partition function plus a ridge.
    """

    def __init__(self, table: SlateTable, n_threads: int) -> None:
        self.table, self.lattice = table, Lattice(table.slates, n_threads)
        self.utilities = fit_logit(table, LOGIT_ALPHA)
        self.node_costs = logit_node_costs(self.lattice, self.utilities)
        self.logit = np.exp(log_logit(table.slates, self.utilities))
        self.costs = np.zeros(table.slates.n_pairs)

    def solve(self, alpha: float, final: bool = False) -> TiltedLogit:
        """Go on from the last solution to the one at `alpha`; loosely unless `final`."""
        table, logit = self.table, self.logit
        ridge = alpha * (logit + 0.01) / table.totals[table.slates.slate_of]

        def objective(x: Floats) -> tuple[float, Floats]:
            value, miss = gibbs_objective(self.lattice, table.shares, 0.0, self.node_costs, x)
            return value + 0.5 * (ridge * x * x).sum(), miss + ridge * x

        radius, curvature = np.full(len(ridge), 1e6), ridge + logit * (1 - logit) + 1e-3
        points = descend(objective, self.costs, radius, curvature)
        for costs, _, gradient in islice(points, 1000 if final else 200):
            self.costs = costs
            if np.abs(gradient).max() < (1e-6 if final else 3e-4):
                break
        return TiltedLogit(self.utilities, table.slates, self.costs)
