"""Newton's method, for convex problems. The caller solves for each step in its own way."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from skrum._core.arrays import Floats
from skrum._core.numerics.line_search import LineSearch, Objective, Point


def newton(
    objective: Objective, step_at: Callable[[Point], Floats | None], x: Floats, noise: float = 0.0
) -> Iterator[Point]:
    """Yield each iterate, until no step makes progress.

    `step_at` returns ``-inverse(Hessian) @ gradient``, or None to stop. It is asked about the point
    that `objective` last saw. A change in value of up to `noise` may be rounding.
    """
    point = Point(x, *objective(x))
    while True:
        yield point
        step = step_at(point)
        if step is None or not (slope := (step * point.gradient).sum()) < 0:
            return

        search = LineSearch()
        for length in search:
            x = point.x + length * step
            value, gradient = objective(x)
            if search.accepts(value - point.value, length * slope, noise):
                break
        else:
            return
        point = Point(x, value, gradient)
