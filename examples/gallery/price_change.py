"""Raise one item's price, see who moves where, and find the price that earns most.

    python -m examples.gallery.price_change [trips.csv] [--raised train] [--percent 20] [--cost 20]

The file has a row for each choice and offered item. The options name its columns; the first of
--attributes is the price. Pass --group "" if each person chose once. --cost is that of one sale.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery.common import run, save, trip_options


def main() -> None:
    settings = {"raised": "train", "percent": 20.0, "cost": 20.0}
    args, (X, y, _, people), features = trip_options(__doc__, **settings)
    price = args.attributes[0]
    column = f"{price}_{args.raised}"
    if column not in X:
        raise ValueError(f"No item {args.raised!r} has a {price}. Name one with --raised.")
    rows = X.sample(min(len(X), 1000), random_state=0)  # Enough for an average, and quick.
    dearer = rows.assign(**{column: rows[column] * (1 + args.percent / 100)})

    def moves(model) -> pd.Series:
        return 100 * (model.predict_proba_frame(dearer) - model.predict_proba_frame(rows)).mean()

    mnl = skrum.MNLClassifier(**features).fit(X, y, groups=people)
    model = skrum.MixedLogitClassifier(**features, monotone={price: -1}, n_jobs=-1, random_state=0)
    model.fit(X, y, groups=people)
    print("The conditional logit:", mnl.summary().round(4), sep="\n")
    print("\nElasticities:", skrum.elasticities(model, rows, price).round(2), sep="\n")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    for shift, name, each in [(-0.12, "conditional logit", mnl), (0.12, "mixed logit", model)]:
        found = skrum.intervals(moves, each, X, y, groups=people, random_state=0)
        print(f"\nChange in share by the {name}:", pd.DataFrame(vars(found)).round(2), sep="\n")
        places = np.arange(len(found.estimate))
        margins = found.estimate - found.lower, found.upper - found.estimate
        right.errorbar(found.estimate, places + shift, xerr=margins, fmt="o", label=name)

    # The other items belong to rivals, who keep their prices.
    costs = {item: args.cost if str(item) == args.raised else None for item in model.classes_}
    best = skrum.optimize_prices(model, rows, costs, price=price)
    print(f"\nThe best {price} is {best.prices.iloc[0]:.3g}. It earns {best.profit:.3g} a choice.")
    if best.at_limit:
        print("That is at the edge of the data. Only a trial can tell what lies beyond.")

    skrum.plots.AttributeShapeDisplay.from_estimator(model, price, ax=left)
    right.set_yticks(places, map(str, model.classes_))
    right.set_xlabel(f"Points of share at {args.percent:g}% more for {args.raised} (90% intervals)")
    right.axvline(0, color="0.3", linewidth=1)
    right.legend()
    save(figure, args.out / "price_change.png")


if __name__ == "__main__":
    run(main)
