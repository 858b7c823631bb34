"""The mixture method: MNL components shrunk toward their average."""

from __future__ import annotations

from itertools import islice

import numpy as np
from scipy.special import softmax

from skrum._core.arrays import Floats, Ints
from skrum._core.budget import Budget
from skrum._core.compute import kernel, run_split
from skrum._core.numerics.lbfgs import descend, symmetric_box
from skrum._core.table import SlateTable
from skrum._models.logit import LogitMixture, fit_logit
from skrum._shrinkage.bases import LOGIT_ALPHA
from skrum._shrinkage.path import PenaltyPath

_MAX_UTILITY = 150.0
_MIXTURE_EVALUATIONS = 150
# A solve ends once so many evaluations gain less, in nats.
_WINDOW = 20
_LEAST_GAIN = 0.01
_GRACE = 0.3  # Seconds past the deadline for MNL, without which there is no useful model.
_NUDGE = 0.02  # Equal components are a stationary point, so they are moved this far apart.
# Scale the steps: weights move slower than utilities.
_CURVATURE = 0.1
_WEIGHT_EXPOSURE = 10
_THREADED_PAIRS = 20_000  # On fewer, a hand-over between threads costs more than it saves.
_LEAST_PROBABILITY = 1e-100
_BLOCKS = 8  # Fixed shares of the slates, so that sums do not depend on the number of threads.


class MixturePath(PenaltyPath):
    """Minimise ``alpha * spread / 2 - log-likelihood`` over mixtures of MNL components.

    The spread is the components' mean squared distance from their average, in utilities and
    log-weight. No lattice is needed: a pass costs one operation for each pair and component.
    """

    def __init__(
        self,
        table: SlateTable,
        n_threads: int,
        n_components: int,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self.table = table
        self.rng = rng
        self.budget = budget
        self.n_threads = n_threads if table.slates.n_pairs > _THREADED_PAIRS else 1
        # A column for each component: its utilities, then its log-weight.
        start = np.append(fit_logit(table, LOGIT_ALPHA, budget.deadline + _GRACE), 0.0)
        self.parameters = np.tile(start[:, None], (1, n_components))
        slates = table.slates
        even_wins = (table.totals / slates.sizes)[slates.slate_of]
        exposure = np.bincount(slates.items, even_wins, slates.n_items)
        self.exposure = np.append(exposure, _WEIGHT_EXPOSURE * exposure.sum())

    def solve(self, alpha: float, final: bool = False) -> None:
        """Go on from the last solution toward a local optimum at `alpha`.

        A `final` solve is no more exact than the others: it is those that were validated.
        """
        shape = self.parameters.shape
        if self.budget.is_spent():
            return
        start = self.parameters + _NUDGE * self.rng.standard_normal(shape)
        curvature = np.repeat(_CURVATURE * self.exposure + alpha + 1.0, shape[1])
        points = descend(
            lambda x: self._objective(x.reshape(shape), alpha),
            start.ravel(),
            symmetric_box(start.size, _MAX_UTILITY),
            curvature,
        )
        values = []
        previous = self.parameters
        for x, value, _ in islice(points, _MIXTURE_EVALUATIONS):
            self.parameters = x.reshape(shape)
            values.append(value)
            is_settled = len(values) > _WINDOW and values[-_WINDOW] - value < _LEAST_GAIN
            if is_settled or self.budget.is_spent():
                break
        if (
            final and self.budget.left > 0 and self._objective(previous, alpha)[0] < value
        ):  # The nudge did harm.
            self.parameters = previous

    def model(self) -> LogitMixture:
        return LogitMixture(self.parameters[:-1].T.copy(), softmax(self.parameters[-1]))

    def _objective(self, parameters: Floats, alpha: float) -> tuple[float, Floats]:
        slates = self.table.slates
        n_components = parameters.shape[1]
        weights = softmax(parameters[-1])
        gradients = np.zeros((_BLOCKS, *parameters.shape))
        values = np.zeros(_BLOCKS)
        data = (slates.indptr, slates.items, self.table.counts)
        strengths = np.exp(parameters[:-1])
        run_split(_log_loss, _BLOCKS, self.n_threads, data, strengths, weights, values, gradients)
        gradient = gradients.sum(axis=0)
        gradient[-1] += self.table.totals.sum() * weights
        mean = parameters.mean(axis=1, keepdims=True)
        spread = parameters - mean
        gradient += (alpha * spread + 2 * LOGIT_ALPHA * mean) / n_components
        penalty = 0.5 * alpha * (spread**2).sum() / n_components + LOGIT_ALPHA * (mean**2).sum()
        return values.sum() + penalty, gradient.ravel()


@kernel
def _log_loss(
    start: int,
    stop: int,
    data: tuple[Ints, Ints, Floats],
    strengths: Floats,
    weights: Floats,
    values: Floats,
    gradients: Floats,
) -> None:
    """Add up minus the log-likelihood, and its gradient with unnormalised weights, by block."""
    indptr, items, counts = data
    n_slates = len(indptr) - 1
    size = len(weights)
    inverse = np.empty(size)
    scaled = np.empty(size)
    credit = np.empty(size)
    pulls = np.empty(len(strengths))
    for block in range(start, stop):
        gradient = gradients[block]
        for slate in range(n_slates * block // len(values), n_slates * (block + 1) // len(values)):
            first = indptr[slate]
            last = indptr[slate + 1]
            inverse[:] = 0.0
            for pair in range(first, last):
                item = np.uint32(items[pair])
                for c in range(size):
                    inverse[c] += strengths[item, c]
            for c in range(size):
                inverse[c] = 1.0 / inverse[c]
                scaled[c] = weights[c] * inverse[c]
                credit[c] = 0.0
            for pair in range(first, last):
                item = np.uint32(items[pair])
                pulls[item] = 0.0
                if counts[pair] > 0:
                    probability = _LEAST_PROBABILITY
                    for c in range(size):
                        probability += scaled[c] * strengths[item, c]
                    values[block] -= counts[pair] * np.log(probability)
                    pulls[item] = pull = counts[pair] / probability
                    for c in range(size):
                        credit[c] += pull * strengths[item, c] * inverse[c]
            for pair in range(first, last):
                item = np.uint32(items[pair])
                pull = pulls[item]
                for c in range(size):
                    gradient[item, c] += scaled[c] * strengths[item, c] * (credit[c] - pull)
            for c in range(size):
                gradient[-1, c] -= weights[c] * credit[c]
