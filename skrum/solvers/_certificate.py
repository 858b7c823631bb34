"""The closing bound of a fit whose oracle proves none."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from skrum._core.lattice import MAX_ITEMS, Lattice
from skrum._core.slates import Floats
from skrum.solvers._base import Run
from skrum.solvers._block_bound import prove_by_blocks


@contextmanager
def time_kept_for_certificate(run: Run) -> Iterator[None]:
    """Bring a run's deadline forward by what `certify` needs, or by a tenth at most."""
    deadline, n_items = run.deadline, run.table.slates.n_items
    needed = 1e-8 * n_items * 2 ** (n_items - 1) if n_items <= MAX_ITEMS else 10.0
    run.deadline -= min(needed, 0.1 * max(run.time_left, 0.0))
    try:
        yield
    finally:
        run.stopped_by_time = run.stopped_by_time or run.time_left <= 0
        run.deadline = deadline


def certify(run: Run, dual: Floats) -> None:
    """Prove what one exact call on `dual` gives or, past the exact limit, what blocks give."""
    if run.converged:
        return
    if run.table.slates.n_items <= MAX_ITEMS:
        run.prove(dual, Lattice(run.table.slates, run.n_threads).least_cost(dual))
    else:
        prove_by_blocks(run)
