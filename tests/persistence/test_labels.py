"""Levels and people keep their types through a file."""

import datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pytest

import skrum
from tests.samples import MODES, fares

THREE = np.arange(3)
LABELS = {
    "bins": pd.cut(THREE * 7.5, 3),
    "bins of dates": pd.interval_range(pd.Timestamp(2020, 1, 1), periods=3, closed="left"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "weeks": pd.period_range("2020-01-01", periods=3, freq="W-TUE"),
    "uuids": np.array([UUID(int=i) for i in range(3)]),
    "decimals": np.array([Decimal(i) / 4 for i in range(3)]),
    "bytes": np.array([b"\xff", b"a", b"b"], dtype=object),
    "times": np.array([datetime.time(hour) for hour in range(3)]),
    "spans": np.array([datetime.timedelta(i, 5, 7) for i in range(3)]),
    "pandas spans": pd.to_timedelta(THREE * 1001, unit="ns"),
    "numpy days": THREE.astype("datetime64[D]"),
    "numpy spans": THREE.astype("timedelta64[h]"),
    "zoned": pd.date_range("2020-03-28", periods=3, tz="Europe/Rome"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LABELS)
def test_levels_and_people_are_saved(name, tmp_path):
    X, chosen = fares(90)
    labels = LABELS[name][np.arange(90) % 3]
    X["level"] = labels if name in ("months", "uuids") else pd.Categorical(labels)
    model = skrum.MixedLogitClassifier(
        attributes=["cost"], context=["level"], n_components=2, alpha=0.1, random_state=0
    )
    skrum.save(model.fit(X, MODES[chosen], groups=labels), tmp_path / "a")
    loaded = skrum.load(tmp_path / "a")
    assert list(loaded.people_.index) == list(model.people_.index)
    np.testing.assert_array_equal(loaded.predict_proba(X, labels), model.predict_proba(X, labels))
