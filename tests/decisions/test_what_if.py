"""Substitution, and drawn choices."""

import numpy as np

from skrum import (
    MNLClassifier,
    RUMClassifier,
    sample_choices,
    substitution_table,
)
from tests.reference import (
    rows,
)


def test_substitution_follows_second_choices():
    X, y, counts = rows([tuple("abcd"), tuple("bcd"), tuple("acd")], [6, 4, 0, 0, 4, 6, 0, 7, 3, 0])
    table = substitution_table(RUMClassifier(tol=1e-9).fit(X, y, counts))
    np.testing.assert_allclose(table.loc[["a", "b"]], [[0, 0, 1, 0], [0.25, 0, 0.75, 0]], atol=1e-6)
    assert table.loc["d"].isna().all()


def test_substitution_under_mnl_is_proportional(frame):
    model = MNLClassifier().fit(*frame)
    table = substitution_table(model, ["tea", "milk", "juice"])
    expected = model.predict_proba_frame([["milk", "juice"]])[table.columns]
    np.testing.assert_allclose(table.loc[["tea"]], expected)


def test_sampled_choices_follow_the_model(frame):
    model, slates = (
        RUMClassifier().fit(*frame),
        [["tea", "milk", "juice"], ["water"], ["coffee", "tea"]],
    )
    drawn = sample_choices(model, slates * 20_000, random_state=0)
    np.testing.assert_array_equal(drawn, sample_choices(model, slates * 20_000, random_state=0))
    shares = (drawn.reshape(-1, 3, 1) == model.classes_).mean(axis=0)
    np.testing.assert_allclose(shares, model.predict_proba(slates), atol=0.015)
