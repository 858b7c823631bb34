"""A lower bound for any number of items, from exact solves on small blocks of them.

A RUM on all items is a RUM on each block. So if each slate is given to at most one block that
contains it, the blocks' own lower bounds add up to a bound for the whole.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skrum._core.arrays import Bools, Floats, Ints, sum_by
from skrum._core.slates import Slates, pairs_of, slate_sums, slates_of_sizes
from skrum._core.table import SlateTable
from skrum._lattice.lattice import Lattice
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
    slates = run.table.slates
    is_open = (slates.sizes > 1) & (slates.sizes <= _BLOCK_ITEMS)

    # The whole problem's dual is pieced together, and its least cost is at least the sum of the
    # blocks' least costs and of the cheapest pair of each slate in no block.
    dual = loss.idle_dual.copy()
    least_cost = 0.0
    slate_costs = np.minimum.reduceat(dual, slates.indptr[:-1])
    n_fruitless = 0
    for _ in range(_MAX_BLOCKS):
        if not is_open.any() or n_fruitless >= _FRUITLESS or run.budget.is_spent():
            break
        items, members = _grow_block(slates, is_open)
        is_open[members] = False
        pairs = pairs_of(slates, members)
        local = np.searchsorted(items, slates.items[pairs])
        inside = slates_of_sizes(len(items), slates.sizes[members], local)
        block = replace(loss, table=SlateTable(inside, run.table.counts[pairs]))
        lattice = lattice_of(inside)

        block_dual = _best_dual(Run(block, run.tol, run.budget), lattice)
        n_fruitless = n_fruitless + 1 if block_dual is None else 0
        if block_dual is not None:
            scale = loss.pair_weights[pairs[0]] / block.pair_weights[0]
            dual[pairs] = np.clip(scale * block_dual, loss.box.low[pairs], loss.box.high[pairs])
            slate_costs[members] = 0.0
            least_cost += lattice.least_cost(dual[pairs])
    run.prove(dual, least_cost + slate_costs.sum())


def _best_dual(run: Run, lattice: Lattice) -> Floats | None:
    """Smooth one block's problem, and return its best dual, unless that proves nothing."""
    run.prove_idle()
    smoothed = SmoothedDual(run.loss, lattice, Resume())
    while smoothed.n_steps < _STEPS:
        smoothed.step(run.budget)
        run.prove(smoothed.dual, lattice.least_cost(smoothed.dual))
        run.prove(smoothed.mean_dual, lattice.least_cost(smoothed.mean_dual))
        close = _CLOSE_TO_ERROR * smoothed.error + _CLOSE_TO_TOL * run.tol
        if smoothed.error - run.proven <= close:
            break
    return run.resume.dual


def _grow_block(slates: Slates, is_open: Bools) -> tuple[Ints, Ints]:
    """Greedily pick items that contain many open slates. Return the items and those slates."""
    # Start from the open slate whose items are in the most others.
    inside = np.zeros(slates.n_items, dtype=bool)
    degree = sum_by(slates.items, is_open[slates.slate_of], slates.n_items)
    seed = np.argmax(slate_sums(slates, degree[slates.items]) / slates.sizes * is_open)
    inside[slates.items[slates.indptr[seed] : slates.indptr[seed + 1]]] = True

    # Add the item that most of the nearly contained slates lack.
    while True:
        missing = slates.sizes - slate_sums(slates, inside[slates.items].astype(float))
        if inside.sum() >= min(_BLOCK_ITEMS, slates.n_items):
            return np.flatnonzero(inside), np.flatnonzero(is_open & (missing == 0))
        pull = is_open * _PULL ** np.minimum(missing, _BLOCK_ITEMS)
        merit = sum_by(slates.items, pull[slates.slate_of], slates.n_items)
        inside[np.argmax(np.where(inside, -1.0, merit))] = True
