"""Metrics and scorers for choice probabilities.

All take ``(estimator, X, y, sample_weight=None)``, where the estimator is any fitted classifier
or pipeline with ``predict_proba`` and ``classes_``. Its probabilities are aligned by label, set
to zero for items that were not offered and renormalised; a slate that is left with none gets
equal shares. Rows are grouped by slate, and compared with that slate's observed shares.

Pass a scorer as ``scoring=``. Scorers ask for ``sample_weight`` through metadata routing by
default, since weights are usually counts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from skrum._core import scores
from skrum._core.arrays import Floats
from skrum._core.table import SlateTable
from skrum.metrics._evaluate import observed_and_predicted

__all__ = ["choice_l1", "choice_rmse", "neg_l1_scorer", "neg_log_loss_scorer", "neg_rmse_scorer"]


def choice_rmse(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return the paper's RMSE: the root of the mean, over distinct slates, of the squared l2 error.

    Parameters
    ----------
    estimator : fitted classifier or pipeline
        It needs ``predict_proba`` and ``classes_``.
    X, y, sample_weight
        Slates, winners and optional counts. See :doc:`/data`.
    """
    return scores.rmse(*observed_and_predicted(estimator, X, y, sample_weight))


def choice_l1(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return the mean, over distinct slates, of the l1 error: from 0 to 2.

    The parameters are those of :func:`choice_rmse`.
    """
    return scores.mean_l1(*observed_and_predicted(estimator, X, y, sample_weight))


class _Scorer:
    """Minus a metric, so that greater is better."""

    def __init__(
        self, name: str, metric: Callable[[SlateTable, Floats], float], request: Any = True
    ) -> None:
        self._name, self._metric, self._request = name, metric, request

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return -self._metric(*observed_and_predicted(estimator, X, y, sample_weight))

    def __repr__(self) -> str:
        return self._name

    def set_score_request(self, *, sample_weight: bool | str | None) -> _Scorer:
        """Return a copy that asks metadata routing for ``sample_weight`` in the given way."""
        return _Scorer(self._name, self._metric, sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self._name)
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Answer scikit-learn's question to each of several scorers when routing is off."""
        return True


#: Minus :func:`choice_rmse`.
neg_rmse_scorer = _Scorer("neg_rmse_scorer", scores.rmse)
#: Minus :func:`choice_l1`.
neg_l1_scorer = _Scorer("neg_l1_scorer", scores.mean_l1)
#: The mean log-probability of the winners, over observations. Probabilities are clipped below
#: at 2e-16. Unlike ``"neg_log_loss"``, it works when an item never wins in a fold.
neg_log_loss_scorer = _Scorer("neg_log_loss_scorer", scores.log_loss)
