"""The record of a run, and checked calls to an oracle."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skrum._core.arrays import Fields, Floats, Ints
from skrum._core.table import SlateTable
from skrum._losses.base import Loss
from skrum._models.rankings import Mixture
from skrum._models.stored import stored_numbers
from skrum.oracles import BaseOracle, OracleRequest, OracleResult

ROUNDING = 1e-12  # Taken off every bound, to cover floating-point error in its sums.
_ORACLE_SLACK = 1e-9  # A bound may pass a known cost or error by this much, as rounding.


@dataclass(eq=False)
class Resume:
    """What lets a later run on the same problem go on from this one."""

    dual: Floats | None = None  # The one that proved the best bound.
    costs: Floats | None = None  # The smoothed dual's sum of steps,
    inverse_temperature: float = 0.0  # and the sum of their lengths.

    def dual_or(self, default: Floats) -> Floats:
        return default if self.dual is None else self.dual

    def to_arrays(self) -> Fields:
        arrays = {} if self.dual is None else {"state_dual": self.dual}
        if self.costs is not None:
            arrays |= {
                "state_costs": self.costs,
                "state_coldness": np.array([self.inverse_temperature]),
            }
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Fields, n_pairs: int) -> Resume:
        resume = cls()
        if "state_dual" in arrays:
            resume.dual = stored_numbers(arrays, "state_dual", n_pairs)
        if "state_costs" in arrays:
            resume.costs = stored_numbers(arrays, "state_costs", n_pairs)
            resume.inverse_temperature = float(stored_numbers(arrays, "state_coldness", 1)[0])
        return resume


@dataclass(eq=False)
class Run:
    """One fit's budget, and the best model and bound so far.

    Solvers report here as they go, so a run can be cut short at any moment. Models come in
    as rankings and bounds as duals: no figure is taken on a solver's word.
    """

    loss: Loss
    tol: float
    max_iter: float = math.inf
    deadline: float = math.inf
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    n_threads: int = 1
    on_iteration: Callable[[Run], None] | None = None
    on_round: Callable[[], None] | None = None  # Called by long work that counts no iterations.
    started: float = field(default_factory=time.perf_counter)
    resume: Resume = field(default_factory=Resume)
    best: tuple[float, Mixture | None] = (math.inf, None)
    proven: float = 0.0
    stopped_by_time: bool = False  # Set by a solver that stops early to finish by the deadline.
    weak_bound_reason: str | None = None  # Why no exact pass proved the bound.
    history: list[tuple[float, float, float]] = field(default_factory=list)
    oracle_workspace: dict[str, Any] = field(default_factory=dict)  # The oracle's own; opaque here.

    @property
    def table(self) -> SlateTable:
        return self.loss.table

    @property
    def error(self) -> float:
        return self.best[0]

    @property
    def mixture(self) -> Mixture:
        assert self.best[1] is not None
        return self.best[1]

    @property
    def lower_bound(self) -> float:
        if self.proven > self.error + _ORACLE_SLACK:
            raise RuntimeError(
                f"The proven bound {self.proven!r} is above a model's error, {self.error!r}. "
                "Unless your own oracle claims a wrong lower_bound, this is a bug in skrum: please "
                "report it."
            )
        return min(self.proven, self.error)

    @property
    def gap(self) -> float:
        return self.error - self.lower_bound

    @property
    def time_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def converged(self) -> bool:
        return self.gap <= max(self.tol, 2 * ROUNDING)

    @property
    def done(self) -> bool:
        return self.converged or len(self.history) >= self.max_iter or self.time_left <= 0

    def offer(self, mixture: Mixture) -> float:
        """Keep `mixture` if it is the best so far, and return its error."""
        error = self.loss.value(mixture.probabilities(self.table.slates))
        if error < self.error:
            self.best = (error, mixture)
        return error

    def keep_heaviest(self, count: int | None) -> None:
        """Cut the model down to its `count` heaviest rankings, though that makes it worse."""
        if count is not None and len(self.mixture) > count:
            heaviest = self.mixture.heaviest(count)
            self.best = (self.loss.value(heaviest.probabilities(self.table.slates)), heaviest)

    def offer_first_guess(self) -> None:
        """Offer the single ranking by mean share, so that there is always a model."""
        self.offer(Mixture.of(ranking_by_share(self.table)[None], np.ones(1)))
        self.prove_idle()

    def prove_idle(self) -> None:
        """Record the bound that holds for any model at all, RUM or not."""
        idle = self.loss.idle_dual
        least_cost = np.minimum.reduceat(idle, self.table.slates.indptr[:-1]).sum()
        self.proven = max(self.proven, self.loss.bound(idle, least_cost) - ROUNDING)

    def prove(self, dual: Floats, least_cost: float) -> None:
        """Record the bound from a clipped `dual`, under which no ranking is below `least_cost`."""
        bound = self.loss.bound(dual, least_cost) - ROUNDING
        if bound > self.proven:
            self.proven = bound
            self.resume.dual = dual.copy()

    def end_round(self) -> None:
        if self.on_round is not None:
            self.on_round()

    def end_iteration(self) -> None:
        self.history.append((time.perf_counter() - self.started, self.error, self.lower_bound))
        if self.on_iteration is not None:
            self.on_iteration(self)

    def request(self, costs: Floats, **advice: Any) -> OracleRequest:
        """Return the question that asks an oracle about `costs`."""
        return OracleRequest(
            self.table.slates,
            costs.copy(),
            rng=self.rng,
            n_threads=self.n_threads,
            deadline=self.deadline,
            workspace=self.oracle_workspace,
            **advice,
        )

    def ask(self, oracle: BaseOracle, dual: Floats, **advice: Any) -> tuple[Ints, Floats, bool]:
        """Price a clipped `dual`. Return rankings, their costs, and whether a bound came too."""
        request = self.request(dual, **advice)
        result = oracle.find(request)
        name = type(oracle).__name__
        if not isinstance(result, OracleResult):
            raise TypeError(f"{name}.find must return an OracleResult, got {result!r}.")
        request.costs[:] = dual  # The oracle may have written on them.
        try:
            costs = request.cost_of(result.rankings)
        except ValueError as error:
            raise ValueError(f"{name} returned bad rankings. {error}") from None
        if (bound := result.lower_bound) is not None:
            if (
                not bound <= costs.min() + _ORACLE_SLACK
                or self.loss.bound(dual, bound) > self.error + _ORACLE_SLACK
            ):
                raise ValueError(
                    f"{name} returned lower_bound={bound}, but a known ranking costs less. "
                    "Return None unless the bound is proven."
                )
            self.prove(dual, bound)
        return np.atleast_2d(result.rankings).astype(np.int32), costs, bound is not None


def ranking_by_share(table: SlateTable) -> Ints:
    """Return the items in order of their mean share, as a multiple of an equal one."""
    slates = table.slates
    lift = table.shares * slates.sizes[slates.slate_of]
    offers = np.bincount(slates.items, minlength=slates.n_items)
    merit = np.bincount(slates.items, lift, slates.n_items) / np.maximum(offers, 1)
    return np.argsort(-merit, kind="stable")
