"""From the ``solver`` and ``oracle`` settings to the objects that do the work."""

from __future__ import annotations

import copy
from typing import Any

from skrum._core.lattice import MAX_ITEMS
from skrum._core.slates import SlateTable
from skrum.oracles import BaseOracle, CSPOracle, ExactOracle, LocalSearchOracle
from skrum.solvers import ColumnGeneration, Ellipsoid, LatticeFlow
from skrum.solvers._base import BaseSolver

STRATEGIES: dict[str, dict[str, Any]] = {
    "solver": {"column_generation": ColumnGeneration, "ellipsoid": Ellipsoid, "flow": LatticeFlow},
    "oracle": {"exact": ExactOracle, "local_search": LocalSearchOracle, "csp": CSPOracle},
}


def resolve(
    solver: Any, oracle: Any, table: SlateTable, tol: float
) -> tuple[BaseSolver, BaseOracle]:
    """Return private, checked copies of the solver and the oracle to use on `table`."""
    solver, oracle = _build("solver", solver, BaseSolver), _build("oracle", oracle, BaseOracle)
    n_items = table.slates.n_items
    if solver is None:
        exact = oracle is None or type(oracle) is ExactOracle
        flow = exact and n_items <= _flow_items(table, tol)
        solver = LatticeFlow() if flow else ColumnGeneration()
    if oracle is None:
        exact = isinstance(solver, LatticeFlow) or n_items <= _exact_items(table)
        oracle = ExactOracle() if exact else LocalSearchOracle()
    solver._check(table, oracle)
    return solver, oracle


# The crossovers below are measured by `python -m examples.benchmarks.solvers --only crossovers`.


def _flow_items(table: SlateTable, tol: float) -> int:
    """Return the most items at which the flow solver is quicker than column generation."""
    # Where slates are seen once or twice, few rankings come near the optimum.
    if (table.counts > 0).mean() < 0.6 and tol >= 1e-3:
        return 13
    return 18 if table.slates.n_pairs > 5000 else 16


def _exact_items(table: SlateTable) -> int:
    """Return the most items at which the exact oracle closes a gap sooner than local search."""
    return MAX_ITEMS if table.slates.n_pairs > 500 else 14


def _build(role: str, setting: Any, base: type) -> Any:
    if isinstance(setting, base):
        return copy.deepcopy(setting)
    if isinstance(setting, str) and setting in ("auto", *STRATEGIES[role]):
        return None if setting == "auto" else STRATEGIES[role][setting]()
    names = ", ".join(map(repr, ["auto", *STRATEGIES[role]]))
    kind = "a skrum.oracles.BaseOracle" if role == "oracle" else "a class from skrum.solvers"
    raise ValueError(f"{role} must be one of {names}, or an instance of {kind}; got {setting!r}.")
