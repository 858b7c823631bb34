"""Small made-up data sets that several test files use."""

import numpy as np
import pandas as pd

MODES = np.array(["train", "car", "bus"], dtype=object)  # Not in sorted order, on purpose.
SALES = {"case": "week", "item": "drink", "choice": "sold", "counts": True}
VISITORS = {"no_purchase": "none", "customers": "visitors"}
DRINKS = ["cola", "diet", "juice", "tea"]


def fares(n_rows=1000):
    """Return each mode's cost, and the positions chosen by a logit with a slope of -0.5."""
    rng = np.random.default_rng(0)
    cost = rng.uniform(2, 10, (n_rows, 3))
    utility = -0.5 * cost + [2, 0, 0] + rng.gumbel(size=cost.shape)
    return pd.DataFrame(cost, columns=[f"cost_{mode}" for mode in MODES]), utility.argmax(axis=1)


def shop(seed=0, n_weeks=30, visitors=(5, 200), price_slope=-0.8):
    """Return a sales table with prices and stock-outs. Half of the visitors want fizzy drinks."""
    rng = np.random.default_rng(seed)
    tastes = np.array([[2, 2, -2, -2], [-2, -2, 2, 2]])
    rows = []
    for week in range(n_weeks):
        in_stock = rng.random(4) < 0.75
        in_stock[week % 4] = True
        prices = rng.choice([1.0, 1.5, 2.0, 3.0], 4)
        strengths = np.exp(tastes + price_slope * (prices - 2)) * in_stock
        shares = (strengths / (1 + strengths.sum(axis=1, keepdims=True))).mean(axis=0)
        n_visitors = rng.integers(*visitors)
        sold = rng.multinomial(n_visitors, [*shares, 1 - shares.sum()])
        for i in np.flatnonzero(in_stock):
            rows.append((week, DRINKS[i], sold[i], prices[i], n_visitors))
    return pd.DataFrame(rows, columns=["week", "drink", "sold", "price", "visitors"])
