"""What the data leave open about a slate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skrum._core.checks import check_number, check_option
from skrum._core.numerics import highs
from skrum._core.slates import Slates
from skrum._decisions.arguments import item_indices
from skrum._decisions.bounds.whole_lp import whole_flow_lp
from skrum._input.choices import read_data
from skrum._lattice import kernels
from skrum._lattice.lattice import Lattice
from skrum._losses.l1 import L1Loss
from skrum.solvers._choice import resolve
from skrum.solvers._run import Run

MAX_BOUNDED_ITEMS = 11
_SIMPLEX_ITEMS = 7


def probability_bounds(
    X: Any,
    y: Any,
    slate: Any,
    *,
    slack: float = 0.0,
    sample_weight: Any = None,
    slate_weighting: str = "uniform",
    input_format: str = "auto",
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

    Returns
    -------
    DataFrame of shape (len(slate), 2)
        ``lower`` and ``upper`` for each item of `slate`.
    """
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
    table = observations.table()
    loss = L1Loss(table, slate_weighting == "count")
    run = Run(loss, tol=1e-9)
    resolve("flow", "exact", loss, run.tol).solve(run)
    max_error = run.error + slack + 1e-10  # At least the optimum plus slack, so bounds stay valid.

    solver = "simplex" if len(classes) <= _SIMPLEX_ITEMS else "ipx"
    model = whole_flow_lp(loss, max_error, solver=solver)
    lattice, target = Lattice(table.slates), Lattice(Slates.from_lists([items], len(classes)))
    arcs = np.arange(lattice.table.size, dtype=np.int32)
    least = np.empty(1 << lattice.n_bits)

    def proven_minimum(item: int, sign: float) -> float:
        """Bound ``sign * P(item)`` from below by weak duality, with the LP's duals."""
        objective = target.arc_costs(sign * (target.slates.items == item))
        highs.check(model.changeColsCost(len(arcs), arcs, objective.ravel()))
        if not highs.solve(model):
            raise RuntimeError("HiGHS could not solve the bounding LP. Try a slack above 1e-6.")
        duals = np.array(model.getSolution().row_dual)
        price = max(-duals[-1] * table.slates.n_slates, 0.0)  # Of a unit of error.
        box = price * loss.pair_weights
        dual = np.clip(box - duals[: table.slates.n_pairs], -box, box)
        kernels.least_costs_below(lattice.arc_costs(dual) + objective, least)
        return loss.bound(dual, least[-1]) - price * max_error - 1e-12 * (1 + price)

    bounds = [(proven_minimum(item, 1.0), -proven_minimum(item, -1.0)) for item in items]
    return pd.DataFrame(np.clip(bounds, 0, 1), index=classes[items], columns=["lower", "upper"])
