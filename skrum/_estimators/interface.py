"""All that metrics, decisions and plots may ask of an estimator, beyond its public methods."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skrum._core.arrays import Floats
from skrum._core.table import SlateTable
from skrum._estimators.base import ChoiceClassifier, RUMEstimator
from skrum._input.labels import Labels
from skrum._input.offers import Offers
from skrum._models.base import ChoiceModel


def unwrap(estimator: Any, step: int) -> Any:
    """Look through searches and pipelines to the first (0) or last (-1) estimator."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if isinstance(estimator, Pipeline):
            estimator = [s for _, s in estimator.steps if s not in (None, "passthrough")][step]
        else:
            estimator = estimator.best_estimator_
    return estimator


def fitted_rum(estimator: Any) -> tuple[Labels, ChoiceModel]:
    """Return the items and the model of the RUM that ends a pipeline or search, or stands alone."""
    estimator = unwrap(estimator, -1)
    if not isinstance(estimator, RUMEstimator):
        raise TypeError(
            "model must be one of skrum's fitted RUMs, such as a RUMClassifier, "
            f"ShrunkRUMClassifier or MNLClassifier; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator.classes_, estimator._rum


def offers_of(estimator: ChoiceClassifier, X: Any) -> Offers:
    """Read `X` as `estimator` does."""
    return estimator._read_offers(X)


def table_and_probabilities(
    estimator: ChoiceClassifier, X: Any, y: Any, sample_weight: Any
) -> tuple[SlateTable, Floats]:
    """Return the table of the data, and the estimator's probability for each of its pairs."""
    table = estimator._read_observations(X, y, sample_weight).table()
    return table, estimator._probabilities(table.slates)
