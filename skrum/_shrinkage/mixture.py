"""The mixture method: MNL components shrunk toward their average.

Component c has the weight w[c] and the strengths ``s[j, c] = exp(utility)``. With V[c] the sum of
its strengths over a slate, item j wins with the probability
``P[j] = sum over c of w[c] s[j, c] / V[c]``. If j won N[j] times, c's *responsibility* for those
wins is ``r[j, c] = N[j] w[c] s[j, c] / V[c] / P[j]``. Minus the log-likelihood then has, in j's
utility in c, the slope

    s[j, c] / V[c] * (sum over the slate's items i of r[i, c]) - r[j, c].
"""

from __future__ import annotations

from itertools import islice

import numpy as np
from scipy.special import softmax

from skrum._core.arrays import Floats, Ints, sum_by
from skrum._core.numerics.lbfgs import Diagonal, descend, symmetric_box
from skrum._core.runtime.budget import Budget
from skrum._core.runtime.compute import kernel, run_split
from skrum._core.table import SlateTable
from skrum._logit.plain import fit_logit
from skrum._models.logit import LogitMixture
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
        with budget.reserving(-_GRACE):
            start = np.append(fit_logit(table, LOGIT_ALPHA, budget), 0.0)
        self.parameters = np.tile(start[:, None], (1, n_components))

        # A parameter's curvature grows with the wins that its item would have by chance.
        slates = table.slates
        even_wins = (table.totals / slates.sizes)[slates.slate_of]
        exposure = sum_by(slates.items, even_wins, slates.n_items)
        self.exposure = np.append(exposure, _WEIGHT_EXPOSURE * exposure.sum())

    def solve(self, alpha: float, final: bool = False) -> None:
        """Go on from the last solution toward a local optimum at `alpha`.

        A `final` solve is no more exact than the others: it is those that were validated.
        """
        if self.budget.is_spent():
            return
        previous = self.parameters
        shape = previous.shape
        start = previous + _NUDGE * self.rng.standard_normal(shape)
        curvature = np.repeat(_CURVATURE * self.exposure + alpha + 1.0, shape[1])
        inverse = Diagonal(curvature, symmetric_box(start.size, _MAX_UTILITY))
        points = descend(lambda x: self._objective(x.reshape(shape), alpha), start.ravel(), inverse)

        values = []
        for x, value, _ in islice(points, _MIXTURE_EVALUATIONS):
            self.parameters = x.reshape(shape)
            values.append(value)
            is_settled = len(values) > _WINDOW and values[-_WINDOW] - value < _LEAST_GAIN
            if is_settled or self.budget.is_spent():
                break

        # Where the components want to be equal, the nudge only did harm.
        if final and self.budget.left > 0 and self._objective(previous, alpha)[0] < value:
            self.parameters = previous

    def model(self) -> LogitMixture:
        return LogitMixture(self.parameters[:-1].T.copy(), softmax(self.parameters[-1]))

    def _objective(self, parameters: Floats, alpha: float) -> tuple[float, Floats]:
        slates = self.table.slates
        n_components = parameters.shape[1]
        strengths = np.exp(parameters[:-1])
        weights = softmax(parameters[-1])
        values = np.zeros(_BLOCKS)
        gradients = np.zeros((_BLOCKS, *parameters.shape))
        data = (slates.indptr, slates.items, self.table.counts)
        run_split(_log_loss, _BLOCKS, self.n_threads, *data, strengths, weights, values, gradients)
        gradient = gradients.sum(axis=0)
        gradient[-1] += self.table.totals.sum() * weights  # From the softmax's denominator.

        mean = parameters.mean(axis=1, keepdims=True)
        spread = parameters - mean
        gradient += (alpha * spread + 2 * LOGIT_ALPHA * mean) / n_components
        penalty = 0.5 * alpha * (spread**2).sum() / n_components + LOGIT_ALPHA * (mean**2).sum()
        return values.sum() + penalty, gradient.ravel()


@kernel
def _log_loss(
    start: int,
    stop: int,
    indptr: Ints,
    items: Ints,
    counts: Floats,
    strengths: Floats,
    weights: Floats,
    values: Floats,
    gradients: Floats,
) -> None:
    """Add up minus the log-likelihood, and its gradient with unnormalised weights, by block."""
    n_slates = len(indptr) - 1
    n_components = len(weights)
    inverse = np.empty(n_components)  # 1 / V
    scaled = np.empty(n_components)  # w / V
    responsibilities = np.empty(n_components)  # The sum of r over the slate, divided by w.
    ratios = np.empty(len(strengths))  # N / P
    for block in range(start, stop):
        gradient = gradients[block]
        for slate in range(n_slates * block // len(values), n_slates * (block + 1) // len(values)):
            first = indptr[slate]
            last = indptr[slate + 1]
            inverse[:] = 0.0
            for pair in range(first, last):
                item = np.uint32(items[pair])
                for c in range(n_components):
                    inverse[c] += strengths[item, c]
            for c in range(n_components):
                inverse[c] = 1.0 / inverse[c]
                scaled[c] = weights[c] * inverse[c]
                responsibilities[c] = 0.0

            # Only the items that won need their probabilities.
            for pair in range(first, last):
                item = np.uint32(items[pair])
                ratios[item] = 0.0
                if counts[pair] > 0:
                    probability = _LEAST_PROBABILITY
                    for c in range(n_components):
                        probability += scaled[c] * strengths[item, c]
                    values[block] -= counts[pair] * np.log(probability)
                    ratio = counts[pair] / probability
                    ratios[item] = ratio
                    for c in range(n_components):
                        responsibilities[c] += ratio * strengths[item, c] * inverse[c]

            for pair in range(first, last):
                item = np.uint32(items[pair])
                ratio = ratios[item]
                for c in range(n_components):
                    gradient[item, c] += (
                        scaled[c] * strengths[item, c] * (responsibilities[c] - ratio)
                    )
            for c in range(n_components):
                gradient[-1, c] -= weights[c] * responsibilities[c]
