"""Choose a shrinkage penalty on held-out parts of the training counts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.scores import log_loss
from skrum._core.slates import Slates
from skrum._core.table import SlateTable

N_FOLDS = 5
_SMALLEST_ALPHA = 0.05
_PATIENCE = 3


def alpha_path(table: SlateTable) -> Floats:
    """Return halving penalties, from one so large that the model is all but MNL."""
    top = np.ceil(np.log2(max(table.totals.sum(), 100.0)))
    return 2.0 ** np.arange(min(top, 40), np.log2(_SMALLEST_ALPHA), -1)


def split_counts(
    n_pairs: int, row_pair: Ints, weights: Floats, groups: Ints | None, rng: np.random.Generator
) -> Floats:
    """Deal observations into folds at random. Return each fold's (row) count of each pair.

    A group stays together. Without groups a whole-number weight is that many observations, and
    any other weight stays in one piece.
    """
    folds = np.zeros((N_FOLDS, n_pairs))
    if groups is None:
        whole = (weights == np.rint(weights)) & (weights < 1e15)
        counts = np.bincount(row_pair[whole], weights[whole], n_pairs).astype(np.int64)
        folds += rng.multinomial(counts, np.full(N_FOLDS, 1 / N_FOLDS)).T
        order = np.flatnonzero(~whole)
        order = order[np.lexsort((weights[order], row_pair[order]))]
        row_pair, weights, groups = row_pair[order], weights[order], np.arange(len(order))
    if len(groups):
        fold_of = (rng.permutation(groups.max() + 1) % N_FOLDS)[groups]
        folds += np.bincount(fold_of * n_pairs + row_pair, weights, folds.size).reshape(folds.shape)
    return folds


def validation_curve(
    slates: Slates,
    splits: list[tuple[Floats, Floats]],
    alphas: Floats,
    new_path: Callable[[SlateTable], Any],
) -> Floats:
    """Return the held-out log loss along `alphas`, as far as it takes to be past its minimum.

    Each of `splits` holds training counts and test counts.
    """
    paths = [new_path(SlateTable.observed(slates, train)) for train, _ in splits]
    tests = [SlateTable.observed(slates, test) for _, test in splits]
    sizes = [test.totals.sum() for test in tests]
    losses: list[float] = []
    for alpha in alphas:
        fold_losses = [
            log_loss(test, path.solve(alpha).probabilities(test.slates))
            for path, test in zip(paths, tests)
        ]
        losses.append(float(np.average(fold_losses, weights=sizes)))
        # A rise of under one nat in all is a plateau, not the far side of the minimum.
        if min(losses[-_PATIENCE:]) > min(losses) + 1.0 / sum(sizes):
            break
    return np.array(losses)
