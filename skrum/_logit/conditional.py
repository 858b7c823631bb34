"""The conditional logit by Newton's method, with its standard errors (McFadden, 1974).

Let d be a pair's terms less those of its slate's winner, and b the coefficients. A slate's loss is
``log(sum(exp(d.b)))``. With p the pairs' probabilities, its gradient is the mean of d under p, and
its Hessian, the *information*, is the covariance of d under p.

The search runs in standard units, ``x = b * scales``, where a term's scale is its deviation within
slates. So the units of the data cannot matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skrum._core.arrays import Bools, Floats, Ints, Matrix
from skrum._core.numerics.line_search import Point
from skrum._core.numerics.newton import newton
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
_SETTLED = 1e-13  # Newton's decrement, for each observation.
_STILL_MOVING = 1e-2  # A settled step that shifts a utility this much is heading for infinity.
_SEPARATED_RIDGE = 1e-8  # For each observation, in standard units.
_VALUE_NOISE = 1e-14
_ROUNDING = 1e-13  # Relative: a smaller difference between two values is none.
_SWAY = 0.01  # Nats. Far values matter if capping them changes the likelihood by this much.


class Estimate(NamedTuple):
    """A fit. Each array has one entry a term."""

    coefficients: Floats
    covariance: Floats | None  # NaN for the terms that the data do not determine.
    log_likelihood: float
    blind: Bools  # Terms that never vary.
    separating: Bools  # Terms with no finite optimum.
    swaying: FarValue | None = None  # A far value that moves the coefficients.


class CollinearError(Exception):
    """Its argument is a mask of the terms that cannot be told apart."""


def fit_conditional(
    terms: Terms,
    situations: Situations,
    winners: Ints,
    weights: Floats,
    groups: Ints | None,
    alpha: float,
) -> Estimate:
    """Maximise the log-likelihood, less `alpha` times the squared standardised coefficients.

    Each situation has one of `winners`, which are pairs, and of `weights` and `groups`.
    """
    total = weights.sum()
    zeros = np.zeros(len(terms.names))
    tame, far = capped(situations)
    likelihood = _Likelihood(terms, tame, winners, weights / total)
    scales, blind = _scales(likelihood.information(zeros), terms.is_indicator, alpha > 0)

    # If the last step still moves utilities, they are on their way to infinity.
    ridge = 2 * alpha / total + blind
    coefficients, step = _minimise(likelihood, scales, ridge, zeros)
    separating = np.zeros(len(zeros), dtype=bool)
    if likelihood.largest_shift(step) > _STILL_MOVING and not alpha:
        separating = np.abs(step * scales) > _INVOLVED * np.abs(step * scales).max()
        ridge = ridge + _SEPARATED_RIDGE
        coefficients = _minimise(likelihood, scales, ridge, zeros)[0]

    # Finish on the values as they are. One that only makes a loser hopeless changes nothing.
    if far is not None:
        tame_loss = likelihood.loss(coefficients)[0]
        likelihood = _Likelihood(terms, situations, winners, weights / total)
        loss = likelihood.loss(coefficients)[0]
        start = coefficients if loss < likelihood.loss(zeros)[0] else zeros
        coefficients = _minimise(likelihood, scales, ridge, start)[0]
        if abs(loss - tame_loss) * total < _SWAY:
            far = None

    units = np.outer(scales, scales)
    hessian = likelihood.information(coefficients) / units + np.diag(ridge)
    covariance = linalg.pinvh(hessian) / units / total
    scores = None if groups is None else likelihood.group_scores(coefficients, groups) * total
    covariance = covariance if scores is None else sandwich(covariance, scores)
    covariance[blind | separating] = np.nan
    covariance[:, blind | separating] = np.nan
    log_likelihood = -likelihood.loss(coefficients)[0] * total
    return Estimate(coefficients, covariance, log_likelihood, blind, separating, far)


def sandwich(inverse_hessian: Floats, group_scores: Matrix) -> Floats:
    """Return the covariance that allows for dependence within groups, and for sampling weights.

    With V the inverse Hessian and S the scores of G groups (rows), it is ``G / (G - 1) * V S'S V``.
    """
    meat = _dense(group_scores.T @ group_scores)
    n_groups = np.count_nonzero(abs(group_scores).sum(axis=1))
    correction = n_groups / (n_groups - 1) if n_groups > 1 else np.nan
    return correction * inverse_hessian @ meat @ inverse_hessian


def _scales(information: Floats, is_indicator: Bools, is_penalised: bool) -> tuple[Floats, Bools]:
    """Return the terms' scales, and which never vary. Refuse collinear terms, unless penalised."""
    scales = np.sqrt(np.maximum(information.diagonal(), 0.0))
    blind = scales == 0
    scales[blind] = 1.0
    if is_penalised:
        return scales, blind

    # An indicator that never varies is a level or item that a fold lacks, and no mistake.
    if (blind & ~is_indicator).any():
        raise CollinearError(blind & ~is_indicator)
    values, vectors = linalg.eigh(information / np.outer(scales, scales) + np.diag(1.0 * blind))
    if values[0] < _COLLINEAR:
        parts = np.abs(vectors[:, values < _COLLINEAR]).max(axis=1)
        raise CollinearError(parts > _INVOLVED * parts.max())
    return scales, blind


def _minimise(
    likelihood: _Likelihood, scales: Floats, ridge: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients, and the last step. `ridge` is in standard units."""
    step = np.zeros(len(scales))

    def objective(x: Floats) -> tuple[float, Floats]:
        loss, gradient = likelihood.loss(x / scales)
        return loss + (ridge * x * x).sum() / 2, gradient / scales + ridge * x

    def step_at(point: Point) -> Floats | None:
        hessian = likelihood.information(point.x / scales) / np.outer(scales, scales)
        step[:] = -np.linalg.solve(hessian + np.diag(ridge + _VALUE_NOISE), point.gradient)
        return None if -(point.gradient * step).sum() < _SETTLED else step

    *_, last = islice(newton(objective, step_at, start * scales, _VALUE_NOISE), _NEWTON_STEPS)
    # The step that was too small to judge still doubles the correct digits.
    is_settled = abs((last.gradient * step).sum()) < _SETTLED
    return (last.x + step * is_settled) / scales, step / scales


class _Chunk(NamedTuple):
    """Some consecutive situations."""

    rows: slice
    slates: Slates
    differences: Matrix  # d: (n_pairs, n_terms).
    weights: Floats  # (n_slates,)


class _Likelihood:
    """The weighted loss and its derivatives, in chunks that keep the memory small."""

    def __init__(
        self, terms: Terms, situations: Situations, winners: Ints, weights: Floats
    ) -> None:
        self.chunks = list(_chunks(terms, situations, winners, weights))
        self._last: Floats | None = None
        self._probabilities: list[sparse.csr_array] = []

    def loss(self, coefficients: Floats) -> tuple[float, Floats]:
        """Return the loss and its gradient."""
        total = 0.0
        gradient = np.zeros(len(coefficients))
        self._last = coefficients
        self._probabilities = []
        for _, slates, differences, weights in self.chunks:
            leads = differences @ coefficients
            best = np.maximum.reduceat(leads, slates.indptr[:-1])
            losses = best + np.log(slate_sums(slates, np.exp(leads - best[slates.slate_of])))
            p = np.exp(leads - losses[slates.slate_of])
            total += float((weights * losses).sum())
            gradient += differences.T @ (weights[slates.slate_of] * p)
            self._probabilities.append(sparse.csr_array((p, np.arange(len(p)), slates.indptr)))
        return total, gradient

    def information(self, coefficients: Floats) -> Floats:
        """Return the Hessian: the mean of d d' less the product of d's means, within slates."""
        hessian = np.zeros((len(coefficients), len(coefficients)))
        for chunk, probabilities in self._at(coefficients):
            means = probabilities @ chunk.differences
            masses = sparse.diags_array(chunk.weights[chunk.slates.slate_of] * probabilities.data)
            hessian += _dense(chunk.differences.T @ (masses @ chunk.differences))
            hessian -= _dense(means.T @ (sparse.diags_array(chunk.weights) @ means))
        return hessian

    def group_scores(self, coefficients: Floats, groups: Ints) -> Floats:
        """Return each group's (row) part of the gradient."""
        scores = np.zeros((groups.max() + 1, len(coefficients)))
        for chunk, probabilities in self._at(coefficients):
            members, position = np.unique(groups[chunk.rows], return_inverse=True)
            totals = sparse.csr_array((chunk.weights, (position, np.arange(len(position)))))
            scores[members] += _dense(totals @ (probabilities @ chunk.differences))
        return scores

    def largest_shift(self, step: Floats) -> float:
        """Return the most that `step` moves an item's lead over a winner."""
        return max(
            np.abs(differences @ step)[(weights > 0)[slates.slate_of]].max(initial=0.0)
            for _, slates, differences, weights in self.chunks
        )

    def _at(self, coefficients: Floats) -> Iterator[tuple[_Chunk, sparse.csr_array]]:
        """Pair each chunk with its probabilities, as a matrix of slates by pairs."""
        if self._last is None or (self._last != coefficients).any():
            self.loss(coefficients)
        return zip(self.chunks, self._probabilities)


def _chunks(
    terms: Terms, situations: Situations, winners: Ints, weights: Floats
) -> Iterator[_Chunk]:

    for rows, pairs, part in situations.chunks(_CELLS_PER_CHUNK // terms.width + 1):
        design = terms.design(part)
        differences = design - design[(winners[rows] - pairs.start)[part.slates.slate_of]]

        # Prices that are equal but for rounding, as from revenue over units, do not differ.
        least_difference = np.abs(differences.data).min(initial=np.inf)
        if least_difference < _ROUNDING * np.abs(design.data).max(initial=0.0):
            differences = differences.multiply(abs(differences) > _ROUNDING * abs(design)).tocsr()

        if differences.nnz > _DENSE_SHARE * math.prod(differences.shape):
            differences = differences.toarray()
        yield _Chunk(rows, part.slates, differences, weights[rows])


def _dense(matrix: sparse.sparray) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
