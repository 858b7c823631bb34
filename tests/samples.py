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


TRIP_ITEMS = ["bus", "car", "train"]
TRIP_ROLES = {"attributes": ["cost", "time"], "context": ["income", "town"]}


def trips(n_people=150, each=8, seed=0, spread=1.5):
    """Return X, y and people of two kinds. The car is not always there, and has no time."""
    rng, n = np.random.default_rng(seed), n_people * each
    people = np.repeat(np.arange(n_people), each)
    X = pd.DataFrame({f"cost_{item}": rng.uniform(1, 5, n) for item in TRIP_ITEMS})
    X[["time_bus", "time_train"]] = rng.uniform(10, 60, (n, 2))
    X["car"], X["income"] = rng.random(n) < 0.8, rng.normal(40, 10, n_people)[people]
    X["town"] = rng.choice(["Ayr", "Oban", "Wick"], n_people)[people]
    utilities = -X.iloc[:, :3].to_numpy() + rng.gumbel(size=(n, 3))
    utilities[:, [0, 2]] -= 0.05 * X[["time_bus", "time_train"]].to_numpy()
    utilities[:, 1] += np.where(X.car, 0.04 * X.income - 3 + spread * (-1) ** people, -np.inf)
    X.loc[~X.car, "cost_car"] = np.nan
    return X, np.array(TRIP_ITEMS, dtype=object)[utilities.argmax(axis=1)], people
