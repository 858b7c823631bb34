"""The transformer from slates to an availability matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skrum._core.slates import to_dense
from skrum._estimators.storable import Snapshot, Storable
from skrum._input.choices import read_items
from skrum._input.labels import Labels, objects
from skrum._input.offers import Form, read_offers


class SlateEncoder(Storable, TransformerMixin, BaseEstimator):
    """Turn slates of labels into a 0/1 data frame with a column for each item.

    The column names carry the labels on to the next step of a pipeline. See :doc:`/data`.

    Parameters
    ----------
    items : sequence of labels, default=None
        Every item. By default, those that ``fit`` sees. Give them when a training fold may
        lack a rare item.

    Attributes
    ----------
    items_ : ndarray of shape (n_items,)
        The items, sorted: the columns of the output.

    Examples
    --------
    >>> from skrum import SlateEncoder
    >>> SlateEncoder().fit_transform([["tea", "cola"], ["tea"]]).astype(int)
       cola  tea
    0     1    1
    1     0    1
    """

    def __init__(self, items: Any = None) -> None:
        self.items = items

    def fit(self, X: Any, y: Any = None) -> SlateEncoder:
        """Learn the items of the slates `X`. `y` is not used."""
        offers = read_offers(X, "slates")
        if self.items is not None:
            offers = offers.over(read_items(self.items))
        self.items_ = offers.labels
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the availability of each item (column) in each slate (row) of `X`."""
        check_is_fitted(self)
        offers = read_offers(X, "slates").over(self.items_)
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
        matrix = to_dense(offers.slates, 1, np.int8)[offers.row_slate]
        return pd.DataFrame(matrix, index=index, columns=self.items_, copy=False)

    def inverse_transform(self, X: Any) -> list[list[Any]]:
        """Return the slates of an availability matrix whose columns are ``items_``."""
        check_is_fitted(self)
        offers = read_offers(X, "indicator")
        if offers.form is Form.POSITIONS:
            offers = read_offers(pd.DataFrame(X, columns=self.items_), "indicator")
        offers = offers.over(self.items_)
        return [offers.slate_labels(slate).tolist() for slate in offers.row_slate]

    def get_feature_names_out(self, input_features: Any = None) -> Labels:
        """Return the items, which name the output's columns."""
        check_is_fitted(self)
        return objects(self.items_.tolist())

    def _snapshot(self) -> Snapshot:
        return Snapshot(self.items_, {}, {})

    def _restore(self, snapshot: Snapshot) -> None:
        self.items_ = snapshot.items
