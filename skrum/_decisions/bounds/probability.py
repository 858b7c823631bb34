"""What the data leave open about a slate."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skrum._core.arrays import Ints
from skrum._core.checks import check_number, check_option, warn
from skrum._core.numerics import highs
from skrum._core.runtime.blas import one_blas_thread
from skrum._core.runtime.budget import Budget
from skrum._core.slates import Slates
from skrum._decisions.arguments import item_indices
from skrum._decisions.bounds.whole_lp import whole_flow_lp
from skrum._input.choices import read_data
from skrum._lattice.listed import lattice_of
from skrum._losses.l1 import L1Loss
from skrum.solvers._choice import resolve
from skrum.solvers._run import ROUNDING, Run

MAX_BOUNDED_ITEMS = 11
_SIMPLEX_ITEMS = 7  # Beyond, HiGHS's interior-point method is quicker.
_FIT_TOL = 1e-9
_FIT_TIME_SHARE = 0.3
_ERROR_MARGIN = 1e-10  # Keeps the LP feasible at the optimum itself.


def probability_bounds(
    X: Any,
    y: Any,
    slate: Any,
    *,
    slack: float = 0.0,
    sample_weight: Any = None,
    slate_weighting: str = "uniform",
    input_format: str = "auto",
    max_time: float | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Return the least and greatest probability of each item on `slate`, over all RUMs that fit.

    A RUM fits if its mean l1 error is within `slack` of the least possible. The bounds are
    proven: no such RUM lies outside them. They show what the slates in the data cannot tell;
    they are not confidence intervals. The data may have up to 11 items.

    Parameters
    ----------
    X, y
        Slates and winners. See :doc:`/data`.
    slate : list of labels
        The slate in question, seen or not.
    slack : float, default=0.0
        How much worse than the best a RUM may fit. Raise it to allow for sampling noise.
    sample_weight, slate_weighting, input_format
        As in :class:`RUMClassifier`.
    max_time : float, default=None
        Most seconds. Bounds that are cut short are still proven but wider, down to 0 and 1, and a
        warning says so.
    verbose : int, default=0
        Above 0, show a progress bar.

    Returns
    -------
    DataFrame of shape (len(slate), 2)
        ``lower`` and ``upper`` for each item of `slate`.

    Examples
    --------
    >>> from skrum import probability_bounds
    >>> X, y = [["a", "b"], ["a", "b"], ["a", "c"], ["a", "c"]], ["a", "b", "a", "c"]
    >>> bounds = probability_bounds(X, y, ["a", "b", "c"], sample_weight=[7, 3, 6, 4])
    >>> bounds.loc["a"].round(3).tolist()
    [0.3, 0.6]

    References
    ----------
    Farias, Jagabathula and Shah (2013), "A nonparametric approach to modeling choice with limited
    data".
    """
    budget = Budget(max_time, verbose, "probability_bounds")
    check_number("slack", slack)
    check_option("slate_weighting", slate_weighting, ["uniform", "count"])
    observations = read_data(X, y, sample_weight, input_format)
    classes = observations.offers.labels
    if len(classes) > MAX_BOUNDED_ITEMS:
        raise ValueError(
            f"probability_bounds handles at most {MAX_BOUNDED_ITEMS} items, and the data has "
            f"{len(classes)}. Keep only the slates within {MAX_BOUNDED_ITEMS} items of interest."
        )

    items = item_indices("slate", slate, classes)
    if not len(items):
        raise ValueError("slate is empty. List one or more items.")

    loss = L1Loss(observations.table(), slate_weighting == "count")
    bounds = np.tile([0.0, 1.0], (len(items), 1))
    with budget, one_blas_thread():
        question = _Question(loss, items, slack, budget)
        for (row, item), (column, sign) in product(enumerate(items), enumerate((1.0, -1.0))):
            if not budget.is_spent():
                bounds[row, column] = sign * question.proven_minimum(item, sign)
                budget.report(f"{2 * row + column + 1} of {bounds.size} bounds")

    if budget.was_cut:
        warn(
            f"probability_bounds reached max_time={max_time}. Its bounds are proven, but wider "
            "than they need be. Raise max_time.",
            ConvergenceWarning,
        )
    return pd.DataFrame(np.clip(bounds, 0, 1), index=classes[items], columns=["lower", "upper"])


class _Question:
    """The LP over all RUMs whose error is within a slack of the least."""

    def __init__(self, loss: L1Loss, items: Ints, slack: float, budget: Budget) -> None:
        self.loss = loss
        self.budget = budget
        slates = loss.table.slates
        with budget.share(_FIT_TIME_SHARE):
            run = Run(loss, _FIT_TOL, budget)
            resolve("flow", "exact", loss, run.tol).solve(run)
        budget.was_cut &= not run.converged

        # No less than the optimum plus the slack, so the bounds stay valid.
        self.max_error = run.error + slack + _ERROR_MARGIN
        solver = "simplex" if slates.n_items <= _SIMPLEX_ITEMS else "ipx"
        self.model = whole_flow_lp(loss, self.max_error, solver=solver)
        self.lattice = lattice_of(slates)
        self.target = lattice_of(Slates.from_lists([items], slates.n_items))

    def proven_minimum(self, item: int, sign: float) -> float:
        """Bound ``sign * P(item)`` from below by weak duality, with the LP's duals.

        For a price t >= 0 on the error and any dual with ``|w| <= t c``, every RUM within the cap
        has ``sign * P >= (the least of sign * wins + cost under w) - w.D - t * max_error``.
        """
        model = self.model
        loss = self.loss
        slates = self.loss.table.slates
        objective = self.target.arc_costs(sign * (self.target.slates.items == item))
        arcs = np.arange(objective.size, dtype=np.int32)
        highs.check(model.changeColsCost(len(arcs), arcs, objective.ravel()))
        if not highs.solve(model, self.budget.left):
            if not highs.ran_out_of_time(model):
                raise RuntimeError("HiGHS could not solve the bounding LP. Try a slack above 1e-6.")
            self.budget.was_cut = True

        # Any duals give a valid bound, so those of an unfinished solve serve too.
        duals = np.array(model.getSolution().row_dual)
        if len(duals) <= slates.n_pairs or not np.isfinite(duals).all():
            return -1.0
        price = max(-duals[-1] * slates.n_slates, 0.0)  # Of a unit of error.
        box = price * loss.pair_weights
        dual = np.clip(box - duals[: slates.n_pairs], -box, box)
        least = loss.bound(dual, self.lattice.least_cost(dual, objective))
        return least - price * self.max_error - ROUNDING * (1 + price)
