"""Newton's method with backtracking, for small convex problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from skrum._core.arrays import Floats
from skrum._core.numerics.lbfgs import ARMIJO

# The last trial is down to rounding.
_TRIALS = 20
_SHRINK = 0.25


def newton(
    function: Callable[[Floats], tuple[float, Floats]], hessian: Callable[[], Floats], x: Floats
) -> Iterator[tuple[Floats, float, Floats]]:
    """Yield each point with its value and gradient, until no step makes progress.

    `hessian` is asked for the upper triangle at the point that `function` last saw.
    """
    value, gradient = function(x)
    while True:
        yield x, value, gradient
        _, step, failed = lapack.dposv(hessian(), -gradient, overwrite_a=1)
        slope = (step * gradient).sum()
        if failed or not slope < 0:
            return
        for length in _SHRINK ** np.arange(_TRIALS):
            new_value, new_gradient = function(trial := x + length * step)
            if new_value < value + ARMIJO * length * slope:
                break
        else:
            return
        x = trial
        value = new_value
        gradient = new_gradient
