"""The conditional logit by Newton's method, with its standard errors (McFadden, 1974)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from skrum._core.arrays import Floats, Ints
from skrum._core.numerics.lbfgs import ARMIJO
from skrum._core.situations import Situations
from skrum._core.slates import Slates, slate_sums
from skrum._logit.outliers import FarValue, capped
from skrum._logit.terms import Terms

MAX_TERMS = 3000  # The Hessian is dense.
_CELLS_PER_CHUNK = 1 << 21
_DENSE_SHARE = 0.2  # A fuller design is quicker as a dense matrix.
_COLLINEAR = 1e-11  # An eigenvalue of the terms' correlations that is zero but for rounding.
_INVOLVED = 0.02  # Of the largest, a term's part in a direction that names it.
_NEWTON_STEPS = 100
_HALVINGS = 40
_SETTLED = 1e-13  # Newton's decrement, for each observation.
_STILL_MOVING = 1e-2  # A settled step that shifts a utility this much is heading for infinity.
_SEPARATED_RIDGE = 1e-8  # For each observation, in standard units.
_VALUE_NOISE = 1e-14
_ROUNDING = 1e-13  # Relative: a smaller difference between two values is none.
_SWAY = 0.01  # Nats. Far values matter if capping them changes the likelihood by this much.


class Estimate(NamedTuple):
    """A fit. `blind` terms never vary, and `separating` ones have no finite optimum."""

    coefficients: Floats
    standard_errors: Floats
    log_likelihood: float
    blind: Any
    separating: Any
    swaying: FarValue | None = None  # A far value that moves the coefficients.


class CollinearError(Exception):
    """Its argument is a mask of the terms that cannot be told apart."""


class _Chunk(NamedTuple):
    slates: Slates
    differences: Any  # Each pair's terms less those of its slate's winner. Dense or sparse.
    weights: Floats
    rows: slice


def fit_conditional(
    terms: Terms,
    situations: Situations,
    winners: Ints,
    weights: Floats,
    groups: Ints | None,
    alpha: float,
) -> Estimate:
    """Maximise the log-likelihood, less `alpha` times the squared standardised coefficients."""
    n_terms = len(terms.names)
    total = weights.sum()
    tame, far = capped(situations)
    chunks = list(_chunks(terms, tame, winners, weights / total))
    information = _derivatives(chunks, np.zeros(n_terms))[2]
    scales = np.sqrt(np.maximum(information.diagonal(), 0.0))
    blind = scales == 0
    if (blind & ~terms.is_indicator).any() and not alpha:
        raise CollinearError(blind & ~terms.is_indicator)
    scales[blind] = 1.0
    values, vectors = linalg.eigh(information / np.outer(scales, scales) + np.diag(1.0 * blind))
    if values[0] < _COLLINEAR and not alpha:
        parts = np.abs(vectors[:, values < _COLLINEAR]).max(axis=1)
        raise CollinearError(parts > _INVOLVED * parts.max())

    ridge = 2 * alpha / total + blind
    coefficients, step = _newton(chunks, scales, ridge, np.zeros(n_terms))
    separating = np.zeros(n_terms, dtype=bool)
    if _shift(chunks, step) > _STILL_MOVING and not alpha:
        separating = np.abs(step * scales) > _INVOLVED * np.abs(step * scales).max()
        ridge = ridge + _SEPARATED_RIDGE
        coefficients = _newton(chunks, scales, ridge, np.zeros(n_terms))[0]

    # Finish on the values as they are. One that only makes a loser hopeless changes nothing.
    if far is not None:
        tame_value = _value(chunks, coefficients)
        chunks = list(_chunks(terms, situations, winners, weights / total))
        start_value = _value(chunks, coefficients)
        start = coefficients if start_value < _value(chunks, 0 * coefficients) else 0 * coefficients
        coefficients = _newton(chunks, scales, ridge, start)[0]
        if abs(start_value - tame_value) * total < _SWAY:
            far = None
    value, _, information = _derivatives(chunks, coefficients)
    bread = linalg.pinvh(information / np.outer(scales, scales) + np.diag(ridge)) / np.outer(
        scales, scales
    )
    scores = None if groups is None else _group_scores(chunks, coefficients, groups) * total
    errors = standard_errors(bread / total, scores)
    errors = np.where(blind | separating, np.nan, errors)
    return Estimate(coefficients, errors, -value * total, blind, separating, far)


def standard_errors(covariance: Floats, group_scores: Any = None) -> Floats:
    """Return the errors of the inverse Hessian or, given each group's score, the sandwich's."""
    if group_scores is None:
        variances = covariance.diagonal()
        return np.sqrt(
            np.where(variances > 0, variances, np.nan)
        )  # Else it is singular to rounding.
    meat = _dense(group_scores.T @ group_scores)
    n_groups = np.count_nonzero(abs(group_scores).sum(axis=1))
    correction = n_groups / (n_groups - 1) if n_groups > 1 else np.nan
    return np.sqrt(correction * np.maximum(((covariance @ meat) * covariance).sum(axis=1), 0.0))


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _chunks(
    terms: Terms, situations: Situations, winners: Ints, weights: Floats
) -> Iterator[_Chunk]:
    width = 1 + len(terms.attributes) + len(terms.numbers) + len(terms.levels)
    for rows, pairs, part in situations.chunks(_CELLS_PER_CHUNK // width + 1):
        design = terms.design(part)
        differences = design - design[(winners[rows] - pairs.start)[part.slates.slate_of]]
        # Prices that are equal but for rounding, as from revenue over units, do not differ.
        if np.abs(differences.data).min(initial=np.inf) < _ROUNDING * abs(design).max():
            differences = differences.multiply(abs(differences) > _ROUNDING * abs(design)).tocsr()
        is_full = differences.nnz > _DENSE_SHARE * math.prod(differences.shape)
        yield _Chunk(
            part.slates, differences.toarray() if is_full else differences, weights[rows], rows
        )


def _probabilities(chunk: _Chunk, coefficients: Floats) -> tuple[Floats, Any]:
    """Return each slate's loss, and the pairs' probabilities as a matrix of slates by pairs."""
    slates = chunk.slates
    leads = chunk.differences @ coefficients
    best = np.maximum.reduceat(leads, slates.indptr[:-1])
    losses = best + np.log(slate_sums(slates, np.exp(leads - best[slates.slate_of])))
    probabilities = np.exp(leads - losses[slates.slate_of])
    return losses, sparse.csr_array((probabilities, np.arange(slates.n_pairs), slates.indptr))


def _value(chunks: list[_Chunk], coefficients: Floats) -> float:
    return sum(
        float((chunk.weights * _probabilities(chunk, coefficients)[0]).sum()) for chunk in chunks
    )


def _derivatives(chunks: list[_Chunk], coefficients: Floats) -> tuple[float, Floats, Floats]:
    value = 0.0
    gradient = np.zeros(len(coefficients))
    hessian = np.zeros((len(coefficients),) * 2)
    for chunk in chunks:
        losses, probabilities = _probabilities(chunk, coefficients)
        means = probabilities @ chunk.differences
        weights = chunk.weights
        value += (weights * losses).sum()
        gradient += means.T @ weights
        spread = sparse.diags_array(weights[chunk.slates.slate_of] * probabilities.data)
        hessian += _dense(chunk.differences.T @ (spread @ chunk.differences))
        hessian -= _dense(means.T @ (sparse.diags_array(weights) @ means))
    return value, gradient, hessian


def _shift(chunks: list[_Chunk], step: Floats) -> float:
    """Return the most that `step` moves an item's lead over a winner."""
    shifts = (np.abs(c.differences @ step)[(c.weights > 0)[c.slates.slate_of]] for c in chunks)
    return max(shift.max(initial=0.0) for shift in shifts)


def _newton(
    chunks: list[_Chunk], scales: Floats, ridge: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients, and the last step. `ridge` is in standard units."""
    x = start * scales
    for _ in range(_NEWTON_STEPS):
        value, gradient, hessian = _derivatives(chunks, x / scales)
        value = value + (ridge * x * x).sum() / 2
        gradient = gradient / scales + ridge * x
        hessian = hessian / np.outer(scales, scales) + np.diag(ridge + _VALUE_NOISE)
        step = -np.linalg.solve(hessian, gradient)
        if (decrement := -(gradient * step).sum()) < _SETTLED:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = x + length * step
            new_value = _value(chunks, trial / scales) + (ridge * trial * trial).sum() / 2
            if new_value <= value - ARMIJO * length * decrement + _VALUE_NOISE:
                break
        x = trial
    return (x + step) / scales, step / scales


def _group_scores(chunks: list[_Chunk], coefficients: Floats, groups: Ints) -> Floats:
    scores = np.zeros((groups.max() + 1, len(coefficients)))
    for chunk in chunks:
        members, position = np.unique(groups[chunk.rows], return_inverse=True)
        totals = sparse.csr_array((chunk.weights, (position, np.arange(len(position)))))
        scores[members] += _dense(
            totals @ (_probabilities(chunk, coefficients)[1] @ chunk.differences)
        )
    return scores
