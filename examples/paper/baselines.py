"""The paper's logistic baseline."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression


class OneVsRestLogistic(ClassifierMixin, BaseEstimator):
    """One binary logistic regression an item, on the availability matrix.

    skrum's metrics renormalise its scores over each slate. Table 1 has no penalty (an infinite
    C), and Table 2 scikit-learn's default. Unlike ``OneVsRestClassifier`` it takes weights
    without metadata routing.
    """

    def __init__(self, C: float = 1.0) -> None:
        self.C = C

    def fit(self, X, y, sample_weight=None) -> OneVsRestLogistic:
        self.classes_ = np.unique(y)
        has_alpha = "alpha" in LogisticRegression().get_params()  # From scikit-learn 1.10.
        penalty = {"alpha": 1 / self.C} if has_alpha else {"C": self.C}
        self.models_ = [
            LogisticRegression(**penalty, tol=1e-7, max_iter=2000).fit(
                np.asarray(X, dtype=float), y == item, sample_weight
            )
            for item in self.classes_
        ]
        return self

    def predict_proba(self, X) -> np.ndarray:
        X = np.asarray(X, dtype=float)
        scores = np.column_stack([model.predict_proba(X)[:, 1] for model in self.models_])
        return scores / scores.sum(axis=1, keepdims=True)
