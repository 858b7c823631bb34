"""Slow, plain versions of the maths, written without skrum's own machinery."""

from itertools import combinations, permutations

import numpy as np
from scipy.optimize import linprog


def random_slates(rng, n, count, least=1, most=None):
    sizes = rng.integers(least, (most or n) + 1, count)
    return sorted({tuple(sorted(rng.choice(n, size, replace=False).tolist())) for size in sizes})


def random_instance(seed, n, count=12):
    """Return slates, and aggregated rows (X, y, counts) that are far from any RUM."""
    rng = np.random.default_rng(seed)
    slates = sorted({*random_slates(rng, n, count), tuple(range(n))})
    counts = [rng.multinomial(rng.integers(1, 40), rng.dirichlet(np.ones(len(s)))) for s in slates]
    return slates, rows(slates, np.concatenate(counts))


def rows(slates, counts):
    return [set(s) for s in slates for _ in s], [i for s in slates for i in s], np.array(counts)


def all_slates(n, k):
    return list(combinations(range(n), k))


def all_rankings(n):
    return list(permutations(range(n)))


def wins(slates, rankings):
    """Return the 0/1 matrix of (slate, item) pairs by rankings."""
    rankings = [list(ranking) for ranking in rankings]
    return np.array(
        [[min(s, key=r.index) == i for r in rankings] for s in slates for i in s], dtype=float
    )


def shares_and_weights(slates, counts, weighting="uniform"):
    sizes = [len(s) for s in slates]
    totals = np.array([part.sum() for part in np.split(counts, np.cumsum(sizes)[:-1])])
    weights = totals if weighting == "count" else np.ones(len(slates))
    return counts / np.repeat(totals, sizes), np.repeat(weights / weights.sum(), sizes)


def full_lp(slates, counts, n, weighting="uniform", objective=None, max_error=None):
    """Solve the paper's LP (1) over all rankings, or optimise `objective` under an error cap."""
    A = wins(slates, all_rankings(n))
    shares, weights = shares_and_weights(slates, counts, weighting)
    m, size = A.shape
    error = np.append(np.zeros(size), weights)
    upper, limits = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]]), np.append(shares, -shares)
    if objective is not None:
        upper, limits = np.vstack([upper, error]), np.append(limits, max_error)
    cost = error if objective is None else np.append(objective, np.zeros(m))
    result = linprog(cost, upper, limits, [np.append(np.ones(size), np.zeros(m))], [1])
    assert result.success
    return result.fun


def model_error(model, slates, counts, weighting="uniform"):
    shares, weights = shares_and_weights(slates, counts, weighting)
    return weights @ np.abs(wins(slates, model.rankings_) @ model.weights_ - shares)


def slates_of(X):
    return [list(X.columns[row == 1]) for row in X.to_numpy()]


def tally(choices):
    """Return the total weight of each (slate, winner)."""
    X, y, weights, _ = choices
    totals = {}
    for slate, winner, weight in zip(
        slates_of(X), y, np.ones(len(y)) if weights is None else weights
    ):
        key = (frozenset(slate), winner)
        totals[key] = totals.get(key, 0) + weight
    return totals


def least_log_loss(slates, counts, n, weighting="count"):
    """Bracket the least log loss over all rankings by plain EM, and Jensen's inequality."""
    shares, weights = shares_and_weights(slates, counts, weighting)
    masses = (shares * weights)[counts > 0]
    A = np.unique(wins(slates, all_rankings(n))[counts > 0], axis=1)
    mix = np.full(A.shape[1], 1 / A.shape[1])
    for _ in range(20_000):
        pull = (masses / (A @ mix)) @ A
        mix = np.maximum(mix * pull, 1e-200)
        if pull.max() < 1 + 1e-7:
            break
    loss = -masses @ np.log(A @ mix)
    return loss - np.log(((masses / (A @ mix)) @ A).max()), loss
