"""A primal-dual interior-point method for the restricted fitting LP.

    minimise  c.(s + t)   subject to   A x + s - t = D,   B x = b,   x, s, t >= 0

A variable x is the flow on an arc, or the weight of a ranking. A is dense, which is what slows
general LP solvers down; each `Restriction` solves the Newton system in its own way instead.
Nothing here is trusted: callers recompute the error and prove the bound from the iterates.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from skrum._core.arrays import TINY, Floats
from skrum._losses.base import Loss
from skrum.solvers._cost_model import CAUTIOUS_FLOPS, STEP_MARGIN
from skrum.solvers._run import Run

# A proximal term on the dual's step. It leaves the optimum where it is, and keeps the steps
# accurate on rows that are fitted exactly; without it the proven gap stalls near 1e-6.
_DUAL_DAMPING = 1e-6
GAP_GUESS = 3  # Starting as if the gap were this much wider takes fewer steps in all.
_DAMPINGS = (1e-14, 1e-11, 1e-8, 1e-5)  # Tried in turn on a diagonal that rounding has spoilt.
_INSIDE = 0.9  # The starting dual is drawn this far in from the edge of its box.
_MAX_STEPS = 80  # Ten to twenty are usual.
# The method has stalled if so many steps gain less than this.
_PROGRESS = 0.95
_IDLE_STEPS = 5
_LEAST_GAP = 1e-12  # Below this the gap is rounding.
_TO_BOUNDARY = 0.995  # The usual share of the longest step.
# When Gondzio's correctors stop.
_CORRECTORS = 3
_LONG_ENOUGH = 0.9
_CORRECTOR_GAIN = 0.02
# The longer step that a corrector aims for.
_REACH_FACTOR = 1.3
_REACH_OFFSET = 0.15
_SPREAD = 10  # It pulls each product to within this factor of the mean.
_RESIDUAL = 1e-10  # A Newton system solved this well needs no refinement.

NewtonSolver = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


class Restriction(Protocol):
    """The matrices of one LP."""

    supply: Floats  # b

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """Return A x and B x."""

    def backward(self, y: Floats, v: Floats) -> Floats:
        """Return A'y + B'v."""

    def potentials(self, y: Floats) -> Floats:
        """Return a v with A'y + B'v <= 0 that maximises b.v."""

    def factor(self, x_scale: Floats, y_scale: Floats) -> NewtonSolver:
        """Return a function from (p, q, r) to the (x, y, v) that solve the Newton system.

        A x + y_scale * y = p,   B x = q,   A'y + B'v - x / x_scale = r
        """


class Stopwatch:
    """Tells whether another step would end before a run's deadline."""

    def __init__(self, run: Run, flops: float, reserve: float = 0.0) -> None:
        self.run = run
        self.reserve = reserve
        # The first step is guessed at a cautious speed; later ones take as long as the last.
        self.last = time.perf_counter() - flops / CAUTIOUS_FLOPS

    def allows_step(self) -> bool:
        now = time.perf_counter()
        seconds = now - self.last
        self.last = now
        return self.run.time_left > STEP_MARGIN * seconds + self.reserve


def cholesky(build: Callable[[], Floats]) -> Floats:
    """Factor in place the Fortran-ordered lower triangle from `build`, damped if need be."""
    for damping in _DAMPINGS:
        matrix = build()
        np.einsum("ii->i", matrix)[:] *= 1 + damping
        matrix, info = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        if info == 0:
            return matrix
        del matrix
    raise np.linalg.LinAlgError("The Newton system is not positive definite.")


def interior_point(
    loss: Loss, lp: Restriction, x: Floats, dual: Floats, gap: float
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield (x, dual, estimated gap) after each of Mehrotra's predictor-corrector steps.

    Start near `x` and `dual`, which are thought to be about `gap` from optimal. End when
    rounding errors stop the progress.
    """
    scale = loss.table.slates.n_slates
    cost = loss.pair_weights * scale
    target = loss.table.shares
    cuts = [len(x), len(x) + len(target)]
    y = -_INSIDE * scale * dual
    v = lp.potentials(y)
    miss = target - lp.forward(x)[0]
    primal = np.concatenate([x, np.maximum(miss, 0), np.maximum(-miss, 0)])
    slack = np.concatenate([-lp.backward(y, v), cost - y, cost + y])
    mu = gap * scale / len(primal)
    slack = np.maximum(slack, np.minimum(mu / np.maximum(primal, TINY), cost.max()))
    primal = np.maximum(primal, mu / slack)

    best = np.inf
    since_best = 0
    for iteration in range(_MAX_STEPS):
        x, short, over = np.split(primal, cuts)
        fitted, supplied = lp.forward(x)
        row_miss = target - fitted - short + over
        node_miss = lp.supply - supplied
        dual_miss = np.concatenate([-lp.backward(y, v), cost - y, cost + y]) - slack
        product = (primal * slack).sum()
        gap = (product + (cost * np.abs(row_miss)).sum()) / scale + np.abs(node_miss).sum()
        if iteration:
            yield x, loss.clip(-y / scale), gap
        best, since_best = (gap, 0) if gap < _PROGRESS * best else (best, since_best + 1)
        if since_best >= _IDLE_STEPS or not gap > _LEAST_GAP:
            return
        try:
            step = _Newton(lp, primal, slack, cuts, (row_miss, node_miss, dual_miss)).step()
        except np.linalg.LinAlgError:
            return
        primal, slack, y, v = (old + new for old, new in zip((primal, slack, y, v), step))


class _Newton:
    """One factorisation, and the search directions that it gives."""

    def __init__(
        self,
        lp: Restriction,
        primal: Floats,
        slack: Floats,
        cuts: list[int],
        misses: tuple[Floats, Floats, Floats],
    ) -> None:
        self.lp = lp
        self.primal = primal
        self.slack = slack
        self.cuts = cuts
        self.misses = misses
        self.ratio = primal / slack
        self.x_scale, short, over = np.split(self.ratio, cuts)
        self.y_scale = short + over + _DUAL_DAMPING
        self.solve = lp.factor(self.x_scale, self.y_scale)

    def step(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the changes of the primal, slack, y and v variables."""
        products = self.primal * self.slack
        affine = self._direction(-products)
        reached = self._products(affine, *self._lengths(affine))
        mu = products.mean() * min(1.0, reached.mean() / products.mean()) ** 3
        aim = mu - products - affine[0] * affine[1]
        direction = self._direction(aim)
        lengths = self._lengths(direction)
        for _ in range(_CORRECTORS):  # A solve is cheap beside a factorisation.
            if min(lengths) > _LONG_ENOUGH:
                break
            reached = self._products(
                direction, *(min(1.0, _REACH_FACTOR * a + _REACH_OFFSET) for a in lengths)
            )
            aim = aim + np.maximum(
                np.clip(reached, (1 / _SPREAD) * mu, _SPREAD * mu) - reached, -_SPREAD * mu
            )
            corrected = self._direction(aim)
            if sum(self._lengths(corrected)) < sum(lengths) + _CORRECTOR_GAIN:
                break
            direction = corrected
            lengths = self._lengths(corrected)
        primal_length, dual_length = (_TO_BOUNDARY * length for length in lengths)
        d_primal, d_slack, dy, dv = direction
        return primal_length * d_primal, dual_length * d_slack, dual_length * dy, dual_length * dv

    def _direction(self, aim: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the direction that removes the residuals and changes each product by `aim`."""
        row_miss, node_miss, dual_miss = self.misses
        pull = dual_miss - aim / self.primal
        x_pull, short_pull, over_pull = np.split(pull, self.cuts)
        _, short_ratio, over_ratio = np.split(self.ratio, self.cuts)
        rows = row_miss + short_ratio * short_pull - over_ratio * over_pull
        dx, dy, dv = self.solve(rows, node_miss, x_pull)
        for _ in range(2):  # Iterative refinement.
            fitted, supplied = self.lp.forward(dx)
            misses = (
                rows - fitted - self.y_scale * dy,
                node_miss - supplied,
                x_pull - self.lp.backward(dy, dv) + dx / self.x_scale,
            )
            if max(np.abs(miss).max() for miss in misses) < _RESIDUAL:
                break
            fix_x, fix_y, fix_v = self.solve(*misses)
            dx = dx + fix_x
            dy = dy + fix_y
            dv = dv + fix_v
        d_primal = np.concatenate(
            [dx, short_ratio * (dy - short_pull), over_ratio * (-dy - over_pull)]
        )
        return d_primal, (aim - self.slack * d_primal) / self.primal, dy, dv

    def _lengths(self, direction: tuple[Floats, ...]) -> tuple[float, float]:
        """Return the longest primal and dual steps, up to 1, that keep variables positive."""
        primal = (-direction[0] / self.primal).max()
        slack = (-direction[1] / self.slack).max()
        return 1 / max(primal, 1.0), 1 / max(slack, 1.0)

    def _products(self, direction: tuple[Floats, ...], primal: float, dual: float) -> Floats:
        return (self.primal + primal * direction[0]) * (self.slack + dual * direction[1])
