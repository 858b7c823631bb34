"""Split a flow on the lattice into rankings."""

from __future__ import annotations

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._lattice.kernels import split_units
from skrum._lattice.lattice import Lattice
from skrum._models.rankings import Mixture

_FINEST_BITS = 45.0  # 2**45 units still leave room in a float for the rounding's random shift.
_BITS_RESOLUTION = 0.3  # The search for the finest rounding need not be closer than this.
_FULL_ENOUGH = 0.9  # Nor need it go on once this share of the allowed rankings is used.


def peel(lattice: Lattice, flow: Floats, n_units: int, limit: int) -> Mixture | None:
    """Round `flow` without bias to `n_units` equal units, and split it into rankings.

    Many units give the flow's exact paths, and few a stratified sample of them. Return None if
    there would be more than `limit` rankings.
    """
    # Go down a layer at a time. A bundle is some units that have taken the same path so far.
    rng = np.random.default_rng(0)
    nodes: Ints = np.array([(1 << lattice.n_bits) - 1])
    units: Ints = np.array([n_units])
    layers = []
    for _ in range(lattice.n_bits):
        parents, items, units = split_units(flow, nodes, units, rng.random(len(nodes)))
        if len(units) > limit:
            return None
        nodes = nodes[parents] ^ 1 << items
        order = np.argsort(nodes, kind="stable")
        nodes = nodes[order]
        units = units[order]
        layers.append((parents[order], items[order]))

    # Each bundle at the bottom is a ranking: trace it back up.
    paths = np.empty((len(units), lattice.n_bits), dtype=np.int32)
    bundles: Ints = np.arange(len(units))
    for place, (parents, items) in reversed(list(enumerate(layers))):
        paths[:, place] = items[bundles]
        bundles = parents[bundles]
    return Mixture.of(lattice.unpadded(paths), units / n_units)


def peel_at_most(lattice: Lattice, flow: Floats, limit: int) -> Mixture:
    """Return about the finest rounding of `flow` that has at most `limit` rankings."""
    low = np.log2(limit)
    high = _FINEST_BITS
    best = peel(lattice, flow, limit, limit)
    assert best is not None

    # Search on log2 of the number of units: gallop upward, then bisect.
    step = 2.0
    while high - low > _BITS_RESOLUTION and len(best) < _FULL_ENOUGH * limit:
        middle = min(low + step, (low + high) / 2)
        finer = peel(lattice, flow, int(2**middle), limit)
        if finer is None:
            high = middle
        else:
            low = middle
            best = finer
            step = 2 * step
    return best
