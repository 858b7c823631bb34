"""The benchmarks are too slow for the tests, but the parts that reach inside a model are not."""

import numpy as np
import pytest

from examples.benchmarks.measure import rum_of
from skrum import optimize_assortment


def test_a_model_made_of_given_rankings_can_be_asked_for_an_assortment():
    model = rum_of(np.array([[0, 1, 3, 2], [2, 3, 0, 1]]))
    assert model.predict_proba([{1, 2, 3}]).tolist() == [[0.0, 0.5, 0.5, 0.0]]

    with pytest.warns(UserWarning, match="never offer"):
        best = optimize_assortment(model, {0: 1.0, 1: 3.0, 2: 2.0}, outside_option=3)
    assert best.items == [1, 2]
    assert best.revenue == pytest.approx(2.5)
