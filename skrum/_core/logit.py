"""Multinomial logit (MNL) models and their mixtures, which are RUMs too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from skrum._core.slates import Floats, Ints, Slates, SlateTable


@dataclass(frozen=True, eq=False)
class LogitMixture:
    """MNL models, one a row of `utilities`, mixed with the given `weights`."""

    utilities: Floats
    weights: Floats

    def probabilities(self, slates: Slates) -> Floats:
        """Return the probability that each pair's item wins its slate."""
        total = np.zeros(slates.n_pairs)
        for utilities, weight in zip(self.utilities, self.weights):
            total += weight * np.exp(log_logit(slates, utilities))
        return total

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw `count` independent rankings, by sorting utilities with Gumbel noise."""
        utilities = self.utilities[rng.choice(len(self.weights), size=count, p=self.weights)]
        return np.argsort(-utilities - rng.gumbel(size=utilities.shape)).astype(np.int32)


def log_logit(slates: Slates, utilities: Floats) -> Floats:
    """Return each pair's log-probability under one MNL model."""
    values = utilities[slates.items]
    values = values - np.maximum.reduceat(values, slates.indptr[:-1])[slates.slate_of]
    return values - np.log(slates._sum(np.exp(values)))[slates.slate_of]


def fit_logit(table: SlateTable, alpha: float) -> Floats:
    """Return the utilities, with mean 0, that minimise ``alpha * |u|**2 - log-likelihood``.

    Newton's method, with conjugate gradients so that no n-by-n matrix is formed.
    """
    slates, n = table.slates, table.slates.n_items
    scale = table.totals.sum()
    counts, totals, ridge = table.counts / scale, table.totals / scale, 2 * alpha / scale + 1e-14

    def loss(u: Floats) -> float:
        return float(0.5 * ridge * (u * u).sum() - (counts * log_logit(slates, u)).sum())

    u = np.zeros(n)
    for _ in range(200):
        p = np.exp(log_logit(slates, u))
        chances = sparse.csr_array((p, slates.items, slates.indptr), (slates.n_slates, n))
        expected = chances.T @ totals
        gradient = expected - np.bincount(slates.items, counts, n) + ridge * u
        hessian = LinearOperator(
            (n, n), lambda v, c=chances, e=expected: (e + ridge) * v - c.T @ (totals * (c @ v))
        )
        diagonal = np.bincount(slates.items, totals[slates.slate_of] * p * (1 - p), n) + ridge
        gradient -= gradient.mean()
        step = cg(hessian, -gradient, rtol=1e-6, maxiter=500, M=sparse.diags_array(1 / diagonal))[0]
        step -= step.mean()
        step *= min(1.0, 5 / max(np.abs(step).max(), 1e-300))
        value, slope = loss(u), (gradient * step).sum()
        if not slope < -1e-20:
            break
        length = 1.0
        while length > 1e-6 and loss(u + length * step) > value + 1e-4 * length * slope + 1e-15:
            length /= 2
        u = u + length * step
        if length * np.abs(step).max() < 1e-8:
            break
    return u - u.mean()
