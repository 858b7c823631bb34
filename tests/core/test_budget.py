"""Time limits, and BLAS's threads."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

import skrum
from skrum._core.runtime.budget import Budget
from skrum.oracles import ExactOracle


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_clock_stands_still_while_numba_compiles(monkeypatch):
    now = [time.perf_counter()]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    budget = Budget(10)
    now[0] += 1
    with numba.core.compiler_lock.global_compiler_lock:
        now[0] += 100
        assert budget.left == pytest.approx(9)
    now[0] += 1
    assert budget.left == pytest.approx(8)
    with budget.share(0.25):
        assert budget.deadline == pytest.approx(now[0] + 2)


@pytest.mark.parametrize("cls", [skrum.ShrunkRUMClassifier, skrum.MixedLogitClassifier])
def test_a_fit_says_when_only_its_validation_was_cut(cls, frame, monkeypatch):
    monkeypatch.setattr(Budget, "share", lambda self, fraction: self.reserving(1000))
    with pytest.warns(ConvergenceWarning, match="choice of penalties was cut short.*complete"):
        cls(max_time=1000, random_state=0).fit(*frame)


def test_overlapping_fits_hold_blas_until_the_last_one_ends(frame):
    both_fitting = threading.Barrier(2, timeout=60)
    first_is_done = threading.Event()
    seen = []

    class Watching(ExactOracle):
        def __init__(self, waits):
            self.waits = waits

        def find(self, request):
            if request.workspace.setdefault("first", request) is request:
                both_fitting.wait()
                assert not self.waits or first_is_done.wait(60)
                seen.append(blas_threads())
            return super().find(request)

    def fit(waits):
        model = skrum.RUMClassifier(oracle=Watching(waits), random_state=0).fit(*frame)
        first_is_done.set()
        return model.predict_proba(frame[0])

    before = blas_threads()
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(*pool.map(fit, [False, True]))
        assert blas_threads() == before
    assert seen == [{1}, {1}]


def test_a_failed_fit_restores_the_callers_own_limit():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(ValueError, match="not in its slate"):
            skrum.ShrunkRUMClassifier().fit([["a", "b"]], ["c"])
        assert blas_threads() == before


def test_a_notebook_without_widgets_gets_a_bar_and_no_warning():
    program = """
import sys, types
sys.modules["ipykernel.zmqshell"] = types.ModuleType("zmqshell")
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=object)
sys.modules["ipywidgets"] = None
import skrum
skrum.RUMClassifier(verbose=1).fit([[5, 6], [5, 7]], [5, 7], [30, 10])
"""
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "RUMClassifier: " in shown
    assert "Warning" not in shown
