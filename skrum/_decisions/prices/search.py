"""Search for the most profitable prices on grids that close in.

An item's utility depends on its own price alone. So one prediction for each point of a grid, with
all items at their own value of that point, gives the profit of every combination of the points. In
a logit component with the strengths ``s = exp(utility)`` and the margins m, the profit is

    sum of s[j] m[j] / sum of s[j].

Each item in turn takes its best point, until none moves. A mixture's profit may have several peaks,
so the first grid spans the whole range, and is climbed from several starts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skrum._core.arrays import TINY, Floats, Ints
from skrum._models.latent_class import LEAST_UTILITY

N_POINTS = 21
_FINE_POINTS = 9
_PRECISION = 1e-5  # Of a price, as a share of its range.
_MOST_GRIDS = 60
_LEAST_GAIN = 1e-14  # Relative. Less is rounding.


@dataclass(frozen=True, eq=False)
class Market:
    """Logit customers, and the items whose prices are to be set."""

    # From the prices to each item's (row) utility for each customer; minus infinity if not offered.
    utilities: Callable[[Floats], Floats]
    weights: Floats  # (n_customers,), with a sum of 1.
    priced: Ints
    costs: Floats  # For each of `priced`.


class Grid:
    """The strengths at the `prices`, which have the shape (n_points, n_priced)."""

    def __init__(self, market: Market, prices: Floats) -> None:
        self.prices = prices
        self.weights = market.weights
        self.margins = prices - market.costs
        strengths = np.array([market.utilities(point) for point in prices])
        is_offered = np.isfinite(strengths[0])
        strengths -= strengths.max(axis=(0, 1))
        np.exp(np.maximum(strengths, LEAST_UTILITY, out=strengths), out=strengths)
        strengths *= is_offered
        self.others = np.delete(strengths[0], market.priced, axis=0).sum(axis=0) + TINY
        self.strengths = strengths[:, market.priced]  # (n_points, n_priced, n_customers)

    def demands(self) -> Floats:
        """Return each item's (column) share at each of its points, with the rest in the middle."""
        middle = self.strengths[len(self.prices) // 2]
        rests = [np.delete(middle, j, axis=0).sum(axis=0) + self.others for j in range(len(middle))]
        return (self.strengths / (self.strengths + rests)) @ self.weights

    def climb(self, start: int) -> tuple[float, Ints]:
        """Return the profit and each item's point, from all items at the point `start`."""
        points = np.full(self.prices.shape[1], start)
        strengths = self.strengths[start].copy()
        margins = self.margins[start].copy()
        has_moved = True
        while has_moved:
            has_moved = False
            for j in range(len(points)):
                strengths[j] = 0.0
                own = self.strengths[:, j]
                earned = own * self.margins[:, j, None] + margins @ strengths
                profits = (earned / (own + strengths.sum(axis=0) + self.others)) @ self.weights
                if profits.max() > profits[points[j]] + _LEAST_GAIN * np.abs(profits).max():
                    points[j] = profits.argmax()
                    has_moved = True
                strengths[j] = own[points[j]]
                margins[j] = self.margins[points[j], j]
        return float(profits[points[-1]]), points


def best_prices(market: Market, whole: Grid) -> tuple[float, Floats]:
    """Return the best profit found and its prices, given the grid over their `whole` ranges."""
    low, high = whole.prices[[0, -1]]
    items = np.arange(len(low))
    climbs = [whole.climb(start) for start in range(0, N_POINTS, N_POINTS // 4)]
    profit, points = max(climbs, key=lambda climb: climb[0])
    prices = whole.prices[points, items]

    radius = 1 / (N_POINTS - 1)
    for _ in range(_MOST_GRIDS):
        if radius < _PRECISION:
            break
        steps = radius * np.linspace(-1, 1, _FINE_POINTS)[:, None] * (high - low)
        grid = Grid(market, np.clip(prices + steps, low, high))
        profit, points = grid.climb(_FINE_POINTS // 2)
        prices = grid.prices[points, items]

        # Close in, unless some price wants to go past this grid's edge.
        is_at_edge = np.isin(points, [0, _FINE_POINTS - 1]) & (prices > low) & (prices < high)
        radius /= 1 if is_at_edge.any() else _FINE_POINTS // 2
    return profit, prices
