"""Arguments that several decision functions take."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrum._core.slates import Ints
from skrum._estimators.evaluate import unwrap
from skrum._estimators.mnl import MNLClassifier
from skrum._estimators.rum import RUMClassifier
from skrum._estimators.shrunk import ShrunkRUMClassifier
from skrum._input.labels import Labels, index_of, plain, show

FittedRUM = RUMClassifier | ShrunkRUMClassifier | MNLClassifier


def fitted_rum(model: Any) -> FittedRUM:
    """Return the fitted RUM that `model` is, or that ends its pipeline or search."""
    model = unwrap(model, -1)
    if not isinstance(model, FittedRUM):
        raise TypeError(
            "model must be a fitted RUMClassifier, ShrunkRUMClassifier or MNLClassifier, got "
            f"{type(model).__name__}."
        )
    check_is_fitted(model)
    return model


def item_indices(name: str, labels: Any, classes: Labels) -> Ints:
    """Return the positions in `classes` of different, known `labels`."""
    if isinstance(labels, str) or not hasattr(labels, "__iter__"):
        raise ValueError(f"{name} must be a list of item labels, got {labels!r}.")
    labels = list(labels)
    indices = index_of(labels, classes)
    if (indices < 0).any():
        raise ValueError(
            f"{name} names the unknown item {plain(labels[indices.argmin()])!r}. "
            f"The items are {show(classes)}."
        )
    if len(np.unique(indices)) < len(indices):
        raise ValueError(f"{name} repeats an item: {show(labels)}. List each item once.")
    return indices
