"""The conditional and the mixed logit, and what is asked of them."""

import copy
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import logsumexp, softmax
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict, cross_val_score

import skrum
from skrum import (
    MixedLogitClassifier,
    MNLClassifier,
    elasticities,
    optimize_assortment,
    sample_choices,
    substitution_table,
    willingness_to_pay,
)
from skrum._core.runtime.budget import Budget
from skrum._input.choices import read_observations
from skrum._input.roles import Wanted
from skrum._input.schema import Schema
from skrum._logit.knots import quantile_basis
from skrum._logit.mixed import DEFAULT_PENALTIES, MixedFit
from skrum._logit.panel import Panel
from skrum._logit.parameters import Parameters
from skrum.metrics import neg_log_loss_scorer, neg_rmse_scorer

ITEMS = ["bus", "car", "train"]
ROLES = {"attributes": ["cost", "time"], "context": ["income", "town"]}


def trips(n_people=150, each=8, seed=0, spread=1.5):
    """Return X, y and people of two kinds. The car is not always there, and has no time."""
    rng, n = np.random.default_rng(seed), n_people * each
    people = np.repeat(np.arange(n_people), each)
    X = pd.DataFrame({f"cost_{item}": rng.uniform(1, 5, n) for item in ITEMS})
    X[["time_bus", "time_train"]] = rng.uniform(10, 60, (n, 2))
    X["car"], X["income"] = rng.random(n) < 0.8, rng.normal(40, 10, n_people)[people]
    X["town"] = rng.choice(["Ayr", "Oban", "Wick"], n_people)[people]
    utilities = -X.iloc[:, :3].to_numpy() + rng.gumbel(size=(n, 3))
    utilities[:, [0, 2]] -= 0.05 * X[["time_bus", "time_train"]].to_numpy()
    utilities[:, 1] += np.where(X.car, 0.04 * X.income - 3 + spread * (-1) ** people, -np.inf)
    X.loc[~X.car, "cost_car"] = np.nan
    return X, np.array(ITEMS, dtype=object)[utilities.argmax(axis=1)], people


@pytest.fixture(scope="module")
def data():
    return trips()


@pytest.fixture(scope="module")
def mixed(data):
    X, y, people = data
    model = MixedLogitClassifier(
        **ROLES, n_components=6, alpha=3.0, monotone={"cost": -1}, random_state=0
    )
    return model.fit(X, y, groups=people)


@pytest.fixture(params=["mnl", "mixed"])
def model(request, data, mixed):
    return mixed if request.param == "mixed" else MNLClassifier(**ROLES).fit(*data[:2])


def test_conditional_logit_matches_a_plain_formulation(data):
    X, y, people = data
    model = MNLClassifier(**ROLES, item_specific=["time"], reference="car").fit(X, y, groups=people)
    eye, one = np.eye(3), np.ones((len(X), 1))
    terms = {"cost": X.iloc[:, :3].fillna(0).to_numpy()}
    for i, item in [(0, "bus"), (2, "train")]:
        terms |= {
            f"constant_{item}": one * eye[i],
            f"time_{item}": np.outer(X[f"time_{item}"], eye[i]),
        }
        terms[f"income_{item}"] = np.outer(X.income, eye[i])
        terms |= {f"town[{t}]_{item}": np.outer(X.town == t, eye[i]) for t in ("Oban", "Wick")}
    summary = model.summary().loc[list(terms)]
    assert len(summary) == len(model.summary())
    design, won = np.stack(list(terms.values()), axis=2), y[:, None] == np.array(ITEMS)
    p = softmax(
        np.where(np.c_[one, X.car, one], design @ summary.coefficient.to_numpy(), -np.inf), axis=1
    )
    centred = design - np.einsum("rj,rjt->rt", p, design)[:, None]
    np.testing.assert_allclose(centred[won].sum(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(model.predict_proba(X), p, atol=1e-12)
    assert model.log_likelihood_ == pytest.approx(np.log(p[won]).sum())
    bread = np.linalg.inv(np.einsum("rj,rjs,rjt->st", p, centred, centred))
    scores = pd.DataFrame(centred[won]).groupby(people).sum().to_numpy()
    clustered = np.diag(bread @ scores.T @ scores @ bread) * 150 / 149
    np.testing.assert_allclose(summary.standard_error**2, clustered, rtol=1e-6)
    plain = model.fit(X, y).summary().loc[list(terms)]
    np.testing.assert_allclose(plain.standard_error**2, np.diag(bread), rtol=1e-6)


@pytest.mark.parametrize("grouped", [False, True])
def test_errors_of_constants_alone_match_those_of_the_general_fit(frame, grouped):
    X, y = frame
    options = {
        "sample_weight": 1 + np.arange(600) % 3,
        "groups": np.arange(600) // 5 if grouped else None,
    }
    with pytest.warns(UserWarning, match="one level"):
        general = MNLClassifier(context=["same"]).fit(X.assign(same="a"), y, **options)
    pd.testing.assert_frame_equal(
        MNLClassifier().fit(X, y, **options).summary(), general.summary(), rtol=1e-4
    )


def test_units_and_weights_change_nothing(data):
    X, y, _ = data
    weights = np.arange(len(y)) % 3
    rescaled = X.assign(
        income=X.income * 1e9 + 1e12, **{c: X[c] * 1e-7 for c in X.filter(like="time")}
    )
    rows = np.repeat(np.arange(len(y)), weights)
    a, b = (
        MNLClassifier(**ROLES).fit(rescaled, y, weights),
        MNLClassifier(**ROLES).fit(X.iloc[rows], y[rows]),
    )
    np.testing.assert_allclose(a.predict_proba(rescaled), b.predict_proba(X), atol=1e-8)
    assert a.summary().z["time"] == pytest.approx(b.summary().z["time"])


def test_collinear_and_separating_terms_are_named(data):
    X, y, _ = data
    fares = X.assign(**{f"fare_{item}": 2 * X[f"cost_{item}"] for item in ITEMS})
    with pytest.raises(ValueError, match=r"\['cost', 'fare'\] are collinear"):
        MNLClassifier(**ROLES | {"attributes": ["cost", "time", "fare"]}).fit(fares, y)
    with pytest.raises(ValueError, match="income_car.*collinear"):
        MNLClassifier(**ROLES).fit(X.assign(income=7), y)
    leak = X.assign(tip_bus=(y == "bus") & (np.arange(len(y)) < 50))
    with pytest.warns(ConvergenceWarning, match=r"\['tip'\] separate"):
        model = MNLClassifier(**ROLES | {"attributes": ["cost", "time", "tip"]}).fit(leak, y)
    assert (
        model.summary().standard_error.isna().tolist() == (model.summary().index == "tip").tolist()
    )


def spoil(X, column, value):
    X = (
        X.astype({column: object})
        if isinstance(value, str)
        else X.astype({column: float} if column != "town" else {})
    )
    X.loc[3, column] = value
    return X


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: spoil(X, "cost_bus", np.nan), "Row 3, column 'cost_bus'.*nan"),
        (lambda X: spoil(X, "income", np.inf), "Row 3, column 'income'.*inf"),
        (lambda X: spoil(X, "cost_bus", "free"), "Row 3, column 'cost_bus'.*'free'"),
        (lambda X: spoil(X, "income", "n/a"), "Row 3, column 'income'.*'n/a'"),
        (lambda X: spoil(X, "town", None), "Row 3 of column 'town'"),
        (lambda X: spoil(X, "car", 2), "Row 3, column 'car'.*0 or 1"),
        (lambda X: X.assign(member=1), "column 'member'"),
        (lambda X: X.assign(cost_total=1.0), "column 'cost_total'"),
        (lambda X: X.drop(columns="income"), "column 'income'"),
        (lambda X: X.to_numpy()[:, :2], "data frame"),
    ],
)
def test_bad_input_is_named_and_harms_nothing(model, data, change, message):
    X, y, _ = data
    before = dict(vars(model))
    for call in (lambda: model.fit(change(X), y), lambda: model.predict(change(X))):
        with pytest.raises(ValueError, match=message):
            call()
    assert all(vars(model)[name] is value for name, value in before.items())


def test_a_column_that_can_be_read_two_ways():
    X = pd.DataFrame({"a_b_c": [1, 2], "a_c": [3, 1], "b_c": 1})
    with pytest.raises(
        ValueError, match="'a_b_c' of X could be the 'a' of 'b_c' or the 'a_b' of 'c'"
    ):
        MNLClassifier(attributes=["a", "a_b"]).fit(X, ["c", "b_c"])


def test_new_levels_and_constant_columns(data, mixed):
    X, y, _ = data
    with pytest.raises(ValueError, match="Row 0, column 'town'.*'Perth'"):
        MNLClassifier(**ROLES).fit(X, y).predict(X.assign(town="Perth"))
    with pytest.warns(UserWarning, match="'Perth'.*average level"):
        shares = mixed.predict_proba(X.assign(town="Perth")).mean(axis=0)
    np.testing.assert_allclose(shares, mixed.predict_proba(X).mean(axis=0), atol=0.01)
    with pytest.warns(UserWarning, match="income.*never vary"):
        flat = clone(mixed).fit(X.assign(income=5), y)
    np.testing.assert_allclose(flat.predict_proba(X), flat.predict_proba(X.assign(income=5)))


@pytest.mark.parametrize("weighted", [False, True])
def test_the_kernel_matches_the_model_and_its_own_gradient(weighted):
    X, y, _ = trips(2, 400)  # So many choices a person would underflow a plain product.
    rng, schema = (
        np.random.default_rng(0),
        Schema.learn(X.assign(income=X.cost_bus), Wanted(**ROLES), ITEMS),
    )
    seen = read_observations(schema.read(X.assign(income=rng.random(800)), False), y)
    weights, person = (
        rng.choice([0.5, 1, 3], 800) if weighted else np.ones(800),
        np.arange(800) // 700,
    )
    panel = Panel(seen.offers.situations, seen.row_pair, weights, person, np.array([2.0, 1]))
    parameters = Parameters(
        quantile_basis(panel, schema.has, schema.n_levels, True), np.array([-1.0, 0]), 3, True
    )
    fit, ridges = (
        MixedFit(panel, parameters, 1, Budget(), rng),
        parameters.ridges(DEFAULT_PENALTIES),
    )
    x, way = 0.3 * rng.normal(size=(2, len(ridges)))
    up, down = (fit.objective(x + h * way, panel.counts, ridges)[0] for h in (1e-6, -1e-6))
    assert fit.objective(x, panel.counts, ridges)[1] @ way == pytest.approx(
        (up - down) / 2e-6, rel=1e-5
    )
    logit = parameters.logit(x)
    logs = np.log(
        [
            replace(logit, weights=w).probabilities(panel.situations)[seen.row_pair]
            for w in np.eye(3)
        ]
    )
    panels = [logsumexp(logs @ (weights * (person == i)), b=logit.weights) for i in (0, 1)]
    rows = np.log(logit.weights @ np.exp(logs)) @ (weights * panel.counts[person])
    np.testing.assert_allclose(
        fit.likelihood.loss(logit, panel.counts, 0.0)[0],
        [-panel.counts @ panels, -rows],
        rtol=1e-6,
    )


def test_a_price_rise_never_raises_demand_even_against_the_data(data):
    X, y, people = data
    perverse = X.assign(**{c: X[c] * (-1.0) ** people for c in X.filter(like="cost")})
    model = MixedLogitClassifier(
        **ROLES, n_components=4, alpha=0.1, monotone={"cost": -1}, random_state=0
    )
    model.fit(perverse, y, groups=people)
    rows = X[:160].assign(income=np.linspace(-500, 500, 160))
    for groups in (None, people[:160]):
        demand = [
            model.predict_proba(rows.assign(cost_bus=c), groups)[:, 0]
            for c in np.linspace(-20, 20, 41)
        ]
        assert (np.diff(demand, axis=0) <= 1e-12).all()
    assert (model.segments_frame().cost <= 0).all()


def test_people_are_known_by_their_choices(data, mixed):
    X, y, people = trips(seed=1)
    past = np.arange(len(y)) % 8 < 6
    known = mixed.personalize(X[past], y[past], people[past] + 1000)
    assert mixed.people_.index[0] == 0 and known.people_.index[0] == 1000
    won = y[~past, None] == mixed.classes_
    personal, population = (
        known.predict_proba(X[~past], people[~past] + 1000),
        known.predict_proba(X[~past]),
    )
    assert np.log(personal[won]).mean() > np.log(population[won]).mean() + 0.05
    np.testing.assert_array_equal(population, mixed.predict_proba(X[~past]))
    with pytest.warns(UserWarning, match="knows none"):
        np.testing.assert_allclose(known.predict_proba(X[~past], people[~past]), population)
    # Bayes: the chance of two choices is that of the first, times that of the second given it.

    def chance(i, j):
        second = mixed.personalize(X[i : i + 1], y[i : i + 1], ["p"]).predict_proba(
            X[j : j + 1], ["p"]
        )
        return mixed.predict_proba_frame(X[i : i + 1])[y[i]].item() * second[0, ITEMS.index(y[j])]

    assert chance(0, 20) == pytest.approx(chance(20, 0))


def test_segments_recover_two_kinds_of_people():
    X, y, people = trips(600, spread=2)
    model = MixedLogitClassifier(**ROLES, n_components=2, shapes=False, random_state=0)
    segments = model.fit(X, y, groups=people).segments_frame()
    assert list(segments) == ["weight", *ITEMS, "cost", "time"] and len(model.validation_curve_) > 3
    np.testing.assert_allclose(
        segments[["weight", "cost", "time"]], [[0.5, -1, -0.05]] * 2, rtol=0.2
    )
    assert np.ptp(segments.car - segments.bus) == pytest.approx(4, abs=0.5)


def test_threads_and_the_order_of_the_rows_change_nothing(data):
    X, y, people = data
    model = MixedLogitClassifier(**ROLES, alpha=5.0, random_state=0)
    one, two = (clone(model).set_params(n_jobs=n).fit(X, y, groups=people) for n in (1, 2))
    np.testing.assert_array_equal(one.predict_proba(X, people), two.predict_proba(X, people))
    frame = pl.DataFrame(X[X.columns[::-1]].to_dict("list"))
    np.testing.assert_array_equal(one.predict_proba(frame), one.predict_proba(X))


def test_no_time_leaves_a_model(data, capsys):
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = MixedLogitClassifier(**ROLES, max_time=1e-6, verbose=1).fit(*data[:2])
    np.testing.assert_allclose(model.predict_proba(data[0]).sum(axis=1), 1)
    assert "MixedLogitClassifier" in capsys.readouterr().err


def test_elasticities_and_worth_match_the_logit_formulas(data):
    X, y, _ = data
    model = MNLClassifier(**ROLES).fit(X, y)
    slope, p = model.summary().coefficient, model.predict_proba(X)
    pull = slope.cost * X.iloc[:, :3].fillna(0).to_numpy() * p
    expected = (np.diag(pull.sum(axis=0)) - pull.T @ p) / p.sum(axis=0)
    np.testing.assert_allclose(elasticities(model, X, "cost"), expected, rtol=1e-6)
    assert elasticities(model, X, "time").index.tolist() == ["bus", "train"]
    assert willingness_to_pay(model, X, price="cost").to_dict() == pytest.approx(
        {"time": -slope.time / slope.cost}
    )
    with pytest.raises(ValueError, match="price must be one of 'cost', 'time'"):
        willingness_to_pay(model, X)


def test_worth_under_the_mixed_logit_is_near_the_truth(data, mixed):
    assert willingness_to_pay(mixed, data[0], price="cost").time == pytest.approx(-0.05, rel=0.25)


@pytest.mark.parametrize("enumerated", [16, 0])
def test_decisions_answer_for_the_rows_of_x(model, data, enumerated, monkeypatch):
    monkeypatch.setattr("skrum._decisions.assortment.search._ENUMERATED_ITEMS", enumerated)
    X, revenues = data[0][:200], {"car": 5.0, "train": 1.0}
    shares = {
        kept: model.predict_proba(X.assign(**{i: 0 for i in revenues if i not in kept})).mean(
            axis=0
        )
        for kept in [(), ("car",), ("train",), ("car", "train")]
    }
    earned = {kept: each @ [0, 5, 1] for kept, each in shares.items()}
    best = optimize_assortment(model, revenues, outside_option="bus", X=X)
    assert (
        best.revenue
        == pytest.approx(earned[tuple(best.items)])
        == pytest.approx(max(earned.values()))
    )
    assert best.upper_bound >= best.revenue
    moved = (shares["train",] - shares["car", "train"]) / shares["car", "train"][1]
    np.testing.assert_allclose(substitution_table(model, X=X).loc["car"], np.maximum(moved, 0))
    drawn = sample_choices(model, pd.concat([X] * 100), random_state=0)
    np.testing.assert_allclose(
        (drawn[:, None] == model.classes_).mean(axis=0), shares["car", "train"], atol=0.015
    )
    with pytest.raises(ValueError, match="Pass X"):
        substitution_table(model)


def test_saving(model, data, tmp_path):
    X, _, people = data
    skrum.save(model, tmp_path / "a.skrum")
    loaded = skrum.load(tmp_path / "a.skrum")
    assert loaded.get_params() == model.get_params() and vars(loaded).keys() == vars(model).keys()
    assert loaded.feature_names_in_.tolist() == list(X)
    if hasattr(model, "summary"):
        assert loaded.summary().equals(model.summary())
    else:
        np.testing.assert_array_equal(
            loaded.predict_proba(X, people), model.predict_proba(X, people)
        )
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))


def test_scorers_take_any_classifier(model, data):
    X, y, people = data
    for metric, scorer in [("rmse", neg_rmse_scorer), ("log_loss", neg_log_loss_scorer)]:
        foreign = type(
            "Foreign", (), {"classes_": model.classes_, "predict_proba": model.predict_proba}
        )()
        own = copy.copy(model).set_params(score_metric=metric)
        assert scorer(foreign, X, y) == pytest.approx(own.score(X, y))
    won = y[:, None] == model.classes_
    assert model.score(X, y) == pytest.approx(
        -np.sqrt(((model.predict_proba(X) - won) ** 2).sum() / len(y))
    )
    options = {"groups": people, "cv": GroupKFold(3), "scoring": neg_log_loss_scorer}
    boosting = HistGradientBoostingClassifier(max_iter=10)
    scores = cross_val_score(boosting, X.astype({"town": "category"}), y, **options)
    assert cross_val_score(MNLClassifier(**ROLES), X, y, **options).mean() > scores.mean() > -1


@pytest.mark.parametrize("names", [ITEMS, [1, 2, 3]])
def test_cross_val_predict(data, names):
    X, y, _ = data
    X = X.rename(
        columns=lambda c: re.sub("bus|car|train", lambda m: str(names[ITEMS.index(m[0])]), c)
    )
    y, model = np.array([names[ITEMS.index(item)] for item in y]), MNLClassifier(**ROLES)
    expected = [model.fit(X.iloc[a], y[a]).predict_proba(X.iloc[b]) for a, b in KFold(2).split(X)]
    assert model.classes_.tolist() == names
    np.testing.assert_allclose(
        cross_val_predict(model, X, y, cv=KFold(2), method="predict_proba"), np.vstack(expected)
    )


def test_elasticities_warn_when_items_respond_in_opposite_directions():
    X = pd.DataFrame({"cost_a": [1, 1, 2, 2, 1, 1], "cost_b": [1, 1, 1, 1, 2, 2]})
    model = MNLClassifier(item_specific=["cost"]).fit(X, list("ababab"), [20, 20, 30, 10, 30, 10])
    with pytest.warns(UserWarning, match="draws people to .*'a'"):
        assert skrum.elasticities(model, X, "cost", sample_weight=1).loc["a", "a"] > 0
