"""The paper's conversions to slates of k items."""

from itertools import combinations

import numpy as np
import pytest

from skrum.datasets import rankings_to_slates, slates_to_subslates
from skrum.io import Rankings
from tests.reference import random_instance, tally


@pytest.mark.parametrize("aggregate", [False, True])
@pytest.mark.parametrize("unranked", ["not_offered", "last"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_conversion_matches_plain_loops(k, unranked, aggregate):
    rng, items = np.random.default_rng(k), list("ebdac")
    levels = rng.integers(0, 5, (25, 5))  # Level 4 is unranked.
    counts = rng.choice([0, 1, 3, 0.5], 25)
    orders = [[{i for i, at in zip(items, row) if at == v} for v in range(4)] for row in levels]
    expected = {}
    for row, count in zip(levels[counts > 0], counts[counts > 0]):
        offered = [i for i in range(5) if row[i] < 4 or unranked == "last"]
        for slate in combinations(offered, k):
            top = [i for i in slate if row[i] == row[list(slate)].min()]
            for i in top:
                key = (frozenset(items[j] for j in slate), items[i])
                expected[key] = expected.get(key, 0) + count / len(top)
    data = rankings_to_slates(
        Rankings(items, orders, counts), k, unranked=unranked, aggregate=aggregate
    )
    assert tally(data) == pytest.approx(expected)
    assert (len(data.y) == len(expected)) if aggregate else (len(data.groups) == len(data.y))


def test_each_voter_is_a_group_and_long_ballots_can_be_cut():
    rankings = Rankings(list("abc"), [list("cab"), list("ba")], np.array([2, 1]))
    data = rankings_to_slates(rankings, 2, unranked="not_offered")
    assert data.groups.tolist() == [0, 0, 0, 1, 1, 1, 2] and data.sample_weight is None
    assert rankings_to_slates(rankings, 2, unranked="not_offered", max_length=2).y.tolist() == list(
        "ccb"
    )
    with pytest.raises(ValueError, match="Order 1 ranks 2 of 3 items.*unranked="):
        rankings_to_slates(rankings, 2)
    with pytest.raises(ValueError, match="Lower k"):
        rankings_to_slates(rankings, 4, unranked="last")


@pytest.mark.parametrize("aggregate", [False, True])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_subslates_match_plain_loops(k, aggregate):
    X, y, counts = random_instance(0, 6)[1]
    expected = {}
    for slate, winner, count in zip(X, y, counts + 1):
        for rest in combinations(slate - {winner}, k - 1):
            key = (frozenset([winner, *rest]), winner)
            expected[key] = expected.get(key, 0) + count
    data = slates_to_subslates(X, y, k, sample_weight=counts + 1, aggregate=aggregate)
    assert tally(data) == expected
    assert aggregate or (np.array(y)[data.groups] == data.y).all()


@pytest.mark.parametrize("aggregate", [False, True])
def test_huge_conversions_are_refused(aggregate):
    with pytest.raises(ValueError, match="limit"):
        rankings_to_slates([range(1000)], 5, aggregate=aggregate)
    with pytest.raises(ValueError, match="limit"):
        slates_to_subslates([range(1000)], [0], 6, aggregate=aggregate)


def test_huge_counts_only_aggregate():
    rankings = Rankings([1, 2], [[2, 1]], np.array([1e12]))
    with pytest.raises(ValueError, match="aggregate=True"):
        rankings_to_slates(rankings, 2)
    assert tally(rankings_to_slates(rankings, 2, aggregate=True)) == {(frozenset([1, 2]), 2): 1e12}
