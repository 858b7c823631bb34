"""The test of whether any RUM could have produced the data."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from skrum import (
    consistency_test,
)
from tests.reference import (
    all_rankings,
    all_slates,
    random_instance,
    rows,
    shares_and_weights,
    wins,
)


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
        consistency_test(all_slates(17, 2), [slate[0] for slate in all_slates(17, 2)])
