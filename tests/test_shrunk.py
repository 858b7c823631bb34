import numpy as np
import pytest
from scipy.optimize import check_grad, minimize
from scipy.special import softmax

from skrum import MNLClassifier, ShrunkRUMClassifier
from skrum._input.choices import read_data
from skrum._shrinkage.mixture import MixturePath
from skrum.datasets import make_choices
from skrum.metrics import neg_log_loss_scorer
from tests.reference import all_rankings, random_instance, shares_and_weights, wins

METHODS = ["lattice", "mixture"]


def offered(model, slates):
    proba = model.predict_proba([set(s) for s in slates])
    return np.concatenate([row[list(s)] for row, s in zip(proba, slates)])


@pytest.mark.parametrize("n", [3, 4])
def test_lattice_method_solves_its_primal_problem(n):
    slates, (X, y, counts) = random_instance(1, n)
    mnl, alpha, rankings = MNLClassifier(0.02).fit(X, y, counts), 8.0, all_rankings(n)
    strengths = np.exp(mnl.utilities_)[np.array(rankings)]
    prior = (strengths / np.cumsum(strengths[:, ::-1], axis=1)[:, ::-1]).prod(axis=1)
    shares, weights = shares_and_weights(slates, counts, "count")
    A, variance = wins(slates, rankings), offered(mnl, slates) + 0.01

    def objective(logits):
        p = softmax(logits)
        misfit = weights * counts.sum() * (A @ p - shares) ** 2 / (2 * variance)
        return alpha * (p * np.log(p / prior)).sum() + misfit.sum()

    best = softmax(minimize(objective, np.log(prior), tol=1e-9).x)
    model = ShrunkRUMClassifier(alpha).fit(X, y, counts)
    np.testing.assert_allclose(offered(model, slates), A @ best, atol=1e-4)


def test_mixture_gradient():
    rng = np.random.default_rng(0)
    path = MixturePath(read_data(*random_instance(0, 5)[1], "auto").table(), 1, 3, rng)
    parts = [lambda x, i=i: path._objective(x.reshape(6, 3), 2.0)[i] for i in (0, 1)]
    assert check_grad(*parts, rng.normal(size=18)) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_alpha_gives_mnl(frame, method):
    model = ShrunkRUMClassifier(1e9, method=method, random_state=0).fit(*frame)
    expected = MNLClassifier().fit(*frame).predict_proba(frame[0])
    np.testing.assert_allclose(model.predict_proba(frame[0]), expected, atol=2e-3)
    assert model.alpha_ == 1e9 and model.validation_curve_.empty


@pytest.mark.parametrize(("n_items", "method"), [(12, "lattice"), (70, "mixture")])
def test_beats_mnl_when_most_slates_are_seen_once(n_items, method):
    X, y, _, _ = make_choices(2400, n_items, slate_size=(4, 8), random_state=0)
    train, test = (X[:1200], y[:1200]), (X[1200:], y[1200:])
    model = ShrunkRUMClassifier(random_state=0).fit(*train)
    assert model.method_ == method and len(train[0].drop_duplicates()) > 800
    assert model.alpha_ == model.validation_curve_.set_index("alpha").log_loss.idxmin()
    assert neg_log_loss_scorer(model, *test) > neg_log_loss_scorer(
        MNLClassifier(1).fit(*train), *test
    )
    assert (model.predict_proba(test[0])[test[0] == 1] > 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_stays_close_to_mnl_when_mnl_is_true(method):
    rng = np.random.default_rng(0)
    X = make_choices(6000, 8, random_state=0).X
    y = X.columns[np.where(X, np.linspace(-1, 1, 8) + rng.gumbel(size=X.shape), -99).argmax(axis=1)]
    shrunk, mnl = (
        neg_log_loss_scorer(model.fit(X[:2000], y[:2000]), X[2000:], y[2000:])
        for model in (ShrunkRUMClassifier(method=method, random_state=0), MNLClassifier())
    )
    assert shrunk > 1.005 * mnl


@pytest.mark.parametrize("method", METHODS)
def test_sampled_rankings_reproduce_the_predictions(method):
    slates, data = random_instance(0, 5)
    model = ShrunkRUMClassifier(2.0, method=method, random_state=0).fit(*data)
    sample = model.sample_rankings(100_000, random_state=0)
    shares = wins(slates, sample.drop(columns="weight").to_numpy()) @ sample.weight
    np.testing.assert_allclose(shares, offered(model, slates), atol=0.01)


def test_groups_stop_a_person_from_validating_their_own_repeats():
    X = make_choices(100, 6, random_state=0).X
    y = X.columns[(X * np.random.default_rng(0).random(X.shape)).to_numpy().argmax(axis=1)]
    person = np.repeat(np.arange(100), 20)
    model = ShrunkRUMClassifier(random_state=0)
    by_row = model.fit(X.iloc[person], y[person]).alpha_
    assert model.fit(X.iloc[person], y[person], groups=person).alpha_ >= 16 * by_row


@pytest.mark.parametrize("method", METHODS)
def test_one_observation_is_enough(method):
    model = ShrunkRUMClassifier(method=method, random_state=0).fit([["a", "b"]], ["b"])
    assert 0.5 < model.predict_proba([["a", "b"]])[0, 1] < 1


def test_shares_draw_a_warning_and_bad_settings_an_error():
    with pytest.warns(UserWarning, match="looks like shares"):
        ShrunkRUMClassifier().fit([["a", "b"]] * 2, ["a", "b"], [0.3, 0.7])
    with pytest.raises(ValueError, match="alpha"):
        ShrunkRUMClassifier(0).fit([["a", "b"]], ["a"])
    with pytest.raises(ValueError, match="at most 22 items.*mixture"):
        ShrunkRUMClassifier(method="lattice").fit([range(30)], [0])
