"""Each reader's result, as it is, gives what the same data give with a row for each visitor."""

import warnings

import numpy as np
import pandas as pd
import pytest

import skrum
from skrum.datasets import rankings_to_choices, rankings_to_slates
from skrum.io import read_ballots, read_long, read_rankings, read_wide
from tests.samples import DRINKS, SALES, VISITORS, shop

ITEMS = sorted([*DRINKS, "none"])
MARGINS = dict(zip(DRINKS, [1.0, 1.6, 0.7, 1.2]))
PLAIN = {
    "l1": lambda: skrum.RUMClassifier(tol=1e-6),
    "log": lambda: skrum.RUMClassifier(loss="log", tol=1e-6),
    "shrunk": lambda: skrum.ShrunkRUMClassifier(20.0),
    "mixture": lambda: skrum.ShrunkRUMClassifier(20.0, method="mixture", random_state=0),
    "empirical": skrum.EmpiricalClassifier,
    "mnl": skrum.MNLClassifier,
    "mixed": lambda: skrum.MixedLogitClassifier(n_components=3, alpha=5.0, random_state=0),
}
FEATURES = {"attributes": ["price", "shelf"], "context": ["season"]}
FEATURED = {
    "conditional": lambda: skrum.MNLClassifier(**FEATURES),
    "shapes": lambda: PLAIN["mixed"]().set_params(**FEATURES, monotone={"price": -1}),
}


def sales(seed):
    table = shop(seed, n_weeks=20, visitors=(60, 200))
    table["shelf"] = np.random.default_rng(seed).integers(1, 4, len(table))
    table["season"] = np.where(table.week % 2, "summer", "winter")
    return table


def visits(table):
    """Write the table out by hand, with a row for each visitor, in a random order."""
    rows = []
    for _, week in table.groupby("week"):
        row = dict.fromkeys(DRINKS, 0) | {"none": 1, "season": week.season.iloc[0]}
        for offer in week.itertuples():
            row[offer.drink] = 1
            row[f"price_{offer.drink}"] = offer.price
            row[f"shelf_{offer.drink}"] = offer.shelf
        picks = list(week.drink.repeat(week.sold))
        picks += ["none"] * (week.visitors.iloc[0] - len(picks))
        rows += [row | {"pick": pick} for pick in picks]
    return pd.DataFrame(rows).sample(frac=1, random_state=0, ignore_index=True)


def from_sales(table, write, features):
    return read_long(write(table.to_csv(index=False)), **SALES, **VISITORS, **features)


def from_long_visits(table, write, features):
    long = visits(table).reset_index(names="visit")
    offers = [
        long.assign(drink=drink, price=long[f"price_{drink}"], shelf=long[f"shelf_{drink}"])
        .assign(on=long[drink], taken=long.pick == drink)
        .filter(["visit", "drink", "price", "shelf", "season", "on", "taken"])
        for drink in DRINKS
    ]
    roles = {"case": "visit", "item": "drink", "choice": "taken", "available": "on"}
    return read_long(pd.concat(offers), **roles, no_purchase="none", **features)


def from_counted_wide(table, write, features):
    counted = visits(table).value_counts(dropna=False).reset_index()
    path = write(counted.to_csv(index=False, sep=";", decimal=","))
    return read_wide(path, choice="pick", items=ITEMS, weight="count", **features)


def answers(model, X, y, weights):
    """Return every answer that the model gives, as one list of arrays."""
    rows = {"X": X, "sample_weight": weights} if "season" in X else {}
    shares = np.average(model.predict_proba(X), axis=0, weights=weights)
    found = [shares, model.score(X, y, weights)]
    if isinstance(model, skrum.EmpiricalClassifier):
        return found
    best = skrum.optimize_assortment(model, MARGINS, 2, outside_option="none", **rows)
    found += [np.isin(DRINKS, best.items), best.revenue, skrum.substitution_table(model, **rows)]
    if rows:
        found.append(skrum.elasticities(model, X, "price", sample_weight=weights))
        found.append(skrum.willingness_to_pay(model, X, sample_weight=weights))
    return found


def check_same_answers(make, data, X, y):
    model = make()
    takes_groups = "groups" in model.fit.__code__.co_varnames
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "Each group makes about")

        found = answers(model.fit(*data[: 3 + takes_groups]), *data[:3])
        expected = answers(make().fit(X, y), X, y, None)
    for each, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(each, wanted, atol=1e-6)


@pytest.mark.parametrize("read", [from_sales, from_long_visits, from_counted_wide])
@pytest.mark.parametrize("name", PLAIN | FEATURED)
def test_tables(name, read, write):
    table = sales(seed=len(name))
    X = visits(table)
    y = X.pop("pick")
    if name in PLAIN:
        check_same_answers(PLAIN[name], read(table, write, {}), X[ITEMS], y)
    else:
        check_same_answers(FEATURED[name], read(table, write, FEATURES), X, y)


@pytest.mark.parametrize("read", [from_sales, from_counted_wide])
def test_questions_to_the_data_alone(read, write):
    table = sales(0)
    X, y, counts, _ = read(table, write, {})
    rows = visits(table)
    for ask in (
        lambda *data, **weights: skrum.probability_bounds(*data, ITEMS, slack=0.01, **weights),
        lambda *data, **weights: skrum.consistency_test(*data, n_bootstrap=1, **weights).statistic,
    ):
        np.testing.assert_allclose(ask(X, y, sample_weight=counts), ask(rows[ITEMS], rows.pick))


@pytest.mark.parametrize("layout", ["blt", "table"])
@pytest.mark.parametrize("name", PLAIN)
def test_ballots(name, layout, write):
    rng = np.random.default_rng(0)
    orders = [rng.permutation(ITEMS).tolist() for _ in range(12)]
    counts = rng.integers(1, 9, 12)
    if layout == "blt":
        lines = [[n, *(ITEMS.index(i) + 1 for i in order), 0] for n, order in zip(counts, orders)]
        lines = [[5, 1], *lines, [0], *([item] for item in ITEMS)]
        ballots = read_rankings(write("\n".join(" ".join(map(str, x)) for x in lines), "a.blt"))
    else:
        ballots = read_ballots(pd.DataFrame(orders).assign(n=counts), ranks=range(5), counts="n")

    voters = [order for order, n in zip(orders, counts) for _ in range(n)]
    if name == "mnl":
        data = rankings_to_choices(ballots)
        slates = [order[place:] for order in voters for place in range(4)]
    else:
        data = rankings_to_slates(ballots, 4, aggregate=True)
        slates = [[i for i in order if i != gone] for order in voters for gone in ITEMS]
    check_same_answers(PLAIN[name], data, slates, [slate[0] for slate in slates])
