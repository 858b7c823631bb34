"""What the data leave open about a slate."""

import numpy as np
import pytest

from skrum import (
    probability_bounds,
)
from skrum._decisions.bounds import probability as bounds_module
from tests.reference import (
    all_rankings,
    all_slates,
    full_lp,
    random_instance,
    wins,
)


@pytest.mark.parametrize("slack", [0.0, 0.05])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_match_the_lp_over_all_rankings(seed, slack, monkeypatch):
    monkeypatch.setattr(bounds_module, "_SIMPLEX_ARCS", 500 * (seed < 4))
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
        probability_bounds(all_slates(12, 2), [slate[0] for slate in all_slates(12, 2)], [0, 1])
    with pytest.raises(ValueError, match="unknown item 'z'"):
        probability_bounds([["a", "b"]], ["a"], ["a", "z"])
