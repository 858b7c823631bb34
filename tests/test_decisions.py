import numpy as np
import pytest
from scipy.optimize import lsq_linear

from skrum import (
    MNLClassifier,
    RUMClassifier,
    consistency_test,
    probability_bounds,
    sample_choices,
    substitution_table,
)
from skrum._decisions.bounds import probability as bounds_module
from tests.reference import (
    all_rankings,
    all_slates,
    full_lp,
    random_instance,
    rows,
    shares_and_weights,
    wins,
)


@pytest.mark.parametrize("slack", [0.0, 0.05])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_match_the_lp_over_all_rankings(seed, slack, monkeypatch):
    monkeypatch.setattr(bounds_module, "_SIMPLEX_ITEMS", 7 * (seed < 4))
    n, weighting = 3 + seed % 4, ["uniform", "count"][seed % 3 == 0]
    slates, (X, y, counts) = random_instance(seed, n, 6)
    slate = [2, 0, n - 1][: 2 + (n > 3)]
    result = probability_bounds(
        X, y, slate, slack=slack, sample_weight=counts, slate_weighting=weighting
    )
    cap = full_lp(slates, counts, n, weighting) + slack + 1e-11
    assert result.index.tolist() == slate
    for (lower, upper), row in zip(result.to_numpy(), wins([slate], all_rankings(n))):
        least, most = (s * full_lp(slates, counts, n, weighting, s * row, cap) for s in (1, -1))
        assert least - 1e-5 <= lower <= least + 1e-8 and most - 1e-8 <= upper <= most + 1e-5


def test_bounds_are_vacuous_on_the_hard_instance_of_theorem_9():
    slates = all_slates(6, 3)[:-1]  # All but the last three items of the only ranking.
    result = probability_bounds(slates, [s[0] for s in slates], [3, 4, 5])
    np.testing.assert_allclose(result, [[0, 1]] * 3, atol=1e-6)


def test_bounds_refuse_large_data_and_unknown_items():
    with pytest.raises(ValueError, match="at most 11 items"):
        probability_bounds([range(12)], [0], [0, 1])
    with pytest.raises(ValueError, match="unknown item 'z'"):
        probability_bounds([["a", "b"]], ["a"], ["a", "z"])


@pytest.mark.parametrize("seed", range(3))
def test_statistic_is_the_distance_to_the_hull_of_all_rankings(seed):
    slates, (X, y, counts) = random_instance(seed, 5)
    shares, weights = shares_and_weights(slates, counts, "count")
    root, A = np.sqrt(weights * counts.sum()), wins(slates, all_rankings(5))
    heavy = np.full((1, 120), 1e5)  # Makes the weights sum to 1.
    matrix, target = np.vstack([root[:, None] * A, heavy]), np.append(root * shares, 1e5)
    distance = np.linalg.norm(lsq_linear(matrix, target, (0, np.inf), "bvls", tol=1e-14).fun)
    result = consistency_test(X, y, sample_weight=counts, n_bootstrap=1)
    assert result.statistic == pytest.approx(distance**2, rel=1e-5)
    assert result.violations.contribution.sum() == pytest.approx(result.statistic)


@pytest.mark.parametrize("n_rankings", [2, 5])
def test_true_sparse_rums_are_rarely_rejected(n_rankings):
    slates, rejected = all_slates(4, 2) + all_slates(4, 3), 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        chances = wins(slates, [rng.permutation(4) for _ in range(n_rankings)]).mean(axis=1)
        parts = np.split(chances, np.cumsum([len(s) for s in slates])[:-1])
        X, y, counts = rows(slates, np.concatenate([rng.multinomial(100, p) for p in parts]))
        result = consistency_test(X, y, sample_weight=counts, n_bootstrap=39, random_state=seed)
        rejected += result.pvalue <= 0.05
    assert rejected <= 5  # Six or more has probability 1.4% at a true rate of 5%.


def test_a_decoy_is_found_and_named(capsys):
    slates = [("rival", "target"), ("decoy", "rival", "target"), ("decoy", "other")]
    X, y, counts = rows(slates, [180, 120, 6, 114, 180, 100, 200])
    result = consistency_test(X, y, sample_weight=counts, n_bootstrap=99, random_state=0, verbose=1)
    assert result.pvalue == 0.01 and "99/99" in capsys.readouterr().err
    worst = result.violations.set_index("slate")
    assert set(worst.index[:2]) == set(slates[:2]) and worst["item"][slates[1]] == "target"


def test_consistency_test_needs_counts_and_a_bounded_size():
    with pytest.raises(ValueError, match="Row 0.*whole counts"):
        consistency_test([["a", "b"]] * 2, ["a", "b"], sample_weight=[0.4, 0.6])
    with pytest.raises(ValueError, match="at most 16 items"):
        consistency_test([range(17)], [0])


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
