"""From the ``solver`` and ``oracle`` settings to the objects that do the work."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

from skrum._core.table import SlateTable
from skrum._lattice.lattice import MAX_LATTICE_ITEMS
from skrum._losses.base import Loss
from skrum._losses.log import LogLoss
from skrum.oracles import BaseOracle, CSPOracle, ExactOracle, LocalSearchOracle
from skrum.solvers import ColumnGeneration, Ellipsoid, LatticeFlow
from skrum.solvers._base import BaseSolver
from skrum.solvers._run import Run

STRATEGIES: dict[str, dict[str, Any]] = {
    "solver": {"column_generation": ColumnGeneration, "ellipsoid": Ellipsoid, "flow": LatticeFlow},
    "oracle": {"exact": ExactOracle, "local_search": LocalSearchOracle, "csp": CSPOracle},
}


@dataclass(frozen=True)
class Method:
    """A solver and an oracle: private copies, checked against one problem."""

    solver: BaseSolver
    oracle: BaseOracle

    @property
    def is_random(self) -> bool:
        return type(self.oracle) is not ExactOracle

    def solve(self, run: Run) -> None:
        """Work until `run` is done or progress stalls."""
        self.solver._solve(run, self.oracle)


def resolve(solver: Any, oracle: Any, loss: Loss, tol: float) -> Method:
    """Turn the two settings into the method that minimises `loss`."""
    solver = _build("solver", solver, BaseSolver)
    oracle = _build("oracle", oracle, BaseOracle)
    table = loss.table
    n_items = loss.table.slates.n_items

    if solver is None:
        exact = oracle is None or type(oracle) is ExactOracle
        flow = exact and n_items <= _flow_items(loss, tol)
        solver = LatticeFlow() if flow else ColumnGeneration()
    if oracle is None:
        exact = isinstance(solver, LatticeFlow) or n_items <= _exact_items(table)
        oracle = ExactOracle() if exact else LocalSearchOracle()

    if not isinstance(loss, solver._losses):
        raise ValueError(
            f"{type(solver).__name__} does not take loss={loss.name!r}. Use solver='auto'."
        )
    solver._check(loss, oracle)
    return Method(solver, oracle)


# The crossovers below are measured by `python -m examples.benchmarks.solvers --only crossovers`.
# Fewer pairs than this ever win; no tighter gap is asked.
_SPARSE_SHARE = 0.6
_LOOSE_TOL = 1e-3
_MANY_PAIRS = 5000
_SOME_PAIRS = 2000
_FEW_PAIRS = 500
_FLOW_ITEMS_SPARSE = 13
_FLOW_ITEMS = 16
_FLOW_ITEMS_MANY_PAIRS = 18
_EXACT_ITEMS_FEW_PAIRS = 14


def _flow_items(loss: Loss, tol: float) -> int:
    """Return the most items at which the flow solver is quicker than column generation."""
    # Where slates are seen once or twice, few rankings come near the optimum.
    table = loss.table
    is_sparse = (table.counts > 0).mean() < _SPARSE_SHARE
    if isinstance(loss, LogLoss):
        if is_sparse or table.slates.n_pairs <= _FEW_PAIRS:
            return 0
        if table.slates.n_pairs <= _SOME_PAIRS:
            return _FLOW_ITEMS_SPARSE if tol < _LOOSE_TOL else 0
    if is_sparse and tol >= _LOOSE_TOL:
        return _FLOW_ITEMS_SPARSE
    return _FLOW_ITEMS_MANY_PAIRS if table.slates.n_pairs > _MANY_PAIRS else _FLOW_ITEMS


def _exact_items(table: SlateTable) -> int:
    """Return the most items at which the exact oracle closes a gap sooner than local search."""
    return MAX_LATTICE_ITEMS if table.slates.n_pairs > _FEW_PAIRS else _EXACT_ITEMS_FEW_PAIRS


def _build(role: str, setting: Any, base: type) -> Any:
    if isinstance(setting, base):
        return copy.deepcopy(setting)
    if isinstance(setting, str) and setting in ("auto", *STRATEGIES[role]):
        return None if setting == "auto" else STRATEGIES[role][setting]()
    names = ", ".join(map(repr, ["auto", *STRATEGIES[role]]))
    kind = "a skrum.oracles.BaseOracle" if role == "oracle" else "a class from skrum.solvers"
    raise ValueError(f"{role} must be one of {names}, or an instance of {kind}; got {setting!r}.")
