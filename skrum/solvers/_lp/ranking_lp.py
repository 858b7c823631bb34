"""The fitting LP on a chosen set of rankings, for the interior-point method.

In the symbols of `interior_point`: x has the rankings' weights, A is the 0/1 matrix of pairs by
rankings, and B is one row of ones. With M = [A; B] and X = diag(x_scale), the Newton system is

    (M X M' + diag(y_scale, 0)) [y; v] = [p; q] + M X r,   x = X (M' [y; v] - r).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import Slates
from skrum._core.winners import win_matrix
from skrum.solvers._cost_model import FLOPS_PER_BYTE
from skrum.solvers._lp.interior_point import NewtonSolver, cholesky, cholesky_solve


def ranking_lp_size(n_pairs: int, n_rankings: int) -> tuple[float, float]:
    """Return the flops of one interior-point step, and the bytes that it needs."""
    n_bytes = 8.0 * n_pairs * (2 * n_rankings + n_pairs)
    return n_pairs**2 * (n_rankings + n_pairs / 3) + FLOPS_PER_BYTE * n_bytes, n_bytes


class RankingLP:
    """A `Restriction` to `rankings`. Its dense normal equations have a row for each pair."""

    def __init__(self, slates: Slates, rankings: Ints) -> None:
        # The last row, of ones, is B. Fortran order lets BLAS read the matrix in place.
        self.matrix = np.hstack([win_matrix(slates, rankings), np.ones((len(rankings), 1))]).T
        self.rankings = rankings
        self.supply = np.ones(1)
        self.flops, self.n_bytes = ranking_lp_size(slates.n_pairs, len(rankings))

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        rows = blas.dgemv(1.0, self.matrix, x)
        return rows[:-1], rows[-1:]

    def backward(self, y: Floats, v: Floats) -> Floats:
        return blas.dgemv(1.0, self.matrix, np.append(y, v), trans=1)

    def potentials(self, y: Floats) -> Floats:
        return np.array([-self.backward(y, np.zeros(1)).max()])

    def factor(self, x_scale: Floats, y_scale: Floats) -> NewtonSolver:
        def normal_matrix() -> Floats:
            matrix = blas.dsyrk(1.0, self.matrix * np.sqrt(x_scale), lower=1)
            np.einsum("ii->i", matrix)[:-1] += y_scale
            return matrix

        factor = cholesky(normal_matrix)

        def solve(p: Floats, q: Floats, r: Floats) -> tuple[Floats, Floats, Floats]:
            rows = np.append(p, q) + blas.dgemv(1.0, self.matrix, x_scale * r)
            rows = cholesky_solve(factor, rows)
            y = rows[:-1]
            v = rows[-1:]
            return x_scale * (self.backward(y, v) - r), y, v

        return solve
