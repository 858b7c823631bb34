"""Multinomial logit (MNL) models and their mixtures, which are RUMs too."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from skrum._core.arrays import TINY, Fields, Floats, Ints
from skrum._core.numerics.lbfgs import ARMIJO
from skrum._core.slates import Slates, slate_sums
from skrum._core.table import SlateTable
from skrum._lattice.lattice import Lattice
from skrum._models.base import ChoiceModel
from skrum._models.stored import stored_numbers, stored_weights

_NEWTON_STEPS = 200  # Ten are usual. The rest serve utilities that head for infinity.
_LONGEST_STEP = 5.0  # In utility. Beyond it the quadratic model means little.
_SETTLED_STEP = 1e-8
_LEAST_RIDGE = 1e-14  # Keeps the Hessian invertible where an item is never offered.
_CG_TOLERANCE = 1e-6
_CG_STEPS = 500
_SHORTEST_LENGTH = 1e-6
# Rounding, in a loss per observation.
_FLAT_SLOPE = 1e-20
_VALUE_NOISE = 1e-15


@dataclass(frozen=True, eq=False)
class LogitMixture(ChoiceModel):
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

    def logit_components(self) -> tuple[Floats, Floats]:
        return self.utilities, self.weights

    def to_arrays(self) -> Fields:
        return {"utilities": self.utilities, "weights": self.weights}

    @classmethod
    def from_arrays(cls, arrays: Fields, n_items: int) -> LogitMixture:
        weights = stored_weights(arrays)
        return cls(stored_numbers(arrays, "utilities", len(weights), n_items), weights)


@dataclass(frozen=True, eq=False)
class Logit(ChoiceModel):
    """One MNL model."""

    utilities: Floats

    def probabilities(self, slates: Slates) -> Floats:
        return np.exp(self.log_probabilities(slates))

    def log_probabilities(self, slates: Slates) -> Floats:
        """Return the logarithms, which do not underflow."""
        return log_logit(slates, self.utilities)

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        return LogitMixture(*self.logit_components()).sample(count, rng)

    def logit_components(self) -> tuple[Floats, Floats]:
        return self.utilities[None], np.ones(1)

    def to_arrays(self) -> Fields:
        return {"utilities": self.utilities}

    @classmethod
    def from_arrays(cls, arrays: Fields, n_items: int) -> Logit:
        return cls(stored_numbers(arrays, "utilities", n_items))

    def lattice_prior(self, lattice: Lattice) -> Floats:
        """Return the node costs under which the lattice's Gibbs flow is this model's.

        MNL takes the arc (A, a) with probability exp(u[a]) / sum(exp(u[A])). The numerators
        multiply to the same value on every path, so only the denominators are needed.
        """
        costs = np.array([-np.inf])
        for utility in np.append(self.utilities, np.zeros(lattice.n_bits - len(self.utilities))):
            costs = np.append(costs, np.logaddexp(costs, utility))
        costs[0] = 0.0
        return costs


def log_logit(slates: Slates, utilities: Floats) -> Floats:
    """Return each pair's log-probability under one MNL model."""
    values = utilities[slates.items]
    values = values - np.maximum.reduceat(values, slates.indptr[:-1])[slates.slate_of]
    return values - np.log(slate_sums(slates, np.exp(values)))[slates.slate_of]


def fit_logit(table: SlateTable, alpha: float, deadline: float = math.inf) -> Floats:
    """Return the utilities, with mean 0, that minimise ``alpha * |u|**2 - log-likelihood``.

    Newton's method, with conjugate gradients so that no n-by-n matrix is formed.
    """
    slates = table.slates
    n = table.slates.n_items
    scale = table.totals.sum()
    counts = table.counts / scale
    totals = table.totals / scale
    ridge = 2 * alpha / scale + _LEAST_RIDGE

    def loss(u: Floats) -> float:
        return float(0.5 * ridge * (u * u).sum() - (counts * log_logit(slates, u)).sum())

    u = np.zeros(n)
    for _ in range(_NEWTON_STEPS):
        p = np.exp(log_logit(slates, u))
        probabilities = sparse.csr_array((p, slates.items, slates.indptr), (slates.n_slates, n))
        expected = probabilities.T @ totals
        gradient = expected - np.bincount(slates.items, counts, n) + ridge * u
        hessian = LinearOperator(
            (n, n),
            lambda v, c=probabilities, e=expected: (e + ridge) * v - c.T @ (totals * (c @ v)),
        )
        diagonal = np.bincount(slates.items, totals[slates.slate_of] * p * (1 - p), n) + ridge
        gradient -= gradient.mean()
        scaling = sparse.diags_array(1 / diagonal)
        step = cg(hessian, -gradient, rtol=_CG_TOLERANCE, maxiter=_CG_STEPS, M=scaling)[0]
        step -= step.mean()
        step *= min(1.0, _LONGEST_STEP / max(np.abs(step).max(), TINY))
        value = loss(u)
        slope = (gradient * step).sum()
        if not slope < -_FLAT_SLOPE:
            break
        length = 1.0
        while (
            length > _SHORTEST_LENGTH
            and loss(u + length * step) > value + ARMIJO * length * slope + _VALUE_NOISE
        ):
            length /= 2
        u = u + length * step
        if length * np.abs(step).max() < _SETTLED_STEP or time.perf_counter() > deadline:
            break
    return u - u.mean()
