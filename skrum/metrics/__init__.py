"""Metrics and scorers for choice probabilities.

All take ``(estimator, X, y, sample_weight=None)``, where the estimator is any fitted classifier
or pipeline with ``predict_proba`` and ``classes_``. Its probabilities are aligned by label, set
to zero for items that were not offered and renormalised; a slate that is left with none gets
equal shares. Rows are grouped by slate, and compared with that slate's observed shares. Where `X`
has attributes or context, only equal rows are grouped.

Pass a scorer as ``scoring=``. Scorers ask for ``sample_weight`` through metadata routing by
default, since weights are usually counts.
"""

from skrum.metrics._scorers import (
    choice_l1,
    choice_rmse,
    choice_scorer,
    neg_l1_scorer,
    neg_log_loss_scorer,
    neg_rmse_scorer,
)

__all__ = [
    "choice_l1",
    "choice_rmse",
    "choice_scorer",
    "neg_l1_scorer",
    "neg_log_loss_scorer",
    "neg_rmse_scorer",
]
