"""Responses to price, and the coverage of intervals, where the truth is known.

python -m examples.benchmarks.prices [--only responses resampling]

The attributes are those of real surveys, which SKRUM_DATA must hold under attributes/. The choices
are drawn anew from a truth that is built on the conditional logit of the real ones.
"""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax

from examples.benchmarks.attributes import choices
from examples.benchmarks.measure import print_table, run_parts, timed
from examples.benchmarks.shops import NOTHING, Shop
from skrum import (
    MixedLogitClassifier,
    MNLClassifier,
    RUMClassifier,
    ShrunkRUMClassifier,
    elasticities,
    intervals,
)

# The context that the truth uses, and the directions that a user would know.
SURVEYS = {
    "modecanada": (["income", "urban"], {"cost": -1, "ivt": -1, "ovt": -1, "freq": 1}),
    "swissmetro": (["FIRST", "MALE", "GA"], {"cost": -1, "time": -1, "headway": -1}),
}
FACTORS = np.linspace(0.5, 1.5, 11)  # Of today's price.


class Truth:
    """Two equally common kinds of people.

    In the truth "logit" both follow the conditional logit. In "segments" one kind minds cost three
    times as much as the other, and dislikes the first two items. In "curved" cost acts through its
    logarithm.
    """

    def __init__(self, kind: str, logit: MNLClassifier, X: pd.DataFrame) -> None:
        self.kind = kind
        self.logit = logit
        self.costs = [f"cost_{item}" for item in logit.classes_]
        self.typical = np.nanmean(X[self.costs])

    def by_kind(self, X: pd.DataFrame) -> np.ndarray:
        """Return the probabilities of shape (2, n_rows, n_items)."""
        costs = X[self.costs].fillna(0).to_numpy()
        if self.kind == "curved":
            costs = 2 * self.typical * np.log(costs + self.typical)
        rest = self.logit.predict_log_proba(X.assign(**dict.fromkeys(self.costs, 0.0)))
        slope = self.logit.summary().coefficient["cost"]
        ways = np.array([-1, 1])[:, None, None] * (self.kind == "segments")
        likings = -1.5 * ways * (np.arange(costs.shape[1]) < 2)
        return softmax(rest + slope * (1 + ways / 2) * costs + likings, axis=2)

    def predict_proba(self, X: pd.DataFrame) -> np.ndarray:
        return self.by_kind(X).mean(axis=0)

    def draw(self, X: pd.DataFrame, people: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        person = pd.factorize(people)[0]
        kinds = rng.integers(2, size=person.max() + 1)[person]
        chances = self.by_kind(X)[kinds, np.arange(len(X))]
        return self.logit.classes_[rng.multinomial(1, chances).argmax(axis=1)]


def response(model, X: pd.DataFrame, column: str, item: int) -> tuple[float, np.ndarray]:
    """Return an item's own elasticity, and its revenue at each of `FACTORS`."""

    def demand(factor: float) -> np.ndarray:
        return model.predict_proba(X.assign(**{column: X[column] * factor}))[:, item]

    elasticity = np.log(demand(1.001).sum() / demand(0.999).sum()) / 0.002
    return elasticity, np.array([f * demand(f) @ X[column].fillna(0) for f in FACTORS])


def trial(survey: str, kind: str, seed: int) -> list[dict]:
    warnings.simplefilter("ignore")
    X, real, people, _, features = choices(survey)
    context, signs = SURVEYS[survey]
    logit = MNLClassifier(attributes=features["attributes"], context=context, remainder="drop")
    truth = Truth(kind, logit.fit(X, real), X)
    y = truth.draw(X, people, np.random.default_rng(seed))
    rows = X.sample(600, random_state=0)
    common = np.flatnonzero(truth.predict_proba(rows).mean(axis=0) > 0.02)
    true = [response(truth, rows, truth.costs[item], item) for item in common]
    true_own = np.array([elasticity for elasticity, _ in true])

    def own(model) -> np.ndarray:
        return np.diag(elasticities(model, rows, "cost"))[common]

    models = {
        "MNL": MNLClassifier(**logit.get_params()),
        "mixed": MixedLogitClassifier(**features, random_state=seed),
        "mixed, monotone": MixedLogitClassifier(**features, monotone=signs, random_state=seed),
    }
    results = []
    for name, model in models.items():
        fitting = timed(model.fit, X, y, groups=people)[1]
        found, seconds = timed(intervals, own, model, X, y, groups=people, random_state=seed)
        picks = [response(model, rows, truth.costs[item], item)[1].argmax() for item in common]
        kept = [revenues[pick] / revenues.max() for (_, revenues), pick in zip(true, picks)]
        results.append(
            {
                "data": survey,
                "model": name,
                "error": np.abs(found.estimate / true_own - 1).mean(),
                "revenue lost": 1 - np.mean(kept),
                "covered": np.mean((found.lower < true_own) & (true_own < found.upper)),
                "fit s": fitting,
                "intervals s": seconds,
            }
        )
    return results


def responses() -> None:
    """Own-price elasticities, and one item's price set by the model: three truths, three seeds."""
    cases = product(SURVEYS, ["logit", "segments", "curved"], range(3))
    trials = Parallel(-1)(delayed(trial)(*case) for case in cases)
    table = pd.DataFrame([row for rows in trials for row in rows])
    means = table.groupby(["data", "model"], sort=False, as_index=False).mean()
    print_table(means.to_dict("records"), error=".0%", covered=".0%", **{"revenue lost": ".1%"})


def resampled(seed: int) -> dict:
    """Return how often each model's intervals cover the shares on shelves like the data's."""
    warnings.simplefilter("ignore")
    shop = Shop.generated(5, seed)
    X, y, counts = shop.sales(0.6, seed, n_weeks=30)[:3]
    shelves = shop.shelves(5, 0.6, np.random.default_rng([seed, 1]))
    shelves = shelves[shelves.sum(axis=1) > 1]
    is_offered = shelves.to_numpy(bool)
    truth = np.array([shop.shares(shelf[:-1]) for shelf in is_offered])[is_offered]

    def shares(model) -> np.ndarray:
        return model.predict_proba(shelves)[is_offered]

    models = {
        "log-loss RUM": RUMClassifier(loss="log"),
        "shrunk RUM": ShrunkRUMClassifier(random_state=0),
        "with patience": ShrunkRUMClassifier(outside_option=NOTHING, random_state=0),
        "MNL": MNLClassifier(),
    }
    found = {name: intervals(shares, m, X, y, counts, random_state=0) for name, m in models.items()}
    return {name: np.mean((f.lower < truth) & (truth < f.upper)) for name, f in found.items()}


def resampling() -> None:
    """Coverage of 90% intervals for shares, in eight generated shops of five items."""
    means = pd.DataFrame(Parallel(-1)(delayed(resampled)(seed) for seed in range(8))).mean()
    print_table([means.to_dict()], **dict.fromkeys(means.index, ".0%"))


if __name__ == "__main__":
    run_parts(__doc__, responses, resampling)
