"""What the data say about a logit that has only a constant for each item."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import Slates
from skrum._logit.conditional import standard_errors
from skrum._models.logit import log_logit

MAX_ITEMS_WITH_ERRORS = 1000
_MOST_MEETINGS = 5e7  # Pairs of items within slates. More would make the errors dwarf the fit.


def constant_errors(
    slates: Slates,
    utilities: Floats,
    pairs: Ints,
    weights: Floats,
    groups: Ints | None,
    reference: int,
    alpha: float,
) -> Floats:
    """Return the standard error of each other item's lead over `reference`, or NaN."""
    n = slates.n_items
    if n > MAX_ITEMS_WITH_ERRORS or (slates.sizes**2.0).sum() > _MOST_MEETINGS:
        return np.full(n - 1, np.nan)
    rows = slates.slate_of[pairs]
    totals = np.bincount(rows, weights, slates.n_slates)
    others = np.arange(n) != reference
    parts = np.exp(log_logit(slates, utilities)), slates.items, slates.indptr
    probabilities = sparse.csr_array(parts, (slates.n_slates, n))
    information = (
        np.diag(probabilities.T @ totals)
        - (probabilities.T @ (sparse.diags_array(totals) @ probabilities)).toarray()
    )
    information += 2 * alpha * (np.eye(n) - 1 / n)
    scores = None
    if groups is not None:
        shape = groups.max() + 1
        wins = sparse.csr_array((weights, (groups, slates.items[pairs])), (shape, n))
        visits = sparse.csr_array((weights, (groups, rows)), (shape, slates.n_slates))
        scores = (wins - visits @ probabilities)[:, others]
    try:
        return standard_errors(np.linalg.inv(information[np.ix_(others, others)]), scores)
    except np.linalg.LinAlgError:
        return np.full(n - 1, np.nan)
