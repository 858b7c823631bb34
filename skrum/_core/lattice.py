"""The subset lattice of a slate list: rankings are its paths, and RUMs its unit flows."""

from __future__ import annotations

from typing import Any

import numpy as np

from skrum._core import lattice_kernels as kernels
from skrum._core.compute import run_split
from skrum._core.mixture import Mixture, group_rankings
from skrum._core.slates import Floats, Ints, Slates, offsets

MAX_ITEMS = 22
_MIN_BITS = 4  # The kernels' least size. Fewer items are padded with ones that no slate holds.
_MIN_THREADED_BITS = 15  # Below this a hand-over between threads costs more than it saves.


def lattice_bytes(n_items: int) -> int:
    """Return the memory of a lattice: one arc table and three node arrays."""
    return 8 * (n_items + 6) << max(n_items - 1, 0)


def check_lattice_size(n_items: int, user: str, remedy: str) -> None:
    """Refuse, before any memory is taken, more items than a lattice may have."""
    if n_items > MAX_ITEMS:
        need = f"{lattice_bytes(n_items) / 1e9:,.1f} GB" if n_items < 40 else "terabytes"
        raise ValueError(
            f"{user} handles at most {MAX_ITEMS} items, and the data has {n_items}: it visits "
            f"every subset of the items, which would take {need} of memory. {remedy}"
        )


class Lattice:
    """Work space for passes over all subsets. Each call overwrites `table`.

    An arc's id is its position in the flattened `table`.
    """

    def __init__(self, slates: Slates, n_threads: int = 1) -> None:
        self.slates = slates
        self.n_bits = n = max(slates.n_items, _MIN_BITS)
        self.n_threads = n_threads if n >= _MIN_THREADED_BITS else 1
        self.table = np.empty((n, 1 << (n - 1)))
        self._least = np.empty(1 << n)
        self._sums = np.empty((2, 1 << n))
        self._layout = self._locate(slates)

    def _locate(self, slates: Slates) -> tuple[Ints, Ints, Ints, int]:
        """List the pairs item by item with their columns, and the most rivals in a slate."""
        items = slates.items.astype(np.int64)
        masks = np.add.reduceat(1 << items, slates.indptr[:-1])
        pairs = slates._by_item[1]
        cells = self.cells(masks[slates.slate_of], items)[pairs]
        indptr = offsets(np.bincount(items, minlength=self.n_bits))
        return indptr, pairs, cells, int(slates.sizes.max()) - 1

    @staticmethod
    def cells(nodes: Ints, items: Ints) -> Ints:
        """Return the column in `table` of the arc that takes each item from each node."""
        return nodes >> (items + 1) << items | nodes & ((1 << items) - 1)

    def arc_ends(self, arcs: Ints) -> tuple[Ints, Ints, Ints]:
        """Return each arc's item, the node that it leaves and the node that it enters."""
        items, cells = np.divmod(arcs, self.table.shape[1])
        heads = cells >> items << (items + 1) | cells & ((1 << items) - 1)
        return items, heads | 1 << items, heads

    def arcs_of(self, rankings: Ints) -> Ints:
        """Return the arcs of each ranking, top first."""
        padding = np.tile(np.arange(rankings.shape[1], self.n_bits), (len(rankings), 1))
        items = np.hstack([rankings, padding]).astype(np.int64)
        nodes = np.cumsum(1 << items[:, ::-1], axis=1)[:, ::-1]
        return items * self.table.shape[1] + self.cells(nodes, items)

    def unpadded(self, paths: Ints) -> Ints:
        """Return the rankings of the real items along `paths`."""
        return paths[paths < self.slates.n_items].reshape(len(paths), self.slates.n_items)

    def arc_costs(self, costs: Floats) -> Floats:
        """Fill and return `table`: arc (A, a) costs what a pays to win the slates inside A."""
        self._by_item(kernels.subset_sums, self._layout, costs)
        return self.table

    def probabilities(self, slates: Slates | None = None) -> Floats:
        """Return each pair's winning probability under the flow in `table`, and spoil the flow.

        The pairs are those of `slates`, or else the lattice's own.
        """
        layout = self._layout if slates is None else self._locate(slates)
        out = np.empty(len(layout[1]))
        self._by_item(kernels.superset_sums, layout, out)
        return out

    def least_cost(self, costs: Floats) -> float:
        """Return the exact least cost of a ranking."""
        kernels.least_costs_below(self.arc_costs(costs), self._least)
        return float(self._least[-1])

    def cheapest(self, costs: Floats, count: int) -> tuple[Ints, float]:
        """Return up to `count` cheap rankings, an optimal one first, and the least cost.

        The others are the cheapest through each of the nodes with the cheapest such paths.
        """
        least = self.least_cost(costs)
        above = self._sums[1]
        nodes = np.array([len(above) - 1])
        if count > 1:
            kernels.least_costs_above(self.table, above)
            through = self._least + above
            wanted = min(4 * count, len(through) - 1)  # Many nodes share their cheapest path.
            best = np.argpartition(through, wanted)[:wanted]
            nodes = np.concatenate([nodes, best[np.argsort(through[best], kind="stable")]])
        rankings = self.unpadded(kernels.cheapest_paths(self.table, self._least, above, nodes))
        return rankings[group_rankings(rankings)[0][:count]] if count > 1 else rankings, least

    def gibbs_flow(self, costs: Floats, node_costs: Floats | None = None) -> float:
        """Fill `table` with the flow of the RUM that weighs a ranking by exp(-cost).

        Return the soft minimum, ``-log(sum(exp(-cost)))``, which padding shifts by a
        constant. A ranking also pays the `node_costs` of the nodes that it leaves.
        """
        self.arc_costs(costs)
        if node_costs is not None:
            self._sums[0] = 0.0
            self._by_item(kernels.add_nodes, node_costs, self._sums[0])
        kernels.least_costs_below(self.table, self._least)
        self._by_item(kernels.exponentiate, self._least)
        run_split(kernels.path_sums, 2, self.n_threads, self.table, self._sums)
        self._by_item(kernels.to_flow, self._sums)
        return float(self._least[-1] - np.log(self._sums[0, -1]))

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw `count` independent rankings from the flow in `table`."""
        return self.unpadded(kernels.walk_flow(self.table, rng.random((count, self.n_bits))))

    def peel(self, flow: Floats, n_units: int, limit: int) -> Mixture | None:
        """Round `flow` without bias to `n_units` equal units, and split it into rankings.

        Many units give the flow's exact paths, and few a stratified sample of them. Return
        None if there would be more than `limit` rankings.
        """
        rng = np.random.default_rng(0)
        nodes, units = np.array([(1 << self.n_bits) - 1]), np.array([n_units])
        layers = []
        for _ in range(self.n_bits):
            parents, items, units = kernels.split_units(flow, nodes, units, rng.random(len(nodes)))
            if len(units) > limit:
                return None
            nodes = nodes[parents] ^ 1 << items
            order = np.argsort(nodes, kind="stable")
            nodes, units = nodes[order], units[order]
            layers.append((parents[order], items[order]))
        paths = np.empty((len(units), self.n_bits), dtype=np.int32)
        bundles = np.arange(len(units))
        for place, (parents, items) in reversed(list(enumerate(layers))):
            paths[:, place], bundles = items[bundles], parents[bundles]
        return Mixture.of(self.unpadded(paths), units / n_units)

    def peel_at_most(self, flow: Floats, limit: int) -> Mixture:
        """Return about the finest rounding of `flow` that has at most `limit` rankings."""
        low, high = np.log2(limit), 45.0
        best = self.peel(flow, limit, limit)
        assert best is not None
        step = 2.0
        while high - low > 0.3 and len(best) < 0.9 * limit:
            middle = min(low + step, (low + high) / 2)
            finer = self.peel(flow, int(2**middle), limit)
            if finer is None:
                high = middle
            else:
                low, best, step = middle, finer, 2 * step
        return best

    def _by_item(self, function: Any, *args: Any) -> None:
        run_split(function, self.n_bits, self.n_threads, self.table, *args)
