"""What every choice estimator shares: input, prediction and scoring."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from skrum._core.arrays import Floats
from skrum._core.checks import check_option, warn
from skrum._core.scores import METRICS
from skrum._core.slates import Slates, to_dense
from skrum._estimators.storable import Snapshot, Storable
from skrum._input.choices import Observations, read_data, read_observations
from skrum._input.labels import Labels, index_of
from skrum._input.offers import Form, Offers, read_offers
from skrum._models.base import ChoiceModel
from skrum._models.stored import Fields, require


class ChoiceClassifier(Storable, ClassifierMixin, BaseEstimator, ABC):
    """Base class of the estimators. ``fit`` sets attributes only once it has a model."""

    input_format: str
    score_metric: str
    classes_: Labels
    _columns: Labels | None  # The items in the training matrix's column order; None for slates.

    @abstractmethod
    def _probabilities(self, slates: Slates) -> Floats:
        """Return the probability that each pair's item wins its slate."""

    @abstractmethod
    def _to_fields(self) -> tuple[Fields, Fields]:
        """Return the figures and the arrays of the fitted state."""

    @abstractmethod
    def _from_fields(self, n_items: int, figures: Fields, arrays: Fields) -> None:
        """Undo `_to_fields`."""

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability that each item is chosen.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_items), or sequence of n_samples slates
            Any slates of the known items. See :doc:`/data`.

        Returns
        -------
        ndarray of shape (n_samples, n_items)
            Columns follow ``classes_``. Items that are not offered get 0.
        """
        offers = self._read_offers(X)
        return to_dense(offers.slates, self._probabilities(offers.slates))[offers.row_slate]

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logarithm of :meth:`predict_proba`; minus infinity where that is 0."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict_proba_frame(self, X: Any) -> pd.DataFrame:
        """Return :meth:`predict_proba` with the items as columns, and a pandas `X`'s index."""
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
        return pd.DataFrame(self.predict_proba(X), index=index, columns=self.classes_)

    def predict(self, X: Any) -> Labels:
        """Return the label of each slate's likeliest winner; ties go to the first in order."""
        offers = self._read_offers(X)
        slates = offers.slates
        best = np.lexsort((-self._probabilities(slates), slates.slate_of))[slates.indptr[:-1]]
        return self.classes_[slates.items[best]][offers.row_slate]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return minus the RMSE, the mean l1 error or the log loss, as ``score_metric`` says.

        See :mod:`skrum.metrics`. Greater is better.
        """
        check_option("score_metric", self.score_metric, METRICS)
        table = self._read_observations(X, y, sample_weight).table()
        return -METRICS[self.score_metric](table, self._probabilities(table.slates))

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> Observations:
        check_option("score_metric", self.score_metric, METRICS)
        observations = read_data(X, y, sample_weight, self.input_format)
        slates = observations.table().slates
        if slates.n_slates == 1 and slates.n_pairs > 1:
            warn(
                "Every row offers the same slate, so the fit can learn nothing about substitution: "
                "any model reproduces the shares, and what it predicts on other slates is only its "
                "assumption. Add other slates, or use attributes with MNLClassifier or "
                "MixedLogitClassifier."
            )
        return observations

    def _set_items(self, classes: Labels, columns: Labels | None) -> None:
        self.classes_, self._columns = classes, columns
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("n_features_in_", None)
        if columns is not None:
            self.n_features_in_ = len(columns)
            if all(isinstance(column, str) for column in columns):
                self.feature_names_in_ = columns

    def _read_observations(self, X: Any, y: Any, sample_weight: Any) -> Observations:
        return read_observations(self._read_offers(X), y, sample_weight, self._columns)

    def _read_offers(self, X: Any) -> Offers:
        """Read `X` over the fitted items."""
        check_is_fitted(self, "classes_")
        X = list(X) if isinstance(X, Iterator) else X
        if self._columns is None and self.input_format == "auto" and _is_narrow(X):
            # After a fit on slates, [[0, 1]] is the slate of the items 0 and 1.
            with suppress(ValueError):
                return read_offers(X, "slates").over(self.classes_)
        offers = read_offers(X, self.input_format)
        if offers.form is not Form.POSITIONS:
            return offers.over(self.classes_)
        width = offers.slates.n_items
        if width != len(self.classes_):
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{len(self.classes_)} features as input: one column an item. If the rows are "
                "slates of the items 0 and 1, pass them as sets."
            )
        columns = self.classes_ if self._columns is None else self._columns
        return replace(offers, labels=columns).over(self.classes_)

    def _snapshot(self) -> Snapshot:
        figures, arrays = self._to_fields()
        if self._columns is not None:
            arrays["columns"] = index_of(self._columns, self.classes_)
        return Snapshot(self.classes_, figures, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        items, figures, arrays = snapshot
        self._from_fields(len(items), figures, arrays)
        if (columns := arrays.get("columns")) is not None:
            require(np.array_equal(np.sort(columns), np.arange(len(items))), "columns")
        self._set_items(items, None if columns is None else items[columns])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.classifier_tags.poor_score = True
        return tags


class RUMEstimator(ChoiceClassifier, ABC):
    """An estimator whose fitted model is a RUM, which the decisions and plots then take."""

    @property
    @abstractmethod
    def _rum(self) -> ChoiceModel:
        """The fitted model."""

    def _probabilities(self, slates: Slates) -> Floats:
        return self._rum.probabilities(slates)


def _is_narrow(X: Any) -> bool:
    """Return whether `X` has no column names and starts with a row of one or two values."""
    try:
        return not hasattr(X, "columns") and len(next(iter(X))) <= 2
    except (TypeError, StopIteration):
        return False
