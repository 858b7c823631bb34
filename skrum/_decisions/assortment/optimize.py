"""The slate with the highest expected revenue."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrum._core.arrays import Floats
from skrum._core.checks import check_integer, check_number, warn
from skrum._core.slates import slate_sums, slates_of_sizes
from skrum._decisions.arguments import item_indices
from skrum._decisions.assortment.mip import Problem, best_for_rankings
from skrum._estimators.interface import fitted_rum
from skrum._input.labels import Labels, show
from skrum._models.base import ChoiceModel
from skrum._models.logit import LogitMixture
from skrum._models.rankings import Mixture, as_rankings

_ENUMERATED_ITEMS = 16
_SLATES_PER_BATCH = 1 << 16
_SAMPLED_RANKINGS = 1000


@dataclass(frozen=True)
class AssortmentResult:
    """The outcome of :func:`optimize_assortment`.

    Attributes
    ----------
    items : list
        The labels to offer, sorted, without the outside option.
    revenue : float
        The expected revenue of one choice, computed from the model.
    gap : float
        ``(upper_bound - revenue)`` as a fraction of the larger of their sizes; 0 if optimal.
    upper_bound : float
        No allowed assortment earns more under the model.
    """

    items: list[Any]
    revenue: float
    gap: float
    upper_bound: float


def optimize_assortment(
    model: Any,
    revenues: Any,
    max_size: int | None = None,
    required: Any = (),
    forbidden: Any = (),
    outside_option: Any = None,
    *,
    tol: float = 1e-6,
    max_time: float = 60.0,
) -> AssortmentResult:
    """Find the slate with the highest expected revenue. See :doc:`/decisions`.

    Parameters
    ----------
    model : fitted RUMClassifier, ShrunkRUMClassifier or MNLClassifier
        A pipeline or search that ends in one works too.
    revenues : dict or Series
        What each item earns when it is chosen. Forbidden items need no entry, nor does the
        outside option, which earns 0 by default.
    max_size : int, default=None
        The most items to offer, not counting the outside option.
    required, forbidden : lists of labels, default=()
        Items that must be, or must not be, offered.
    outside_option : label, default=None
        The item that stands for buying nothing; it is always on offer. Without one everybody
        buys, so unless items are required the dearest item alone is best.
    tol : float, default=1e-6
        Stop once the gap is at most this.
    max_time : float, default=60.0
        Seconds after which to return the best assortment so far, with its gap.

    Returns
    -------
    AssortmentResult
        With ``items``, ``revenue``, ``gap`` and ``upper_bound``.
    """
    check_number("tol", tol)
    check_number("max_time", max_time, positive=True)
    deadline = time.perf_counter() + max_time
    classes, rum = fitted_rum(model)

    def mask(name: str, labels: Any) -> Any:
        return np.isin(np.arange(len(classes)), item_indices(name, labels, classes))

    outside = mask("outside_option", [] if outside_option is None else [outside_option])
    forced, banned = mask("required", required) | outside, mask("forbidden", forbidden)
    if (forced & banned).any():
        raise ValueError(f"{show(classes[forced & banned])} must be offered, but are forbidden.")
    free = ~forced & ~banned
    room = int(free.sum())
    if max_size is not None:
        check_integer("max_size", max_size, 0)
        if max_size < (n_required := int((forced & ~outside).sum())):
            raise ValueError(f"max_size={max_size} is less than the {n_required} required items.")
        room = min(room, max_size - n_required)
    if not room and not forced.any():
        raise ValueError("Nothing can be offered. Raise max_size, or forbid fewer items.")
    values = _revenue_array(revenues, classes, ~banned & ~outside)
    problem = Problem(values, forced, free, room, tol, deadline)

    if outside_option is None:
        warn(
            "Without outside_option, the assortment assumes that everybody buys whatever is "
            "offered, so it drops all but the dearest items and its gap ignores lost customers. "
            "Read sales with read_long(no_purchase=..., market_share=... or customers=...), and "
            "pass that item as outside_option."
        )
    offered, bound = _search(rum, problem)
    revenue = float(_revenues_of(rum, values, offered[None])[0])
    bound = revenue if bound <= revenue + 1e-9 * abs(revenue) else float(bound)
    items = classes[offered & ~outside].tolist()
    return AssortmentResult(items, revenue, problem.gap(revenue, bound), bound)


def _search(rum: ChoiceModel, problem: Problem) -> tuple[Any, float]:
    """Return the best assortment found by the method that suits `rum`, and a proven bound."""
    if (rankings := rum.exact_rankings()) is not None:
        return best_for_rankings(Mixture(*rankings), problem)
    logits = rum.logit_components()
    if logits is not None and len(logits[1]) == 1:
        return _best_for_logit(logits[0][0], problem)
    if logits is None or problem.free.sum() <= _ENUMERATED_ITEMS:
        return _best_by_enumeration(rum, problem)
    return _best_for_logit_mixture(LogitMixture(*logits), problem)


def _revenue_array(revenues: Any, classes: Labels, needed: Any) -> Floats:
    if not hasattr(revenues, "items"):
        raise ValueError("revenues must map item labels to numbers: a dict or a pandas Series.")
    entries = list(revenues.items())
    indices = item_indices("revenues", [label for label, _ in entries], classes)
    values = np.zeros(len(classes))
    for index, (label, value) in zip(indices, entries):
        check_number(f"The revenue of {label!r}", value, -1e100, 1e100)
        values[index] = value
    if (missing := np.setdiff1d(np.flatnonzero(needed), indices)).size:
        raise ValueError(
            f"revenues lacks {show(classes[missing])}. Give each a revenue, forbid it, or name "
            "it as outside_option."
        )
    return values


def _revenues_of(rum: Any, revenues: Floats, offered: Any) -> Floats:
    """Return the expected revenue of each row of masks."""
    slates = slates_of_sizes(len(revenues), offered.sum(axis=1), np.nonzero(offered)[1])
    return slate_sums(slates, rum.probabilities(slates) * revenues[slates.items])


def _best_for_logit(utilities: Floats, problem: Problem) -> tuple[Any, float]:
    """Solve MNL exactly by Dinkelbach's method.

    An assortment beats the revenue z just if the sum of ``exp(u) * (r - z)`` over it is
    positive, and the largest terms maximise that sum.
    """
    strengths, free = np.exp(utilities - utilities.max()) + 1e-300, np.flatnonzero(problem.free)
    best, revenue = problem.forced, -np.inf
    level = problem.revenues[problem.forced | problem.free].min()
    while True:
        gains = (strengths * (problem.revenues - level))[free]
        order = np.argsort(-gains, kind="stable")[: problem.room]
        offered = problem.forced.copy()
        offered[free[order[gains[order] > 0]]] = True
        offered[free[order[:1]]] |= not offered.any()
        level = np.average(problem.revenues[offered], weights=strengths[offered])
        if level <= revenue:
            return best, revenue
        best, revenue = offered, level


def _best_by_enumeration(rum: Any, problem: Problem) -> tuple[Any, float]:
    """Try every allowed assortment."""
    free = np.flatnonzero(problem.free)
    best, revenue = problem.forced, -np.inf
    for start in range(0, 1 << len(free), _SLATES_PER_BATCH):
        if start and problem.time_left <= 0:
            return best, problem.revenues[problem.forced | problem.free].max()
        numbers = np.arange(start, min(start + _SLATES_PER_BATCH, 1 << len(free)))
        offered = np.tile(problem.forced, (len(numbers), 1))
        offered[:, free] = numbers[:, None] >> np.arange(len(free)) & 1
        offered = offered[(offered[:, free].sum(axis=1) <= problem.room) & offered.any(axis=1)]
        if (
            len(offered)
            and (earned := _revenues_of(rum, problem.revenues, offered)).max() > revenue
        ):
            best, revenue = offered[earned.argmax()], earned.max()
    return best, revenue


def _best_for_logit_mixture(rum: LogitMixture, problem: Problem) -> tuple[Any, float]:
    """Solve the MIP on rankings drawn from the mixture, then climb on the mixture itself.

    The draws prove nothing about the mixture. The bound lets each component have its own best
    assortment, so it is valid but often loose.
    """
    own_bests = [_best_for_logit(utilities, problem) for utilities in rum.utilities]
    bound = float(sum(weight * own[1] for weight, own in zip(rum.weights, own_bests)))
    sketch = replace(
        problem, tol=max(problem.tol, 0.02), deadline=problem.deadline - problem.time_left / 2
    )
    start = best_for_rankings(as_rankings(rum, _SAMPLED_RANKINGS), sketch)[0]
    candidates, revenue = np.array([start, *(own[0] for own in own_bests)]), -np.inf
    flips = np.eye(len(start), dtype=bool)[problem.free]
    while (earned := _revenues_of(rum, problem.revenues, candidates)).max() > revenue:
        best, revenue = candidates[earned.argmax()], earned.max()
        if problem.time_left <= 0:
            break
        moves = best ^ flips
        removals = moves[best[problem.free]]
        if len(removals) ** 2 * len(flips) < 2_000_000:  # Swaps too, while they are cheap.
            moves = np.vstack([moves, *(removal | flips for removal in removals)])
        allowed = (moves[:, problem.free].sum(axis=1) <= problem.room) & moves.any(axis=1)
        candidates = np.vstack([best, moves[allowed]])
    return best, bound
