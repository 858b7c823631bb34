"""From sales and stock-outs to the assortment that earns most.

    python -m examples.gallery.retailer [sales.csv] [--market-share 0.6] [--max-size 4]

The file has a row for each day and product, with the units sold, whether the product was in stock,
and its margin. The options name those columns. The market share is your guess at the fraction of
visitors who bought something.
"""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery import made_up
from examples.gallery.common import options, run, save


def main() -> None:
    columns = {"case": "day", "item": "product", "choice": "sold", "available": "in_stock"}
    args = options(__doc__, made_up.sales, **columns, margin="margin", market_share=0.6, max_size=4)
    X, y, counts, days = skrum.io.read_long(
        args.file,
        **{role: getattr(args, role) for role in columns},
        counts=True,
        attributes=[args.margin],
        no_purchase="nothing",
        market_share=args.market_share,
    )
    # Here the margin is what a sale earns, and not something that the customer sees.
    products = [item for item in X if f"{args.margin}_{item}" in X and item != "nothing"]
    margins = pd.Series({p: X[f"{args.margin}_{p}"][X[p] == 1].mean() for p in products}).dropna()
    X = X[[*margins.index, "nothing"]]

    model = skrum.ShrunkRUMClassifier(random_state=0).fit(X, y, counts, groups=days)
    mnl = skrum.MNLClassifier().fit(X, y, counts)
    sellers = pd.Series(counts).groupby(pd.Series(y).to_numpy()).sum().reindex(margins.index)
    plans = {
        "everything": list(margins.index),
        "best sellers": list(sellers.nlargest(args.max_size).index),
    }
    for name, each in {"MNL's choice": mnl, "shrunk RUM's choice": model}.items():
        best = skrum.optimize_assortment(each, margins, args.max_size, outside_option="nothing")
        plans[name] = best.items
    shares = model.predict_proba_frame([[*plan, "nothing"] for plan in plans.values()])
    earnings = pd.Series((shares[margins.index] @ margins).to_numpy(), list(plans))
    for name, plan in plans.items():
        print(f"{name:20} earns {earnings[name]:.3f} a visitor: {', '.join(map(str, plan))}")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    top = [*sellers.nlargest(11).index, "nothing"]
    skrum.plots.SubstitutionDisplay.from_estimator(model, top, ax=left)
    earnings.plot.barh(ax=right, xlabel="Margin a visitor, under the shrunk RUM")
    save(figure, args.out / "retailer.png")


if __name__ == "__main__":
    run(main)
