"""Intervals by the bootstrap: fit again on groups or choices that are drawn with replacement.

A draw only changes the rows' weights. So every item stays known, even one that no drawn row offers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from skrum._core.arrays import Floats, Ints
from skrum._core.runtime.budget import Budget
from skrum._decisions.intervals.questions import Question
from skrum._estimators.shrunk import ShrunkRUMClassifier

_LEAST_DRAWS = 100
_DRAWS_PER_TAIL = 5
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A question, the fitted last step of its estimator, and the data that reached that step."""

    question: Question
    model: Any
    X: Any
    y: Any
    weights: Floats
    groups: Ints | None

    def answer(self, seed: int, end_time_of_day: float) -> Floats | None:
        """Return the answer after one draw, or None if time ran out in its fit."""
        budget = Budget.until(end_time_of_day)
        twin = clone(self.model)
        if isinstance(twin, ShrunkRUMClassifier):
            model = self.model
            twin.set_params(alpha=model.alpha_, base=model.base_, method=model.method_)

        settings = twin.get_params(deep=False)
        if "max_time" in settings and 0 < budget.left < (settings["max_time"] or math.inf):
            twin.set_params(max_time=budget.left)
        if settings.get("random_state", 0) is None:
            twin.set_params(random_state=seed)
        if settings.get("verbose"):
            twin.set_params(verbose=0)

        twin.fit(self.X, self.y, sample_weight=self._drawn_weights(np.random.default_rng(seed)))
        return None if budget.is_spent() else self.question.ask(twin)

    def _drawn_weights(self, rng: np.random.Generator) -> Floats:
        if self.groups is not None:
            used, group = np.unique(self.groups[self.weights > 0], return_inverse=True)
            times = np.zeros(len(self.weights))
            times[self.weights > 0] = rng.multinomial(len(used), [1 / len(used)] * len(used))[group]
            return self.weights * times

        # Weights are numbers of choices.
        total = self.weights.sum()
        n_choices = max(round(total), 1)
        return rng.multinomial(n_choices, self.weights / total) * (total / n_choices)


def n_draws_for(level: float) -> int:
    """Return a number of draws that leaves several beyond each limit."""
    return max(_LEAST_DRAWS, round(2 * _DRAWS_PER_TAIL / (1 - level)))


def quantile_limits(estimate: Floats, draws: list[Floats], level: float) -> Floats:
    """Return the lower and the upper limits (rows), or NaN if the draws are too few.

    The k-th least of n draws has a share k / (n + 1) below it, on average. The limits are draws
    themselves, so that those of a rank are ranks, and are widened to hold the estimate.
    """
    tail = (1 - level) / 2
    k = math.floor((len(draws) + 1) * tail + _ROUNDING)
    if k < 1:
        return np.full((2, len(estimate)), np.nan)
    ordered = np.sort(draws, axis=0)
    lower, upper = np.where(np.isnan(ordered).any(axis=0), np.nan, ordered[[k - 1, -k]])
    return np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])
