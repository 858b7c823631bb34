"""The closing bound of a fit whose oracle proves none."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from skrum._core.arrays import Floats
from skrum._lattice.lattice import MAX_LATTICE_ITEMS
from skrum._lattice.listed import lattice_of
from skrum.solvers._cost_model import exact_call_seconds
from skrum.solvers._proof.blocks import prove_by_blocks
from skrum.solvers._run import Run

_BLOCK_SECONDS = 10.0  # What the block bound takes at most.
_TIME_SHARE = 0.1  # Of a time limit, the most that is kept for the bound.


@contextmanager
def time_kept_for_certificate(run: Run) -> Iterator[None]:
    """Bring a run's deadline forward by what `certify` needs, or by a tenth at most."""
    deadline, n_items = run.deadline, run.table.slates.n_items
    needed = exact_call_seconds(n_items) if n_items <= MAX_LATTICE_ITEMS else _BLOCK_SECONDS
    run.deadline -= min(needed, _TIME_SHARE * max(run.time_left, 0.0))
    try:
        yield
    finally:
        run.stopped_by_time = run.stopped_by_time or run.time_left <= 0
        run.deadline = deadline


def certify(run: Run, dual: Floats) -> None:
    """Prove what one exact call on `dual` gives or, past the exact limit, what blocks give."""
    if run.converged:
        return
    if run.table.slates.n_items <= MAX_LATTICE_ITEMS:
        run.prove(dual, lattice_of(run.table.slates, run.n_threads).least_cost(dual))
    else:
        prove_by_blocks(run)
