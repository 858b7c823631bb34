"""A lower bound for any number of items, from exact solves on small blocks of them.

A RUM on all items is a RUM on each block. So if each slate is given to at most one block that
contains it, the blocks' own lower bounds add up to a bound for the whole.
"""

from __future__ import annotations

import numpy as np

from skrum._core.lattice import Lattice
from skrum._core.slates import Ints, Slates, SlateTable
from skrum.solvers._base import Run
from skrum.solvers._smoothed_dual import SmoothedDual

_BLOCK_ITEMS = 12
_MAX_BLOCKS = 120
_STEPS = 12


def prove_by_blocks(run: Run) -> None:
    """Raise the run's bound by as many blocks as are worth it, or as time allows."""
    table, slates = run.table, run.table.slates
    open_slates = (slates.sizes > 1) & (slates.sizes <= _BLOCK_ITEMS)
    dual, least_cost, fruitless = np.zeros(slates.n_pairs), 0.0, 0
    for _ in range(_MAX_BLOCKS):
        if not open_slates.any() or fruitless >= 10 or run.time_left <= 0:
            break
        items, members = _grow_block(slates, open_slates)
        open_slates[members] = False
        pairs = slates._pairs_of(members)
        local = np.searchsorted(items, slates.items[pairs])
        block = SlateTable(
            Slates._from_sizes(len(items), slates.sizes[members], local),
            table.counts[pairs],
            table.by_count,
        )
        inner, lattice = Run(block, run.tol), Lattice(block.slates)
        smoothed = SmoothedDual(block, lattice, {})
        while smoothed.n_steps < _STEPS:
            smoothed.step(run.deadline)
            inner.prove(smoothed.dual, lattice.least_cost(smoothed.dual))
            inner.prove(smoothed.mean_dual, lattice.least_cost(smoothed.mean_dual))
            if smoothed.error - inner.proven <= 0.02 * smoothed.error + 0.1 * run.tol:
                break
        fruitless = 0 if inner.proven > 0 else fruitless + 1
        if inner.proven > 0:
            scale = (1 - 1e-12) * table.pair_weights[pairs[0]] / block.pair_weights[0]
            dual[pairs] = scale * inner.state["dual"]
            least_cost += lattice.least_cost(dual[pairs])
    run.prove(dual, least_cost)


def _grow_block(slates: Slates, open_slates: Ints) -> tuple[Ints, Ints]:
    """Greedily pick items that contain many open slates. Return the items and those slates."""
    inside = np.zeros(slates.n_items, dtype=bool)
    degree = np.bincount(slates.items, open_slates[slates.slate_of], slates.n_items)
    seed = np.argmax(slates._sum(degree[slates.items]) / slates.sizes * open_slates)
    inside[slates.items[slates.indptr[seed] : slates.indptr[seed + 1]]] = True
    while True:
        missing = slates.sizes - slates._sum(inside[slates.items].astype(np.int64))
        if inside.sum() >= min(_BLOCK_ITEMS, slates.n_items):
            return np.flatnonzero(inside), np.flatnonzero(open_slates & (missing == 0))
        pull = open_slates * 0.05 ** np.minimum(missing, _BLOCK_ITEMS)
        merit = np.bincount(slates.items, pull[slates.slate_of], slates.n_items)
        inside[np.argmax(np.where(inside, -1.0, merit))] = True
