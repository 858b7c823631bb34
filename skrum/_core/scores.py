"""Distances between a table's observed shares and a model's probabilities."""

from __future__ import annotations

import numpy as np

from skrum._core.arrays import Floats
from skrum._core.slates import slate_sums
from skrum._core.table import SlateTable


def slate_errors(table: SlateTable, probabilities: Floats) -> Floats:
    """Return each slate's l1 error."""
    return slate_sums(table.slates, np.abs(probabilities - table.shares))


def mean_l1(table: SlateTable, probabilities: Floats) -> float:
    """Return the l1 error, averaged over distinct slates."""
    return float(slate_errors(table, probabilities).mean())


def rmse(table: SlateTable, probabilities: Floats) -> float:
    """Return the root of the squared l2 error, averaged over distinct slates."""
    return float(np.sqrt(((probabilities - table.shares) ** 2).sum() / table.slates.n_slates))


def log_loss(table: SlateTable, probabilities: Floats) -> float:
    """Return minus the mean log-probability of an observation, clipped as in scikit-learn."""
    logs = np.log(np.maximum(probabilities, np.finfo(float).eps))
    return float(-(table.counts * logs).sum() / table.counts.sum())
