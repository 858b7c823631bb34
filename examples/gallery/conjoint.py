"""From a conjoint study to what each level is worth, and the share of a new product.

    python -m examples.gallery.conjoint [study.csv] [--attributes price body grinder]
        [--market 100,plastic,no 150,steel,no] [--new 180,wood,yes]

The file has a row for each task and option. In a task with no chosen option, the answer was "none".
The first of --attributes is the price. A product is its attributes' values, in that order.
"""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery import made_up
from examples.gallery.common import draw_intervals, options, run, save


def market_of(products: list[str], attributes: list[str]) -> pd.DataFrame:
    """Return one row that offers these products, each labelled by its description."""
    row = {}
    for product in products:
        for attribute, value in zip(attributes, product.split(","), strict=True):
            is_number = value.replace(".", "", 1).isdigit()
            row[f"{attribute}_{product}"] = float(value) if is_number else value
    return pd.DataFrame([row])


def main() -> None:
    columns = {"case": ["person", "task"], "choice": "chosen", "group": "person"}
    args = options(
        __doc__,
        made_up.study,
        **columns,
        attributes=["price", "body", "grinder"],
        market=["100,plastic,no", "150,steel,no", "250,steel,yes", "150,wood,no"],
        new="180,wood,yes",
    )
    roles = {role: getattr(args, role) for role in [*columns, "attributes"]}
    X, y, _, people = skrum.io.read_long(args.file, **roles, no_purchase="none")
    price = args.attributes[0]
    model = skrum.MixedLogitClassifier(
        attributes=args.attributes, constants=["none"], monotone={price: -1}, random_state=0
    ).fit(X, y, groups=people)

    before = market_of(args.market, args.attributes)
    after = market_of([*args.market, args.new], args.attributes)

    def worth(model) -> pd.Series:
        return skrum.willingness_to_pay(model, X[:500], price)

    def gains(model) -> pd.Series:
        shares = [model.predict_proba_frame(market).iloc[0] for market in (after, before)]
        return 100 * shares[0].sub(shares[1], fill_value=0)

    figure, axes = pyplot.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
    titles = ["Willingness to pay", "Points of share gained by the launch"]
    for question, title, ax in zip([worth, gains], titles, axes):
        found = skrum.intervals(question, model, X, y, groups=people, random_state=0)
        print(f"{title}:", pd.DataFrame(vars(found)).round(1), "", sep="\n")
        draw_intervals(ax, found, title)
    save(figure, args.out / "conjoint.png")


if __name__ == "__main__":
    run(main)
