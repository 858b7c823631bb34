"""L-BFGS without bounds, on top of a preconditioner that is applied once a step."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.compute import kernel
from skrum._core.numerics.lbfgs import ARMIJO

_MEMORY = 10
_TRIALS = 12
_SHRINKS = (0.1, 0.5)  # The least and the most of a step that a failed trial leaves.
_FIRST_SCALE = 0.1  # The preconditioner ignores that items compete, so its own step is too long.


def descend_preconditioned(
    function: Callable[[Floats], tuple[float, Floats]],
    x: Floats,
    divide: Callable[[Floats], Floats],
) -> Iterator[tuple[Floats, Floats]]:
    """After every evaluation, yield the best point and its gradient. End when no step helps."""
    value, gradient = function(x)
    yield x, gradient
    history = np.empty((3, _MEMORY, len(x)))
    scale = _FIRST_SCALE
    divided = divide(gradient)
    products = np.empty(_MEMORY)
    stored = 0
    while True:
        recent = np.arange(stored - 1, max(stored - _MEMORY, 0) - 1, -1) % _MEMORY
        step, slope = _two_loops(gradient, divided, scale, history, products, recent)
        for _ in range(_TRIALS):
            if not slope < 0:
                return
            new_value, new_gradient = function(trial := x + step)
            if new_value < value + ARMIJO * slope:
                break
            yield x, gradient
            share = np.clip(np.nan_to_num(-slope / (2 * (new_value - value - slope))), *_SHRINKS)
            step = share * step
            slope = share * slope
        else:
            return
        yield trial, new_gradient
        new_divided = divide(new_gradient)
        change = new_gradient - gradient
        product = (step * change).sum()
        square = (change * (new_divided - divided)).sum()
        if product > 0 and square > 0:
            history[:, stored % _MEMORY] = step, change, new_divided - divided
            products[stored % _MEMORY] = product
            scale = product / square
            stored = stored + 1
        x = trial
        value = new_value
        gradient = new_gradient
        divided = new_divided


@kernel
def _two_loops(
    gradient: Floats, divided: Floats, scale: float, history: Floats, products: Floats, recent: Ints
) -> tuple[Floats, float]:
    """Return the step and its slope. `history` has past steps, changes and divided changes."""
    size = len(gradient)
    q = -gradient
    step = -scale * divided
    alphas = np.empty(len(recent))
    for j, at in enumerate(recent):
        total = 0.0
        for i in range(size):
            total += history[0, at, i] * q[i]
        alphas[j] = alpha = total / products[at]
        for i in range(size):
            q[i] -= alpha * history[1, at, i]
            step[i] -= alpha * scale * history[2, at, i]
    for j in range(len(recent) - 1, -1, -1):
        at = recent[j]
        total = 0.0
        for i in range(size):
            total += history[1, at, i] * step[i]
        weight = alphas[j] - total / products[at]
        for i in range(size):
            step[i] += weight * history[0, at, i]
    slope = 0.0
    for i in range(size):
        slope += step[i] * gradient[i]
    return step, slope
