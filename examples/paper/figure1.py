"""Reproduce the paper's Figure 1: how the best RUM's error is spread over the slates.

python -m examples.paper.figure1 [--output figure1.png] [--datasets a48 a81]
"""

from __future__ import annotations

import argparse

from matplotlib import pyplot

from examples.shared import ELECTIONS, load
from skrum import RUMClassifier
from skrum.plots import SlateErrorDisplay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="figure1.png")
    parser.add_argument("--datasets", nargs="+", default=list(ELECTIONS))
    args = parser.parse_args()
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for k, ax in zip((4, 5), axes):
        for name in args.datasets:
            X, y, counts, _ = load(name, k)
            model = RUMClassifier(tol=5e-4, n_jobs=-1).fit(X, y, counts)
            SlateErrorDisplay.from_estimator(model, X, y, sample_weight=counts, name=name, ax=ax)
        ax.set_title(f"k = {k}")
    figure.savefig(args.output, dpi=90)
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
