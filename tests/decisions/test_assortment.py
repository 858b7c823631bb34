"""The best assortment, against trying every one."""

from itertools import combinations

import numpy as np
import pytest

from skrum import (
    EmpiricalClassifier,
    MNLClassifier,
    RUMClassifier,
    ShrunkRUMClassifier,
    optimize_assortment,
)
from skrum._decisions.assortment import mip, search
from skrum.datasets import make_choices
from tests import tolerate

MODELS = {
    "rum": RUMClassifier(tol=0.02),
    "mnl": MNLClassifier(0.1),
    "lattice": ShrunkRUMClassifier(5.0),
    "mixture": ShrunkRUMClassifier(1.0, method="mixture", n_components=6, random_state=0),
}


@pytest.fixture(scope="module", params=[(name, n) for name in MODELS for n in (5, 12)], ids=str)
def model(request):
    name, n = request.param
    return MODELS[name].fit(*make_choices(3000, n, n_rankings=12, n_slates=150, random_state=n)[:2])


def check_against_enumeration(model, seed, exact=True):
    rng = np.random.default_rng(seed)
    items = rng.permutation(model.classes_).tolist()
    revenues = dict(
        zip(items, rng.uniform(-3 - 20 * (seed == 4), 10 - 11 * (seed == 4), len(items)))
    )
    outside = items.pop() if seed % 4 else None
    required = [items.pop() for _ in range(seed % 3 == 2)]
    forbidden = [items.pop() for _ in range(seed % 2)]
    if seed % 2:
        revenues[outside] = 0.0
    max_size = [None, 2, 3][seed % 5 % 3]
    always = [*required, *[outside] * (outside is not None)]
    sizes = range(not always, (max_size or 99) - len(required) + 1)
    slates = [{*always, *chosen} for size in sizes for chosen in combinations(items, size)]
    earned = model.predict_proba(slates) @ [revenues[item] for item in model.classes_]

    given = {k: v for k, v in revenues.items() if v and k not in forbidden}
    result = optimize_assortment(model, given, max_size, required, forbidden, outside)
    assert outside not in result.items
    assert result.revenue == pytest.approx(earned[slates.index({*always, *result.items})])
    assert result.upper_bound >= earned.max() - 1e-9
    assert result.revenue == pytest.approx(earned.max(), rel=1e-6 if exact else 0.02)
    assert result.gap <= 1e-6 or not exact


@pytest.mark.parametrize("seed", range(12))
@tolerate.no_outside_option
@tolerate.far_shelf
def test_matches_enumeration(model, seed):
    check_against_enumeration(model, seed)


@pytest.mark.parametrize("seed", range(4))
@tolerate.no_outside_option
def test_methods_for_large_models_match_enumeration(model, seed, monkeypatch):
    monkeypatch.setattr(search, "_ENUMERATED_ITEMS", 0)
    monkeypatch.setattr(mip, "_MAX_GROUPS", 20)
    check_against_enumeration(model, seed, exact=getattr(model, "method_", "") != "mixture")


@pytest.mark.parametrize("seed", range(8))
@tolerate.no_outside_option
@tolerate.far_shelf
def test_branching_finds_the_optimum_without_local_search(model, seed, monkeypatch):
    monkeypatch.setattr(mip, "_improve", lambda *args: False)
    check_against_enumeration(model, seed)


def test_out_of_time_still_gives_an_assortment_and_a_valid_bound(model):
    revenues = dict(zip(model.classes_[1:], range(1, 20)))
    full, hurried = (
        optimize_assortment(model, revenues, 2, outside_option=model.classes_[0], max_time=seconds)
        for seconds in (60, 1e-9)
    )
    assert hurried.revenue - 1e-9 <= full.revenue <= hurried.upper_bound + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"revenues": {"a": 1}}, r"revenues lacks \['b'\]"),
        ({"revenues": {"a": 1, "b": 1, "c": 1}}, "unknown item 'c'"),
        ({"revenues": {"a": 1, "b": np.nan}}, "revenue of 'b'"),
        ({"required": "a"}, "list of item labels"),
        ({"required": ["a"], "forbidden": ["a"]}, "are forbidden"),
        ({"required": ["a", "b"], "max_size": 1}, "2 required items"),
        ({"forbidden": ["a", "b"]}, "Nothing can be offered"),
        ({"outside_option": "none"}, "outside_option names the unknown item"),
    ],
)
@tolerate.one_slate
@tolerate.seldom_seen
def test_bad_arguments(options, message):
    data = [["a", "b"]] * 2, ["a", "b"]
    with pytest.raises(ValueError, match=message):
        optimize_assortment(RUMClassifier().fit(*data), **{"revenues": {"a": 1, "b": 2}, **options})
    with pytest.raises(TypeError, match="EmpiricalClassifier"):
        optimize_assortment(EmpiricalClassifier().fit(*data), {})
