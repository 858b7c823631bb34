"""Put one question to many models, and line up the answers."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.pipeline import Pipeline

from skrum._core.arrays import Floats
from skrum._core.runtime.budget import Budget

_TASKS_PER_WORKER = 4  # In one round.


@dataclass(frozen=True, eq=False)
class Question:
    """A user's function, the fitted estimator that it was put to, and what it answered."""

    function: Callable[[Any], Any]
    estimator: Any
    estimate: Any

    def ask(self, last_step: Any) -> Floats:
        """Return the flat answer of the estimator with another last step."""
        try:
            return self.flat(self.function(_with_last_step(self.estimator, last_step)))
        except ValueError as error:
            raise ValueError(
                "The question has no answer on some of the models that the data allow, so it has "
                f"no interval. One of them gave this error: {error}"
            ) from error

    def flat(self, answer: Any) -> Floats:
        # An answer that is sorted by its values comes in another order each time.
        if isinstance(self.estimate, pd.Series | pd.DataFrame):
            answer = answer.reindex_like(self.estimate)
        try:
            values = np.asarray(answer, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(
                "question must return a number, or an array, Series or DataFrame of numbers; got "
                f"{answer!r:.80}. From a result, return one field, such as its revenue."
            ) from None
        if values.shape != np.shape(self.estimate):
            raise ValueError(f"the answer's shape changed to {values.shape}.")
        return values.ravel()

    def shaped(self, values: Floats) -> Any:
        """Undo `flat`."""
        estimate = self.estimate
        values = values.reshape(np.shape(estimate))
        if isinstance(estimate, pd.DataFrame):
            return pd.DataFrame(values, estimate.index, estimate.columns)
        if isinstance(estimate, pd.Series):
            return pd.Series(values, estimate.index, name=estimate.name)
        return values if values.ndim else float(values)


def answers_of(
    task: Callable[[Any, float], Floats | None],
    inputs: Iterable[Any],
    n_jobs: int | None,
    budget: Budget,
) -> list[Floats]:
    """Run `task` on each input and the time of day by which to end. It returns None if it is late.

    Tasks go in rounds, so that progress shows and time is kept on every joblib backend.
    """
    answers: list[Floats] = []
    inputs = iter(inputs)
    n_workers = effective_n_jobs(n_jobs)
    size = 1 if n_workers == 1 else _TASKS_PER_WORKER * n_workers
    # Threads share the warning filters, so those are put back here too.
    with Parallel(n_jobs=n_jobs) as parallel, warnings.catch_warnings():
        while (batch := list(islice(inputs, size))) and not budget.is_spent():
            end = budget.end_time_of_day
            results = parallel(delayed(_quietly)(task, each, end) for each in batch)
            answers += [result for result in results if result is not None]
            budget.report(n_steps=len(batch))
    return answers


def _quietly(task: Callable[[Any, float], Floats | None], value: Any, end: float) -> Floats | None:
    """The user has had the warnings once, from their own model."""
    if Budget.until(end).is_spent():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return task(value, end)


def _with_last_step(estimator: Any, last_step: Any) -> Any:
    if hasattr(estimator, "best_estimator_"):
        twin = copy.copy(estimator)
        twin.best_estimator_ = _with_last_step(estimator.best_estimator_, last_step)
        return twin
    if isinstance(estimator, Pipeline):
        *front, (name, last) = estimator.steps
        return Pipeline([*front, (name, _with_last_step(last, last_step))])
    return last_step
