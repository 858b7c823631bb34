"""The paper's loss: the mean l1 distance between predicted and observed shares."""

from __future__ import annotations

import numpy as np

from skrum._core.arrays import Floats
from skrum._losses.base import Loss


class L1Loss(Loss):
    """Its duals lie within plus or minus each slate's weight."""

    name = "l1"

    def value(self, probabilities: Floats) -> float:
        return float((self.pair_weights * np.abs(probabilities - self.table.shares)).sum())

    def clip(self, dual: Floats) -> Floats:
        return np.clip(dual, -self.pair_weights, self.pair_weights)

    def bound(self, dual: Floats, least_cost: float) -> float:
        return float(least_cost - (dual * self.table.shares).sum())
