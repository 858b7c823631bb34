"""What a fitted model says about removing an item, and choices drawn from it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skrum._core.checks import generator
from skrum._core.slates import slates_of_sizes
from skrum._decisions.arguments import item_indices
from skrum._estimators.interface import fitted_rum, offers_of, unwrap
from skrum._input.labels import Labels


def substitution_table(model: Any, slate: Any = None) -> pd.DataFrame:
    """Return where each item's share goes when the item is removed from a slate.

    Parameters
    ----------
    model : fitted RUMClassifier, ShrunkRUMClassifier or MNLClassifier
        A pipeline or search that ends in one works too.
    slate : list of labels, default=None
        Two or more items on offer. By default, all.

    Returns
    -------
    DataFrame of shape (n_offered, n_offered)
        The fraction of the removed item's (row) choosers who move to each other item (column).
        A row sums to 1. It is NaN if nobody chooses the item.
    """
    classes, rum = fitted_rum(model)
    n_items = len(classes)
    items = np.arange(n_items) if slate is None else item_indices("slate", slate, classes)
    items, size = np.sort(items), len(items)
    if size < 2:
        raise ValueError("slate needs two or more items, so that one is left after a removal.")
    kept = ~np.eye(size + 1, size, dtype=bool)  # The last row is the whole slate.
    slates = slates_of_sizes(n_items, kept.sum(axis=1), items[np.nonzero(kept)[1]])
    shares = np.zeros(kept.shape)
    shares[kept] = rum.probabilities(slates)
    gains = np.maximum(shares[:-1] - shares[-1], 0.0)
    moved = np.where(shares[-1] > 1e-12, gains.sum(axis=1), np.nan)
    labels = classes[items]
    return pd.DataFrame(
        gains / moved[:, None],
        index=pd.Index(labels, name="removed"),
        columns=pd.Index(labels, name="chosen instead"),
    )


def sample_choices(model: Any, X: Any, *, random_state: Any = None) -> Labels:
    """Draw an independent winner for each slate.

    Parameters
    ----------
    model : fitted RUMClassifier, ShrunkRUMClassifier or MNLClassifier
        A pipeline or search that ends in one works too.
    X : matrix of shape (n_samples, n_items), or sequence of n_samples slates
        See :doc:`/data`.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    ndarray of shape (n_samples,)
        The winners' labels.
    """
    classes, rum = fitted_rum(model)
    offers = offers_of(unwrap(model, -1), X)
    slates, row_slate = offers.slates, offers.row_slate
    running = np.append(0.0, np.cumsum(rum.probabilities(slates)))
    starts, stops = slates.indptr[row_slate], slates.indptr[row_slate + 1]
    draws = generator(random_state).uniform(running[starts], running[stops])
    pairs = np.minimum(np.searchsorted(running, draws, side="right"), stops) - 1
    return classes[slates.items[pairs]]
