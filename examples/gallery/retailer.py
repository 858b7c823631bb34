"""From sales and stock-outs to the assortment that earns most.

    python -m examples.gallery.retailer [sales.csv] [--case store week] [--market-share 0.7]

The file has a row for each day and product, with the units sold, whether the product was in stock,
and its margin. The options name those columns, and a case may take several. The market share is
your guess at the fraction of visitors who bought something.
"""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot

import skrum
from examples.gallery import made_up
from examples.gallery.common import options, run, save


def main() -> None:
    columns = {"case": ["day"], "item": "product", "choice": "sold", "available": "in_stock"}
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

    model = skrum.ShrunkRUMClassifier(outside_option="nothing", random_state=0)
    model.fit(X, y, counts, groups=days)
    mnl = skrum.MNLClassifier().fit(X, y, counts)
    sold = pd.Series(counts).groupby(pd.Series(y).to_numpy()).sum().reindex(margins.index)
    plans = {
        "everything": list(margins.index),
        "best sellers": list(sold.nlargest(args.max_size).index),
        "MNL's choice": skrum.optimize_assortment(
            mnl, margins, args.max_size, outside_option="nothing"
        ).items,
        "shrunk RUM's choice": skrum.optimize_assortment(model, margins, args.max_size).items,
    }

    # Requiring a plan's items, and allowing no more, gives its estimate and its floor.
    table = pd.DataFrame(index=list(plans), columns=["floor", "estimate"], dtype=float)
    for name, plan in plans.items():
        result = skrum.optimize_assortment(model, margins, len(plan), required=plan)
        table.loc[name] = result.floor, result.revenue
    if args.is_made_up:
        table["truth"] = [made_up.true_margin(plan) for plan in plans.values()]
    else:
        print("The estimates come from the model that chose the last plan, so they favour it.")
    shelves = [", ".join(map(str, plan)) for plan in plans.values()]
    print(f"Margin for each visitor:\n{table.round(3).assign(products=shelves).to_string()}")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    moves = skrum.substitution_table(model, [*sold.nlargest(11).index, "nothing"])
    skrum.plots.SubstitutionDisplay(moves.drop(index="nothing")).plot(left)
    table.plot.barh(ax=right, xlabel="Margin for each visitor")
    right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    save(figure, args.out / "retailer.png")


if __name__ == "__main__":
    run(main)
