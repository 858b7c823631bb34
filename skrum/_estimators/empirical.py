"""The baseline that predicts the training shares."""

from __future__ import annotations

from typing import Any

import numpy as np

from skrum._core.slates import Floats, Slates, group_rows, offsets
from skrum._estimators.base import ChoiceClassifier


class EmpiricalClassifier(ChoiceClassifier):
    """Predict each slate's training shares, and equal shares on a slate never seen.

    This is the paper's "train tensor". It is not a RUM.

    Parameters
    ----------
    score_metric : {"rmse", "l1"}, default="rmse"
        What :meth:`score` measures.
    input_format : {"auto", "indicator", "slates"}, default="auto"
        The form of ``X``. See :doc:`/data`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_items,)
        Every item, sorted.
    """

    def __init__(self, *, score_metric: str = "rmse", input_format: str = "auto") -> None:
        self.score_metric = score_metric
        self.input_format = input_format

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> EmpiricalClassifier:
        """Fit to slates `X`, winners `y` and optional counts or shares. See :doc:`/data`."""
        observations = self._read_training(X, y, sample_weight)
        table = observations.table()
        self._slates, self._shares = table.slates, table.shares
        self._set_items(observations.offers.labels, observations.columns)
        return self

    def _probabilities(self, slates: Slates) -> Floats:
        known = self._slates
        indptr = offsets(np.append(known.sizes, slates.sizes))
        first, group = group_rows(indptr, np.append(known.items, slates.items))
        match = first[group[known.n_slates :]]
        seen = np.flatnonzero(match < known.n_slates)
        probabilities = 1.0 / slates.sizes[slates.slate_of]
        probabilities[slates._pairs_of(seen)] = self._shares[known._pairs_of(match[seen])]
        return probabilities
