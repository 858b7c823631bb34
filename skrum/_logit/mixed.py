"""Fit the mixed logit, and choose its penalties on held-out people."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import partial
from itertools import islice, product

import numpy as np

from skrum._core.arrays import Floats, deal_counts
from skrum._core.budget import Budget
from skrum._core.numerics.lbfgs import descend
from skrum._logit.panel import Panel, PanelLikelihood
from skrum._logit.parameters import Parameters, Penalties
from skrum._models.basis import Encoded
from skrum._models.latent_class import LatentClassLogit

DEFAULT_PENALTIES = Penalties(alpha=60.0, shapes=2.0, context=15.0)  # Good on three public surveys.
_FACTORS = Penalties(alpha=3.0, shapes=5.0, context=3.0)  # The steps of the search.
# In each direction; a step must gain this many held-out nats.
_MOST_STEPS = 6
_LEAST_GAIN = 2.0

# The panel likelihood alone lets context terms serve known people at the cost of new ones. So with
# attributes or context, this share of the objective is the likelihood of each choice by itself.
_POOLED = 0.3
_NUDGE = 0.1  # Equal components are a stationary point, so they are moved this far apart.
# Larger data validate on fewer folds.
_N_FOLDS = 5
_PAIRS_IN_ALL_FOLDS = 100_000
_TRIAL_EVALUATIONS = 70  # By then the held-out loss has all but settled.
_FINAL_EVALUATIONS = (60, 1000)  # Least and most. Components are slow to part at first.
# A fit ends once so many evaluations gain less for each choice.
_WINDOW = 20
_SETTLED = 3e-4
_FINAL_TIME_SHARE = 0.4


class MixedFit:
    """The penalised likelihood of one data set, for any counts of its people."""

    def __init__(
        self,
        panel: Panel,
        parameters: Parameters,
        n_threads: int,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.panel = panel
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        basis = parameters.basis
        self.likelihood = PanelLikelihood(panel, basis, parameters.n_components, n_threads)
        self.curvatures = parameters.curvatures(panel)
        self.box = parameters.box()
        self.pooled = _POOLED if len(basis.knots) or len(basis.n_levels) else 0.0
        self.seed = rng.integers(2**63)
        self.is_converged = True

    def fit(self, penalties: Penalties) -> LatentClassLogit:
        """Return the tastes of all the people."""
        least, most = _FINAL_EVALUATIONS
        enough = _SETTLED * self.panel.slate_weights.sum()
        values = []
        for point in islice(self._descend(self.panel.counts, penalties), most):
            values.append(point[1])
            self.budget.report(f"fitting, objective={point[1]:.6g}")
            if len(values) >= least and values[-_WINDOW] - values[-1] < enough:
                break
        self.is_converged = len(values) < most
        return _tidied(
            self.parameters.logit(point[0]), self.likelihood.encoded, self.panel.slate_weights
        )

    def choose(
        self, start: Penalties, free: list[str]
    ) -> tuple[Penalties, list[tuple[float, ...]]]:
        """Move each `free` penalty in turn while that helps. Return the best, and all tried."""
        splits = self._splits() if free else []
        if not splits:
            return start, []
        with self.budget.share(1 - _FINAL_TIME_SHARE):
            best = start
            losses = {start: self._held_out_loss(start, splits)}
            for name, way in product(free, (1, -1)):
                if getattr(best, name) != getattr(start, name):
                    continue  # The other direction has already helped.
                for _ in range(_MOST_STEPS):
                    trial = replace(
                        best, **{name: getattr(best, name) * getattr(_FACTORS, name) ** way}
                    )
                    losses[trial] = self._held_out_loss(trial, splits)
                    if not losses[trial] < losses[best] - _LEAST_GAIN:
                        break
                    best = trial
        size = sum((test[self.panel.person] * self.panel.weights).sum() for _, test in splits)
        return best, [(*astuple(p), loss / size) for p, loss in losses.items() if loss < math.inf]

    def objective(self, x: Floats, counts: Floats, ridges: Floats) -> tuple[float, Floats]:
        """Return the penalised loss at `x`, and its gradient."""
        logit = self.parameters.logit(x)
        (panels, rows), parts = self.likelihood.loss(logit, counts, self.pooled)
        value = (1 - self.pooled) * panels + self.pooled * rows + (ridges * x * x).sum() / 2
        return value, self.parameters.gradient(x, logit, parts) + ridges * x

    def _splits(self) -> list[tuple[Floats, Floats]]:
        """Return the people's counts in the training and the test part of some folds."""
        counts = self.panel.counts
        n_pairs = self.panel.situations.slates.n_pairs
        if (counts == 1).all():
            folds = np.eye(_N_FOLDS)[:, self.rng.permutation(len(counts)) % _N_FOLDS]
        else:
            folds = deal_counts(counts, _N_FOLDS, self.rng)
        splits = [(np.maximum(counts - test, 0.0), np.ascontiguousarray(test)) for test in folds]
        splits = [(train, test) for train, test in splits if train.any() and test.any()]
        return splits[: max(1, _PAIRS_IN_ALL_FOLDS // n_pairs)]

    def _held_out_loss(self, penalties: Penalties, splits: list[tuple[Floats, Floats]]) -> float:
        """Return the held-out people's loss in nats, or infinity if time runs out.

        Every trial starts afresh: from warm starts, later trials won by having had more steps.
        """
        loss = 0.0
        for train, test in splits:
            if self.budget.is_spent():
                break
            x = deque(islice(self._descend(train, penalties), _TRIAL_EVALUATIONS), 1)[0][0]
            panels, rows = self.likelihood.loss(self.parameters.logit(x), test, 0.0)[0]
            loss += (1 - self.pooled) * panels + self.pooled * rows
            self.budget.report(f"validating alpha={penalties.alpha:.3g}")
        return math.inf if self.budget.is_spent() else loss

    def _descend(
        self, counts: Floats, penalties: Penalties
    ) -> Iterator[tuple[Floats, float, Floats]]:
        """Yield better and better points while there is time."""
        ridges = self.parameters.ridges(penalties)
        start = np.zeros(self.parameters.ends[-1])
        own = self.parameters.split(start)["own"][:-1]
        if own.shape[1] > 1:
            own += _NUDGE * np.random.default_rng(self.seed).standard_normal(own.shape)
        objective = partial(self.objective, counts=counts, ridges=ridges)
        for point in descend(objective, start, self.box, self.curvatures + ridges):
            yield point
            if self.budget.is_spent():
                return


def _tidied(logit: LatentClassLogit, encoded: Encoded, weights: Floats) -> LatentClassLogit:
    """Sort the components, and move each context column's mean effect into them.

    A row of zeros in the context table, as for a level never seen, is then an average one.
    """
    context = logit.context.copy()
    order = np.argsort(-logit.weights, kind="stable")
    own = logit.own[:, order]
    starts = logit.basis.context_starts
    for column, (rows, fractions) in enumerate(zip(encoded.rows.T, encoded.fractions.T)):
        uses = np.bincount(rows, weights * (1 - fractions), len(context))
        uses += np.bincount(rows + 1, weights * fractions, len(context))
        mean = (uses[:, None] * context).sum(axis=0) / weights.sum()
        context[starts[column] : starts[column + 1]] -= mean
        own += mean[:, None]
    return replace(logit, context=context, own=own, weights=logit.weights[order])
