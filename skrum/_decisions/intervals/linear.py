"""Intervals from a normal distribution of the parameters, by the delta method.

With L L' the covariance of P parameters and g the answer's gradient, the answer has the variance
``|L'g|**2``. For K orthonormal directions q, drawn at random, that is estimated by

    P / K * sum over q of (the answer's slope along L q)**2,

which is exact if K = P. Each slope takes one question. An answer that moves in steps, such as a
rank, has no slope, so its limits are quantiles over models drawn from the distribution.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri, stdtrit

from skrum._core.arrays import Floats
from skrum._core.checks import warn
from skrum._core.runtime.budget import Budget
from skrum._decisions.intervals.questions import Question, answers_of
from skrum._decisions.intervals.resampling import n_draws_for, quantile_limits
from skrum._estimators.logits.featured import Approximation

_STEP = 0.01  # In deviations.
_LEAST_DIRECTIONS = 5
_SCOUTS = 20  # If so many drawn models move no stuck answer, those are constant.
_MOST_DRIFT = 4.0  # In standard errors.
_ROUNDING = 1e-6  # Relative.


def linear_limits(
    question: Question,
    approximation: Approximation,
    level: float,
    n_jobs: int | None,
    budget: Budget,
    rng: np.random.Generator,
) -> Floats:
    """Return the lower and the upper limits (rows), or NaN if time is too short."""
    root, model_at, most_directions = approximation
    n_parameters = root.shape[1]
    estimate = question.flat(question.estimate)

    def answers_at(shifts: Iterable[Floats]) -> list[Floats]:
        return answers_of(
            lambda model, _: question.ask(model), map(model_at, shifts), n_jobs, budget
        )

    # Each step is as long as a typical draw, times `_STEP`.
    normal = rng.standard_normal((n_parameters, min(n_parameters, most_directions)))
    steps = _STEP * np.sqrt(n_parameters) * (root @ np.linalg.qr(normal)[0]).T
    answers = answers_at([np.zeros(len(root)), *steps])
    n_directions = len(answers) - 1
    if n_directions < min(n_parameters, _LEAST_DIRECTIONS):
        return np.full((2, len(estimate)), np.nan)
    centre = answers[0]
    slopes = (np.array(answers[1:]) - centre) / _STEP
    errors = np.sqrt((slopes**2).mean(axis=0))

    # Student's distribution allows for errors that are themselves estimated.
    tail = (1 + level) / 2
    factor = ndtri(tail) if n_directions == n_parameters else stdtrit(n_directions, tail)
    limits = estimate + factor * errors * np.array([[-1], [1]])

    # Ranks that start tied move at every step, but stay whole or half numbers.
    is_stuck = (slopes == 0).any(axis=0) | (np.array(answers) % 0.5 == 0).all(axis=0)
    if is_stuck.any():
        shifts = rng.standard_normal((n_draws_for(level), n_parameters)) @ root.T
        draws = answers_at(shifts[:_SCOUTS])
        if len(draws) < _SCOUTS or (np.array(draws) != centre)[:, is_stuck].any():
            draws += answers_at(shifts[_SCOUTS:])
            limits[:, is_stuck] = quantile_limits(estimate, draws, level)[:, is_stuck]

    drift = np.abs(centre - estimate) - _MOST_DRIFT * errors - _ROUNDING * np.abs(estimate)
    if (drift[~is_stuck] > 0).any():
        warn(
            "A fit to X and y gives another answer than the estimator does, so the intervals may "
            "be wrong. Pass the data, weights and groups that it was fitted on."
        )
    return limits
