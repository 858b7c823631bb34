"""Choose a shrinkage penalty on held-out parts of the training counts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from skrum._core.arrays import Floats, Ints, deal_counts
from skrum._core.budget import Budget
from skrum._core.scores import log_loss
from skrum._core.slates import Slates
from skrum._core.table import SlateTable
from skrum._shrinkage.path import PenaltyPath

N_FOLDS = 5
_SMALLEST_ALPHA = 0.05  # Below it, even one observation is fitted all but exactly.
# Where the model is its base.
_TOP_PER_OBSERVATION = 4
_LEAST_TOP = 100.0
_MOST_TOP = 2.0**40
# The path ends after so many penalties that lose so many nats in all.
_PATIENCE = 3
_RISE = 6.0
_TEMPERATURE = 2.0  # Nats. Held-out likelihood is noisy; from 2 to 4 measured best.
_PAIRS_IN_ALL_FOLDS = 150_000  # Larger tables validate on fewer folds: one says enough.
# Small tables are cheap and noisy, so they are dealt again.
_SMALL_PAIRS = 400
_SMALL_DEALS = 3

Split = tuple[SlateTable, SlateTable]


def alpha_path(table: SlateTable) -> Floats:
    """Return halving penalties, from one so large that the model is all but its base."""
    top = np.clip(_TOP_PER_OBSERVATION * table.totals.sum(), _LEAST_TOP, _MOST_TOP)
    return 2.0 ** np.arange(np.ceil(np.log2(top)), np.log2(_SMALLEST_ALPHA), -1)


def held_out_splits(
    slates: Slates, row_pair: Ints, weights: Floats, groups: Ints | None, rng: np.random.Generator
) -> list[Split]:
    """Return training and test tables; none if there is too little data to split."""
    order = np.lexsort((weights, row_pair)) if (weights != np.rint(weights)).any() else slice(None)
    rows = row_pair[order], weights[order], None if groups is None else groups[order]
    splits = []
    for _ in range(_SMALL_DEALS if slates.n_pairs <= _SMALL_PAIRS else 1):
        folds = _deal(slates.n_pairs, *rows, rng)
        for i in range(min(N_FOLDS, max(1, _PAIRS_IN_ALL_FOLDS // slates.n_pairs))):
            parts = np.delete(folds, i, axis=0).sum(axis=0), folds[i]
            if all(part.any() for part in parts):
                splits.append(tuple(SlateTable.observed(slates, part) for part in parts))
    return splits  # type: ignore[return-value]


def _deal(
    n_pairs: int, row_pair: Ints, weights: Floats, groups: Ints | None, rng: np.random.Generator
) -> Floats:
    """Deal observations into folds at random. Return each fold's (row) count of each pair.

    A group stays together.
    """
    if groups is not None:
        fold_of = (rng.permutation(groups.max() + 1) % N_FOLDS)[groups]
        return np.bincount(fold_of * n_pairs + row_pair, weights, N_FOLDS * n_pairs).reshape(
            N_FOLDS, -1
        )
    return deal_counts(np.bincount(row_pair, weights, n_pairs), N_FOLDS, rng)


def validation_curve(
    splits: list[Split],
    alphas: Floats,
    new_path: Callable[[SlateTable], PenaltyPath],
    budget: Budget,
) -> Floats:
    """Return the held-out log loss along `alphas`, as far as it takes to be past its minimum."""
    paths: list[PenaltyPath] = []
    sizes = [test.totals.sum() for _, test in splits]
    losses: list[float] = []
    for alpha in alphas if splits else []:
        fold_losses = []
        for fold, (train, test) in enumerate(splits):
            if budget.is_spent():
                return np.array(losses)
            paths += [new_path(train)] if fold == len(paths) else []
            paths[fold].solve(alpha)
            fold_losses.append(log_loss(test, paths[fold].probabilities(test.slates)))
            budget.report(f"validating alpha={alpha:g}")
        losses.append(float(np.average(fold_losses, weights=sizes)))
        if min(losses[-_PATIENCE:]) > min(losses) + _RISE / _held_out(splits):
            break
    return np.array(losses)


def best_alpha(splits: list[Split], alphas: Floats, losses: Floats) -> float:
    """Return the penalty in the middle of those that do about as well as the best.

    The curve is often flat, and its lowest point then moves far from seed to seed.
    """
    if not len(losses):
        return float(alphas[0])
    weights = softmax(-losses * _held_out(splits) / _TEMPERATURE)
    return float(alphas[round((weights * np.arange(len(losses))).sum())])


def _held_out(splits: list[Split]) -> float:
    """Return how many different observations were held out."""
    return min(sum(test.totals.sum() for _, test in splits), sum(t.totals.sum() for t in splits[0]))
