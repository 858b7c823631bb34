"""Reproduce the paper's Table 2, held-out RMSE, and set the shrunk RUM beside it.

    python -m examples.paper.table2 [--repeats 10] [--by-ballot] [--datasets SFwork a48]

The paper deals single observations into 5 folds, 10 times over. With --by-ballot each ballot
(or trip) stays in one fold, which is the honest test of predicting new people.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator

import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import GroupKFold

from examples.paper.baselines import OneVsRestLogistic
from examples.shared import folds_by_row, load, markdown, published
from skrum import EmpiricalClassifier, MNLClassifier, RUMClassifier, ShrunkRUMClassifier
from skrum.io import Choices
from skrum.metrics import choice_rmse


def splits(name: str, k: int, seed: int, by_ballot: bool) -> Iterator[tuple[Choices, Choices]]:
    """Yield the training and test parts of five folds."""
    data = load(name, k, aggregate=not by_ballot)
    if by_ballot:
        for parts in GroupKFold(5, shuffle=True, random_state=seed).split(
            data.X, None, data.groups
        ):
            yield tuple(Choices(data.X.iloc[i], data.y[i], None, data.groups[i]) for i in parts)
    else:
        for test in folds_by_row(data, seed):
            yield Choices(data.X, data.y, data.sample_weight - test), Choices(data.X, data.y, test)


def run_row(name: str, k: int, repeats: int, by_ballot: bool) -> dict:
    """Return each method's mean RMSE on the same folds."""
    warnings.simplefilter("ignore")  # Rare items that never win in a fold.
    folds = []
    for seed in range(repeats):
        for train, test in splits(name, k, seed, by_ballot):
            started = time.perf_counter()
            shrunk = ShrunkRUMClassifier(random_state=seed).fit(*train)
            seconds = time.perf_counter() - started
            models = {
                "shrunk": shrunk,
                "rum": RUMClassifier().fit(*train[:3]),
                "logistic": OneVsRestLogistic(C=1.0).fit(*train[:3]),
                "mnl": MNLClassifier().fit(*train[:3]),
                "train_tensor": EmpiricalClassifier().fit(*train[:3]),
            }
            scores = {method: choice_rmse(model, *test[:3]) for method, model in models.items()}
            folds.append({**scores, "shrunk_seconds": seconds})
    folds = pd.DataFrame(folds)
    return {"dataset": name, "k": k, **folds.mean(), "shrunk_seconds": folds.shrunk_seconds.max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--by-ballot", action="store_true")
    parser.add_argument("--datasets", nargs="+")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    paper = published(2, args.datasets)
    if args.by_ballot and not args.datasets:
        paper = paper[paper.dataset != "sushi"]  # Its counts are at hand, but not its rankings.
    rows = Parallel(args.jobs, verbose=10)(
        delayed(run_row)(row.dataset, row.k, args.repeats, args.by_ballot)
        for row in paper.itertuples()
    )
    table = pd.DataFrame(rows)
    if not args.by_ballot:
        table = table.merge(paper.drop(columns="n"))
    mean = {**table.mean(numeric_only=True), "dataset": "mean", "k": ""}
    mean["shrunk_seconds"] = float("nan")
    table = pd.DataFrame([*table.to_dict("records"), mean])
    formats = {column: ".3f" for column in table if column.startswith("paper")}
    print(markdown(table, {**formats, "shrunk_seconds": ".1f"}))


if __name__ == "__main__":
    main()
