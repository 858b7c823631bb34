import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from scipy.special import logsumexp

from skrum._core.runtime.budget import Budget
from skrum._core.runtime.compute import thread_count
from skrum._core.slates import Slates
from skrum._lattice.lattice import Lattice
from skrum._lattice.listed import ListedLattice
from skrum._models.rankings import Mixture
from skrum.solvers._flow.peeling import peel, peel_at_most
from skrum.solvers._lp.support import independent_support
from tests.reference import all_rankings, all_slates, random_slates, wins


@pytest.mark.parametrize("scale", [1.0, 300.0])
@pytest.mark.parametrize("n", [4, 5, 7])
@pytest.mark.parametrize("kind", [Lattice, ListedLattice])
def test_gibbs_flow_matches_a_sum_over_all_rankings(kind, n, scale):
    rng = np.random.default_rng(n)
    slates = random_slates(rng, n, 15)
    A = wins(slates, all_rankings(n))
    costs = scale * rng.normal(size=len(A))
    lattice = kind(Slates.from_lists(slates, n))
    assert lattice.cheapest(costs, 3)[1] == pytest.approx((costs @ A).min())
    log_total = logsumexp(-costs @ A)
    assert lattice.gibbs_flow(costs) == pytest.approx(-log_total, rel=1e-12)
    np.testing.assert_allclose(
        lattice.probabilities(), A @ np.exp(-costs @ A - log_total), atol=1e-11
    )


@pytest.mark.parametrize("n", [2, 6, 9])
def test_peeling_keeps_the_probabilities_and_respects_its_limit(n):
    rng = np.random.default_rng(0)
    slates = Slates.from_lists(random_slates(rng, n, 30), n)
    lattice = Lattice(slates)
    lattice.gibbs_flow(rng.normal(size=slates.n_pairs))
    flow, expected = lattice.table.copy(), lattice.probabilities()
    np.testing.assert_allclose(
        peel(lattice, flow, 2**45, 10**6).probabilities(slates), expected, atol=1e-9
    )
    assert len(peel_at_most(lattice, flow, 7)) <= 7


def test_threads_change_nothing():
    rng = np.random.default_rng(0)
    slates = Slates.from_lists(random_slates(rng, 15, 200), 15)
    costs = rng.normal(size=slates.n_pairs)
    one, two = Lattice(slates, 1), Lattice(slates, 2)
    assert one.gibbs_flow(costs) == two.gibbs_flow(costs)
    np.testing.assert_array_equal(one.probabilities(), two.probabilities())


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_do_not_oversubscribe(backend):
    cores = thread_count(-1)
    with parallel_config(backend):
        assert Parallel(cores)(delayed(thread_count)(-1) for _ in range(2)) == [1, 1]


def test_support_reduction_keeps_the_probabilities():
    rng = np.random.default_rng(0)
    slates = Slates.from_lists(all_slates(7, 3), 7)
    mixture = Mixture.of(rng.permuted(np.tile(np.arange(7), (600, 1)), axis=1), rng.random(600))
    reduced = independent_support(slates, mixture, Budget())
    assert len(reduced) <= 2 * 35 + 1
    np.testing.assert_allclose(
        reduced.probabilities(slates), mixture.probabilities(slates), atol=1e-9
    )
