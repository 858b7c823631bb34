"""Raise one item's price, and see who moves where.

    python -m examples.gallery.price_change [trips.csv] [--raised train] [--percent 20]

The file has a row for each choice and offered item. The options name its columns; the first of
--attributes is the price. Pass --group "" if each person chose once.
"""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery.common import run, save, trip_options


def main() -> None:
    args, (X, y, _, people), features = trip_options(__doc__, raised="train", percent=20.0)
    price = args.attributes[0]
    column = f"{price}_{args.raised}"
    if column not in X:
        raise ValueError(f"No item {args.raised!r} has a {price}. Name one with --raised.")
    dearer = X.assign(**{column: X[column] * (1 + args.percent / 100)})

    mnl = skrum.MNLClassifier(**features).fit(X, y)
    model = skrum.MixedLogitClassifier(**features, monotone={price: -1}, n_jobs=-1, random_state=0)
    model.fit(X, y, groups=people)
    moves = pd.DataFrame(
        {
            name: 100 * (each.predict_proba_frame(dearer) - each.predict_proba_frame(X)).mean()
            for name, each in {"conditional logit": mnl, "mixed logit": model}.items()
        }
    )
    print("The conditional logit:", mnl.summary().round(4), sep="\n")
    print("\nChange in share, in points:", moves.round(2), sep="\n")
    print("\nElasticities:", skrum.elasticities(model, X, price).round(2), sep="\n")
    print(f"\nWorth in units of {price}:", skrum.willingness_to_pay(model, X, price).to_dict())

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    skrum.plots.AttributeShapeDisplay.from_estimator(model, price, ax=left)
    title = f"Points of share, when {args.raised} costs {args.percent:g}% more"
    moves.plot.barh(ax=right, xlabel=title).axvline(0, color="0.3", linewidth=1)
    save(figure, args.out / "price_change.png")


if __name__ == "__main__":
    run(main)
