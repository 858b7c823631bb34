"""The exact oracle: dynamic programming over subsets."""

from __future__ import annotations

from skrum._core.slates import Slates
from skrum._lattice.lattice import Lattice, check_lattice_size
from skrum._lattice.listed import lattice_of
from skrum.oracles._base import BaseOracle, OracleRequest, OracleResult, kept


class ExactOracle(BaseOracle):
    """Find a cheapest ranking, and prove it, for up to 22 items.

    This is the paper's Algorithm 3 with the slates' costs gathered by subset sums, so a call
    takes O(n² 2ⁿ) time whatever the number or size of the slates.

    Examples
    --------
    >>> from skrum import RUMClassifier
    >>> from skrum.datasets import make_choices
    >>> from skrum.oracles import ExactOracle
    >>> X, y, _, _ = make_choices(500, n_items=4, random_state=0)
    >>> RUMClassifier("column_generation", ExactOracle()).fit(X, y).converged_
    True

    References
    ----------
    Chierichetti, Giacchini, Kumar, Panconesi and Tomkins (2023), "Approximating a RUM from
    distributions on k-slates", Algorithm 3.
    """

    def find(self, request: OracleRequest) -> OracleResult:
        """Return an optimal ranking, then other cheap ones, and the least cost as the bound."""
        self._check(request.slates)
        lattice = kept(request, Lattice, lambda: lattice_of(request.slates, request.n_threads))
        return OracleResult(*lattice.cheapest(request.costs, request.n_rankings))

    def _check(self, slates: Slates) -> None:
        check_lattice_size(slates.n_items, "ExactOracle", "Use oracle='local_search'.")
