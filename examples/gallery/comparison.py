"""Compare choice models with logistic regression and boosting, on people held out.

    python -m examples.gallery.comparison [trips.csv] [--folds 3]

The file has a row for each choice and offered item. The options name its columns. Pass --group ""
if each person chose once.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import sklearn
from matplotlib import pyplot
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

import skrum
from examples.gallery.common import run, save, trip_options


def generic(classifier: object) -> object:
    """Give a classifier that knows nothing of choices the same columns, as scaled numbers."""
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    columns = make_column_transformer(
        (levels, make_column_selector(dtype_exclude="number")),
        remainder=make_pipeline(SimpleImputer(), StandardScaler()),
    )
    return make_pipeline(columns, classifier)


def main() -> None:
    args, (X, y, _, people), features = trip_options(__doc__, folds=3)
    people = np.arange(len(y)) if people is None else people

    # Routing takes groups to the fit too. Boosting's threads only get in each other's way here.
    with sklearn.config_context(enable_metadata_routing=True), threadpool_limits(1, "openmp"):
        mixed = skrum.MixedLogitClassifier(**features, n_jobs=-1, random_state=0)
        boosting = HistGradientBoostingClassifier(learning_rate=0.05, max_depth=4, random_state=0)
        models = {
            "logistic regression": generic(LogisticRegression(max_iter=1000)),
            "boosting": generic(boosting),
            "conditional logit": skrum.MNLClassifier(1e-3, **features),
            "mixed logit": mixed.set_fit_request(groups=True),
        }
        how = {"cv": GroupKFold(args.folds), "scoring": skrum.metrics.neg_log_loss_scorer}
        losses = pd.DataFrame(
            {
                name: -cross_val_score(model, X, y, params={"groups": people}, **how)
                for name, model in models.items()
            }
        )
    print("Held-out log loss, lower is better:", losses.mean().round(4).to_string(), sep="\n")

    figure, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.plot(losses.T.to_numpy(), list(models), "o", color="0.7", markersize=4)
    ax.plot(losses.mean().to_numpy(), list(models), "o", markersize=9)
    ax.set_xlabel("Log loss on new people: each fold, and the mean")
    save(figure, args.out / "comparison.png")


if __name__ == "__main__":
    run(main)
