"""Projected L-BFGS on a box.

SciPy's L-BFGS-B spends about as long on its own step as a lattice pass takes, and cannot be
paused between evaluations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from skrum._core.arrays import TINY, Floats, Ints
from skrum._core.compute import inline, kernel

ARMIJO = 1e-4  # A step must gain this share of what its slope promises: the textbook value.
_MEMORY = 12  # Past steps kept. Each one more costs four passes over the variables.
_TRIALS = 25  # Each at least halves the step, so the last is down to rounding.
_LEAST_SHRINK = 0.1  # An interpolated step is never cut by more than this at once.
_LEAST_CURVATURE = 1e-10  # A past step that met less says nothing reliable.


def symmetric_box(size: int, radius: float = np.inf) -> tuple[Floats, Floats]:
    """Return the box that keeps each of `size` variables within `radius` of 0."""
    return np.full(size, -radius), np.full(size, radius)


def descend(
    function: Callable[[Floats], tuple[float, Floats]],
    x: Floats,
    box: tuple[Floats, Floats],
    curvature: Floats,
) -> Iterator[tuple[Floats, float, Floats]]:
    """Minimise `function`, which returns a value and a gradient, between the ends of `box`.

    `curvature` estimates the Hessian's diagonal, up to a factor. After every evaluation,
    yield the best point with its value and gradient. End when no step makes progress.
    """
    low, high = box
    x = np.clip(x, low, high)
    value, gradient = function(x)
    yield x, value, gradient
    steps, changes = np.zeros((2, _MEMORY, len(x)))
    scale = 1.0 / curvature
    stored = 0
    while True:
        recent = np.arange(stored - 1, max(stored - _MEMORY, 0) - 1, -1) % _MEMORY
        direction = _direction(x, gradient, low, high, scale, steps, changes, recent)
        length = 1.0
        moved = False
        for _ in range(_TRIALS):
            step = steps[stored % _MEMORY]
            change = changes[stored % _MEMORY]
            trial, slope = _move(x, direction, length, low, high, gradient, step)
            if slope >= 0:  # Projection bent the step uphill, or there is no step.
                length *= 0.25
                continue
            new_value, new_gradient = function(trial)
            moved = new_value <= value + ARMIJO * slope and new_value < value
            if moved:
                np.subtract(new_gradient, gradient, out=change)
                x = trial
                value = new_value
                gradient = new_gradient
                stored += 1
            yield x, value, gradient
            if moved:
                break
            best = -slope / (2 * (new_value - value - slope))  # Of the interpolating parabola.
            length *= min(best, 0.5) if best > _LEAST_SHRINK else _LEAST_SHRINK
        if not moved:
            if not stored:
                return
            stored = 0


@inline
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _move(
    x: Floats,
    direction: Floats,
    length: float,
    low: Floats,
    high: Floats,
    gradient: Floats,
    step: Floats,
) -> tuple[Floats, float]:
    trial = np.empty(len(x))
    for i in range(len(x)):
        trial[i] = min(max(x[i] + length * direction[i], low[i]), high[i])
        step[i] = trial[i] - x[i]
    return trial, _dot(step, gradient)


@kernel
def _direction(
    x: Floats,
    gradient: Floats,
    low: Floats,
    high: Floats,
    scale: Floats,
    steps: Floats,
    changes: Floats,
    recent: Ints,
) -> Floats:
    """Run the two-loop recursion on the variables that the box does not hold."""
    size = len(x)
    free = np.empty(size)
    q = np.empty(size)
    for i in range(size):
        is_held = x[i] <= low[i] if gradient[i] > 0 else x[i] >= high[i]
        free[i] = 0.0 if is_held else 1.0
        q[i] = -gradient[i] * free[i]
    alphas = np.zeros(len(recent))
    products = np.zeros(len(recent))
    gamma = 0.0
    for j in range(len(recent)):
        s = steps[recent[j]]
        y = changes[recent[j]]
        sy = 0.0
        yy = 0.0
        sq = 0.0
        for i in range(size):
            sy += s[i] * y[i] * free[i]
            yy += y[i] * y[i] * free[i] * scale[i]
            sq += s[i] * q[i]
        if sy > _LEAST_CURVATURE * yy and yy > 0:
            gamma = gamma if gamma > 0 else sy / yy
            products[j] = sy
            alphas[j] = sq / sy
            for i in range(size):
                q[i] -= sq / sy * y[i] * free[i]
    if gamma == 0:
        length = TINY
        for i in range(size):
            length += (q[i] * scale[i]) ** 2
        gamma = min(1.0, 1.0 / np.sqrt(length))
    for i in range(size):
        q[i] *= gamma * scale[i]
    for j in range(len(recent) - 1, -1, -1):
        if products[j] > 0:
            s = steps[recent[j]]
            weight = alphas[j] - _dot(changes[recent[j]], q) / products[j]
            for i in range(size):
                q[i] += weight * s[i] * free[i]
    return q
