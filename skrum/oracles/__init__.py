"""Oracles: given a cost for each (slate, item) pair, find rankings whose winners cost little."""

from skrum._core.slates import Slates
from skrum.oracles._base import BaseOracle, OracleRequest, OracleResult
from skrum.oracles._csp import CSPOracle
from skrum.oracles._exact import ExactOracle
from skrum.oracles._local_search import LocalSearchOracle

__all__ = [
    "BaseOracle",
    "CSPOracle",
    "ExactOracle",
    "LocalSearchOracle",
    "OracleRequest",
    "OracleResult",
    "Slates",
]
