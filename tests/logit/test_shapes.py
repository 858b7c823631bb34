"""The mixed logit's responses to price, where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from skrum import MixedLogitClassifier, plots

COLUMNS = ["price_a", "price_b"]


def sales(n, curve):
    """Item a costs from 1 to 3, and b from 2 to 9."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform([1, 2], [3, 9], (n, 2)), columns=COLUMNS).assign(none=1)
    picks = rng.multinomial(1, shares(X, curve)).argmax(axis=1)
    return X, np.array(["a", "b", "none"])[picks]


def shares(X, curve):
    return softmax(np.column_stack([[1.5, 3] - curve(X[COLUMNS]), np.zeros(len(X))]), axis=1)


def fitted(n, curve, **settings):
    model = MixedLogitClassifier(attributes=["price"], n_components=1, alpha=60.0, **settings)
    return model.fit(*sales(n, curve))


@pytest.mark.parametrize("monotone", [None, {"price": -1}])
def test_a_straight_response_stays_straight_past_the_data(monotone):
    model = fitted(1500, lambda price: 0.7 * price, monotone=monotone)
    far = pd.DataFrame({"price_a": [6.0, 7, 0, 1], "price_b": [14.0, 15, 0, 1], "none": 1})
    logs = model.predict_log_proba(far)
    slopes = np.diff(logs[:, :2] - logs[:, 2:], axis=0)[::2]
    np.testing.assert_allclose(slopes, -0.7, rtol=0.35)


def test_plenty_of_data_bend_the_shape_unless_shape_alpha_forbids():
    def curve(price):
        return 0.3 * price + 1.5 * np.maximum(price - 6, 0)

    X = sales(500, curve)[0]
    errors = [
        np.abs(fitted(30_000, curve, shape_alpha=each).predict_proba(X) - shares(X, curve)).mean()
        for each in ("auto", 1e6)
    ]
    assert errors[0] < errors[1] / 2


def test_an_item_is_drawn_only_where_it_was_seen():
    table = plots.AttributeShapeDisplay.from_estimator(fitted(500, np.log), "price").table
    X = sales(500, np.log)[0]
    for item in "ab":
        ends = X[f"price_{item}"].agg(["min", "max"]).tolist()
        assert table[item].dropna().index[[0, -1]].tolist() == ends
