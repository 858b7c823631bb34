"""Line up any classifier's probabilities with the shares observed on each slate."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing

from skrum._core.arrays import Floats
from skrum._core.slates import slate_sums
from skrum._core.table import SlateTable
from skrum._estimators.base import ChoiceClassifier
from skrum._estimators.encoder import SlateEncoder
from skrum._estimators.interface import table_and_probabilities, unwrap
from skrum._input.choices import read_observations
from skrum._input.labels import index_of, show, sort_labels
from skrum._input.offers import Form, read_offers


def observed_and_predicted(
    estimator: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[SlateTable, Floats]:
    """Return the table of the data, and the estimator's probability for each of its pairs."""
    reader = unwrap(estimator, 0)
    if isinstance(reader, ChoiceClassifier):
        return table_and_probabilities(reader, X, y, sample_weight)

    offers = read_offers(X, "slates" if isinstance(reader, SlateEncoder) else "auto")
    items = reader.items_ if isinstance(reader, SlateEncoder) else sort_labels(offers.labels)
    columns = None if offers.form is Form.SLATES else offers.labels
    observations = read_observations(offers.over(items), y, sample_weight, columns)
    table, row_slate = observations.table(), observations.offers.row_slate

    some_row = np.empty(observations.offers.slates.n_slates, dtype=np.int64)
    some_row[row_slate] = np.arange(len(row_slate))
    rows = some_row[slate_sums(observations.offers.slates, observations.counts()) > 0]
    predicted = np.asarray(
        estimator.predict_proba(_safe_indexing(X.tocsr() if sparse.issparse(X) else X, rows))
    )
    classes = estimator.classes_
    if observations.coded and not isinstance(unwrap(estimator, -1), ChoiceClassifier):
        classes = items[classes]
    column = index_of(items, classes)
    if (column < 0).all():
        raise ValueError(
            f"None of the estimator's classes {show(classes)} is among the items of X, "
            f"{show(items)}. Fit it with item labels as y."
        )
    slates = table.slates
    column = column[slates.items]
    values = np.where(column >= 0, predicted[slates.slate_of, column], 0.0).astype(np.float64)
    values[(slate_sums(slates, values) == 0)[slates.slate_of]] = 1.0
    return table, values / slate_sums(slates, values)[slates.slate_of]
