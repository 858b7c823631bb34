"""A lower bound for any number of items, from exact solves on small blocks of them.

A RUM on all items is a RUM on each block. So if each slate is given to at most one block that
contains it, the blocks' own lower bounds add up to a bound for the whole.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skrum._core.arrays import Ints
from skrum._core.slates import Slates, pairs_of, slate_sums, slates_of_sizes
from skrum._core.table import SlateTable
from skrum._lattice.listed import lattice_of
from skrum.solvers._run import Resume, Run
from skrum.solvers._smoothed_dual import SmoothedDual

_BLOCK_ITEMS = 12  # A block then takes about a tenth of a second,
_MAX_BLOCKS = 120  # and all of them about ten seconds.
_STEPS = 12  # Later proximal steps add little to a block's bound.
_FRUITLESS = 10  # So many blocks in a row that prove nothing end the search.
# A block's gap is closed within these shares.
_CLOSE_TO_ERROR = 0.02
_CLOSE_TO_TOL = 0.1
_PULL = 0.05  # A slate's pull on an item falls by this for each of its items still outside.


def prove_by_blocks(run: Run) -> None:
    """Raise the run's bound by as many blocks as are worth it, or as time allows."""
    loss = run.loss
    table = run.table
    slates = run.table.slates
    open_slates = (slates.sizes > 1) & (slates.sizes <= _BLOCK_ITEMS)
    dual = loss.idle_dual.copy()
    least_cost = 0.0
    fruitless = 0
    slate_costs = np.minimum.reduceat(dual, slates.indptr[:-1])  # Of the slates in no block.
    for _ in range(_MAX_BLOCKS):
        if not open_slates.any() or fruitless >= _FRUITLESS or run.time_left <= 0:
            break
        items, members = _grow_block(slates, open_slates)
        open_slates[members] = False
        pairs = pairs_of(slates, members)
        local = np.searchsorted(items, slates.items[pairs])
        inside = slates_of_sizes(len(items), slates.sizes[members], local)
        block = replace(loss, table=SlateTable(inside, table.counts[pairs]))
        inner = Run(block, run.tol)
        lattice = lattice_of(inside)
        inner.prove_idle()
        smoothed = SmoothedDual(block, lattice, Resume())
        while smoothed.n_steps < _STEPS:
            smoothed.step(run.deadline)
            inner.prove(smoothed.dual, lattice.least_cost(smoothed.dual))
            inner.prove(smoothed.mean_dual, lattice.least_cost(smoothed.mean_dual))
            if (
                smoothed.error - inner.proven
                <= _CLOSE_TO_ERROR * smoothed.error + _CLOSE_TO_TOL * run.tol
            ):
                break
        fruitless = fruitless + 1 if inner.resume.dual is None else 0
        if inner.resume.dual is not None:
            scale = loss.pair_weights[pairs[0]] / block.pair_weights[0]
            dual[pairs] = np.clip(scale * inner.resume.dual, *(end[pairs] for end in loss.box))
            slate_costs[members] = 0.0
            least_cost += lattice.least_cost(dual[pairs])
    run.prove(dual, least_cost + slate_costs.sum())


def _grow_block(slates: Slates, open_slates: Ints) -> tuple[Ints, Ints]:
    """Greedily pick items that contain many open slates. Return the items and those slates."""
    inside = np.zeros(slates.n_items, dtype=bool)
    degree = np.bincount(slates.items, open_slates[slates.slate_of], slates.n_items)
    seed = np.argmax(slate_sums(slates, degree[slates.items]) / slates.sizes * open_slates)
    inside[slates.items[slates.indptr[seed] : slates.indptr[seed + 1]]] = True
    while True:
        missing = slates.sizes - slate_sums(slates, inside[slates.items].astype(np.int64))
        if inside.sum() >= min(_BLOCK_ITEMS, slates.n_items):
            return np.flatnonzero(inside), np.flatnonzero(open_slates & (missing == 0))
        pull = open_slates * _PULL ** np.minimum(missing, _BLOCK_ITEMS)
        merit = np.bincount(slates.items, pull[slates.slate_of], slates.n_items)
        inside[np.argmax(np.where(inside, -1.0, merit))] = True
