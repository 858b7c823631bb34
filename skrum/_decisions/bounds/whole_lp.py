"""The whole flow LP as a HiGHS model, for questions that add their own rows and objective."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from skrum._core.numerics import highs
from skrum._core.slates import slate_sums
from skrum._lattice.listed import lattice_of
from skrum._losses.l1 import L1Loss


def whole_flow_lp(loss: L1Loss, max_error: float | None = None, **options: Any) -> Any:
    """Return the LP over all arcs and then each pair's shortfall.

    Its rows are the pairs, the nodes but the empty set, and the error times the number of
    slates. It minimises that error or, given `max_error`, caps it and has no objective yet.
    """
    table = loss.table
    slates = table.slates
    lattice = lattice_of(table.slates)
    n_arcs = lattice.table.size
    n_nodes = 1 << lattice.n_bits
    items, tails, heads = (
        a.reshape(lattice.n_bits, -1) for a in lattice.arc_ends(np.arange(n_arcs))
    )
    masks = slate_sums(slates, 1 << slates.items.astype(np.int64))[slates.slate_of]
    blocks = []
    for item, own_tails in zip(items[:, 0], tails):
        inside = (slates.items == item)[:, None] & (masks[:, None] & ~own_tails == 0)
        blocks.append(sparse.csc_array(inside, dtype=np.float64))
    ends = np.append(tails, heads), np.tile(np.arange(n_arcs), 2)
    outflow = sparse.csr_array((np.repeat([1.0, -1.0], n_arcs), ends), (n_nodes, n_arcs))[1:]
    supply = np.append(np.zeros(n_nodes - 2), 1.0)
    costs = 2 * slates.n_slates * loss.pair_weights
    cap = highs.INFINITY if max_error is None else max_error * slates.n_slates
    model = highs.new_model(
        np.concatenate([table.shares, supply, [-highs.INFINITY]]),
        np.concatenate([np.full(slates.n_pairs, highs.INFINITY), supply, [cap]]),
        **options,
    )
    matrix = sparse.block_array(
        [
            [sparse.hstack(blocks), sparse.eye_array(slates.n_pairs)],
            [outflow, None],
            [None, sparse.csr_array(costs[None])],
        ]
    )
    objective = np.append(np.zeros(n_arcs), costs) if max_error is None else 0.0
    highs.add_columns(model, matrix, objective)
    return model
