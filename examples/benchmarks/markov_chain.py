"""The Markov-chain choice model of Blanchet, Gallego and Goyal (2016), as a baseline.

A customer arrives at an item, and moves from item to item until they reach one that is offered.
With M the matrix of moves, and its rows zeroed for the offered items, the expected visits are

    reach = inverse(I - M),   visits = arrivals @ reach,

and an offered item's visits are its probability. With N a slate's counts, write
``ratios = reach @ (N / visits)``. An EM step multiplies ``arrivals[j]`` by ``ratios[j]``, and
``M[i, j]`` by ``visits[i] * ratios[j]`` where i is missing, each summed over the slates, and then
normalises both.
"""

from __future__ import annotations

import numpy as np


class MarkovChain:
    """Fitted by EM (Şimşek and Topaloglu, 2018), to an availability matrix."""

    def fit(self, X, y, sample_weight=None, n_steps: int = 500) -> MarkovChain:
        winners = X.columns.get_indexer(y) if hasattr(X, "columns") else y
        slates, row_slate = np.unique(np.asarray(X, dtype=bool), axis=0, return_inverse=True)
        counts = np.zeros(slates.shape)
        np.add.at(
            counts, (row_slate.ravel(), winners), 1 if sample_weight is None else sample_weight
        )

        n_items = slates.shape[1]
        self.arrivals = np.full(n_items, 1 / n_items)
        self.moves = (1 - np.eye(n_items)) / (n_items - 1)
        for _ in range(n_steps):
            reach = self._reach(slates)
            visits = self.arrivals @ reach
            ratios = np.einsum("sij,sj->si", reach, counts / np.maximum(visits, 1e-300))
            self.moves = self.moves * ((visits * ~slates).T @ ratios) + 1e-12
            self.moves /= self.moves.sum(axis=1, keepdims=True)
            self.arrivals = self.arrivals * ratios.sum(axis=0) / counts.sum()
        return self

    def predict_proba(self, X) -> np.ndarray:
        offered = np.asarray(X, dtype=bool)
        return self.arrivals @ self._reach(offered) * offered

    def best_assortment(self, margins: np.ndarray, size: int) -> tuple[np.ndarray, float]:
        """Add, drop and swap items while that helps. The last item is the outside option."""
        flips = np.eye(len(margins), dtype=bool)
        best = flips[-1]
        revenue = 0.0
        while True:
            moves = np.vstack(
                [best ^ flips[:-1], *(best ^ flips[:-1] ^ f for f in flips[:-1][best[:-1]])]
            )
            moves = moves[moves.sum(axis=1) <= size + 1]
            revenues = self.predict_proba(moves) @ margins
            if revenues.max() <= revenue + 1e-12:
                return best, revenue
            best = moves[revenues.argmax()]
            revenue = revenues.max()

    def _reach(self, offered: np.ndarray) -> np.ndarray:
        """Return, for each slate, the expected visits to each item (column) from each start."""
        return np.linalg.inv(np.eye(len(self.moves)) - ~offered[:, :, None] * self.moves)
