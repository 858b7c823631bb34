"""Reproduce the paper's Table 1: training errors of the RUM and of both baselines.

python -m examples.paper.table1 [--tol 1e-6] [--max-time 25] [--datasets SFwork a48]
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd

from examples.paper.baselines import OneVsRestLogistic
from examples.shared import load, markdown, published
from skrum import MNLClassifier, RUMClassifier
from skrum.metrics import choice_l1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--max-time", type=float, default=25)
    parser.add_argument("--datasets", nargs="+")
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # The table shows any gap that is left.
    rows = []
    for paper in published(1, args.datasets).to_dict("records"):
        data = load(paper["dataset"], paper["k"])[:3]
        model = RUMClassifier(tol=args.tol, max_time=args.max_time, n_jobs=-1).fit(*data)
        ours = {
            "support": len(model.weights_),
            "error": model.error_,
            "lower_bound": model.lower_bound_,
            "logistic": choice_l1(OneVsRestLogistic(C=np.inf).fit(*data), *data),
            "mnl": choice_l1(MNLClassifier().fit(*data), *data),
        }
        rows.append({name: paper[name] for name in ("dataset", "n", "k")})
        for name, value in ours.items():
            spec = "d" if name == "support" else ".4f"
            rows[-1][f"{name} (paper)"] = f"{value:{spec}} ({paper[f'paper_{name}']:{spec}})"
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
