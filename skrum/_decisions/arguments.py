"""Arguments that several decision functions take."""

from __future__ import annotations

from typing import Any

import numpy as np

from skrum._core.arrays import Ints
from skrum._input.labels import Labels, loose_index_of, plain, show


def item_indices(name: str, labels: Any, classes: Labels) -> Ints:
    """Return the positions in `classes` of different, known `labels`."""
    if isinstance(labels, str) or not hasattr(labels, "__iter__"):
        raise ValueError(f"{name} must be a list of item labels, got {labels!r}.")
    labels = list(labels)
    indices = loose_index_of(labels, classes)
    if (indices < 0).any():
        raise ValueError(
            f"{name} names the unknown item {plain(labels[indices.argmin()])!r}. "
            f"The items are {show(classes)}."
        )
    if len(np.unique(indices)) < len(indices):
        raise ValueError(f"{name} repeats an item: {show(labels)}. List each item once.")
    return indices
