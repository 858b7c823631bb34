"""From the ``solver`` and ``oracle`` settings to the objects that do the work."""

from __future__ import annotations

import copy
from typing import Any

from skrum._core.slates import SlateTable
from skrum.oracles import BaseOracle, CSPOracle, ExactOracle, LocalSearchOracle
from skrum.solvers import ColumnGeneration, Ellipsoid, LatticeFlow
from skrum.solvers._base import BaseSolver

STRATEGIES: dict[str, dict[str, Any]] = {
    "solver": {"column_generation": ColumnGeneration, "ellipsoid": Ellipsoid, "flow": LatticeFlow},
    "oracle": {"exact": ExactOracle, "local_search": LocalSearchOracle, "csp": CSPOracle},
}

# Crossovers, measured by examples/benchmarks/crossovers.py.
_EXACT_ITEMS = 14
_FLOW_ITEMS = 16
_DENSE_FLOW_ITEMS = 20
_DENSE_PAIRS = 1000


def resolve(solver: Any, oracle: Any, table: SlateTable) -> tuple[BaseSolver, BaseOracle]:
    """Return private, checked copies of the solver and the oracle to use on `table`."""
    solver, oracle = _build("solver", solver, BaseSolver), _build("oracle", oracle, BaseOracle)
    n_items = table.slates.n_items
    if solver is None:
        limit = _DENSE_FLOW_ITEMS if table.slates.n_pairs >= _DENSE_PAIRS else _FLOW_ITEMS
        exact = type(oracle) is ExactOracle
        flow = n_items <= limit if oracle is None else exact and n_items <= _DENSE_FLOW_ITEMS
        solver = LatticeFlow() if flow else ColumnGeneration()
    if oracle is None:
        exact = isinstance(solver, LatticeFlow) or n_items <= _EXACT_ITEMS
        oracle = ExactOracle() if exact else LocalSearchOracle()
    solver._check(table, oracle)
    return solver, oracle


def _build(role: str, setting: Any, base: type) -> Any:
    if isinstance(setting, base):
        return copy.deepcopy(setting)
    if isinstance(setting, str) and setting in ("auto", *STRATEGIES[role]):
        return None if setting == "auto" else STRATEGIES[role][setting]()
    names = ", ".join(map(repr, ["auto", *STRATEGIES[role]]))
    kind = "a skrum.oracles.BaseOracle" if role == "oracle" else "a class from skrum.solvers"
    raise ValueError(f"{role} must be one of {names}, or an instance of {kind}; got {setting!r}.")
