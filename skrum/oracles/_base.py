"""What an oracle is asked, and what it answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import Slates
from skrum._core.winners import group_rankings, ranking_costs


@dataclass(frozen=True, eq=False)
class OracleRequest:
    """One question to an oracle. An oracle must heed `slates` and `costs`, and may ignore the rest.

    Attributes
    ----------
    slates : Slates
        The distinct slates. They stay the same throughout a fit.
    costs : ndarray of shape (n_pairs,)
        What a ranking pays, of either sign, for each (slate, item) pair that it wins.
    n_rankings : int
        How many rankings the solver can use.
    threshold : float
        Any ranking that costs less than this helps the solver.
    hints : ndarray of shape (n_hints, n_items) or None
        Good rankings to start a search from.
    rng : numpy.random.Generator
        The source of randomness, derived from the estimator's ``random_state``.
    n_threads : int
        How many threads the oracle may use.
    deadline : float
        The value of :func:`time.perf_counter` at which the fit's time is up.
    workspace : dict
        Kept from call to call within a fit, for whatever depends on `slates` alone.

    Examples
    --------
    >>> import numpy as np
    >>> from skrum.oracles import OracleRequest, Slates
    >>> request = OracleRequest(Slates.from_lists([[0, 1]], 2), costs=np.array([3.0, 1.0]))
    >>> request.cost_of([[0, 1], [1, 0]]).tolist()
    [3.0, 1.0]
    """

    slates: Slates
    costs: Floats
    n_rankings: int = 1
    threshold: float = -math.inf
    hints: Ints | None = None
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    n_threads: int = 1
    deadline: float = math.inf
    workspace: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        costs = np.ascontiguousarray(self.costs, dtype=np.float64)
        if costs.shape != (self.slates.n_pairs,) or not np.isfinite(costs).all():
            raise ValueError(
                f"costs must hold one finite number for each of the {self.slates.n_pairs} "
                f"(slate, item) pairs; it has shape {costs.shape}."
            )
        object.__setattr__(self, "costs", costs)

    def cost_of(self, rankings: Any) -> Floats:
        """Return the cost of each row of `rankings`, which list all items, best first."""
        rankings = np.atleast_2d(rankings)
        n_items = self.slates.n_items
        if (
            rankings.dtype.kind not in "iu"
            or rankings.shape[1:] != (n_items,)
            or not len(rankings)
            or (np.sort(rankings) != np.arange(n_items)).any()
        ):
            raise ValueError(
                f"Expected one or more rankings, each listing the integers 0 to {n_items - 1} "
                f"once, best first; got {rankings!r}."
            )
        return ranking_costs(self.slates, self.costs, rankings)


@dataclass(frozen=True, eq=False)
class OracleResult:
    """An oracle's answer.

    Attributes
    ----------
    rankings : array-like of shape (n_found, n_items)
        One or more rankings of all item indices, best item first.
    lower_bound : float or None
        A *proven* lower bound on the cost of every ranking, or None. It becomes the fit's
        certificate, so never put an estimate here.

    Examples
    --------
    >>> import numpy as np
    >>> from skrum.oracles import ExactOracle, OracleRequest, Slates
    >>> request = OracleRequest(Slates.from_lists([[0, 1]], 2), costs=np.array([3.0, 1.0]))
    >>> result = ExactOracle().find(request)
    >>> result.rankings[0].tolist(), result.lower_bound
    ([1, 0], 1.0)
    """

    rankings: Any
    lower_bound: float | None = None


class BaseOracle(BaseEstimator, ABC):
    """Base class of oracles. Store settings in ``__init__`` and implement :meth:`find`.

    See :doc:`/oracles` for an example.

    Examples
    --------
    >>> from skrum.oracles import BaseOracle, OracleResult
    >>> class RandomOracle(BaseOracle):
    ...     def find(self, request):
    ...         return OracleResult(request.rng.permutation(request.slates.n_items)[None])
    """

    @abstractmethod
    def find(self, request: OracleRequest) -> OracleResult:
        """Return cheap rankings for `request`, with a bound if one is proven."""

    def _check(self, slates: Slates) -> None:
        """Refuse bad settings or too large a problem, before any work is done."""


def check_oracle(oracle: BaseOracle, slates: Slates) -> None:
    """Let `oracle` refuse its settings or the problem's size."""
    oracle._check(slates)


def cheapest_distinct(rankings: Ints, costs: Floats, count: int) -> Ints:
    """Return the `count` cheapest different rankings, cheapest first."""
    first = group_rankings(rankings)[0]
    return rankings[first[np.argsort(costs[first], kind="stable")[:count]]]
