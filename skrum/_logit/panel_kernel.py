"""The compiled likelihood of a mixture of logits in which a person keeps one component."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64 as u64

from skrum._core.arrays import Floats
from skrum._core.compute import inline, kernel
from skrum._core.numerics.vector_math import exp_minus
from skrum._models.latent_class import MOST_LOG_FACTOR

_LONGEST_LAG = 300.0  # No utility counts as further behind; a probability stays above 1e-131,
_FLUSH = 1e-150  # so a product that is moved into logarithms below this cannot underflow.


@inline
def _context_pulls(row: int, n: int, encoded: Any, context: Floats, pulls: Floats) -> None:
    """Add up what a row's context does to each attribute."""
    _, _, rows, fractions = encoded
    for a in range(len(pulls)):
        pulls[a] = 0.0
    for k in range(rows.shape[1]):
        at = u64(rows[row, k])
        fraction = fractions[row, k]
        for a in range(len(pulls)):
            low = context[at, u64(n + a)]
            pulls[a] += low + fraction * (context[at + u64(1), u64(n + a)] - low)


@inline
def _forward(row: int, first: int, slates: Any, encoded: Any, model: Any, work: Any) -> None:
    """Store a row's probabilities and features, from the place `first` of the work space on."""
    indptr, items = slates
    values, bins, rows, fractions = encoded
    intercepts, slopes, is_monotone, context, own = model
    probabilities, features, factors, pulls, best, total = work
    n = len(slopes)
    size = own.shape[1]
    _context_pulls(row, n, encoded, context, pulls)
    for a in range(len(pulls)):
        if is_monotone[a]:
            pulls[a] = np.exp(min(max(pulls[a], -MOST_LOG_FACTOR), MOST_LOG_FACTOR))
        factors[first, a] = pulls[a]
    for c in range(size):
        best[c] = -np.inf
        total[c] = 0.0
    shift = first - indptr[row]
    for pair in range(u64(indptr[row]), u64(indptr[row + 1])):
        item = u64(items[pair])
        slot = u64(np.int64(pair) + shift)
        shared = 0.0
        for k in range(rows.shape[1]):
            low = context[u64(rows[row, k]), item]
            shared += low + fractions[row, k] * (context[u64(rows[row, k] + 1), item] - low)
        for a in range(len(pulls)):
            value = values[pair, a]
            at = bins[pair, a]
            shape = intercepts[item, a, at] + slopes[item, a, at] * value
            features[slot, a] = shape * pulls[a] if is_monotone[a] else value
            shared += 0.0 if is_monotone[a] else shape + pulls[a] * value
        for c in range(size):
            probabilities[slot, c] = shared + own[item, c]
        for a in range(len(pulls)):
            feature = features[slot, a]
            for c in range(size):
                probabilities[slot, c] += feature * own[u64(n + a), c]
        for c in range(size):
            best[c] = probabilities[slot, c] if probabilities[slot, c] > best[c] else best[c]
    last = indptr[row + 1] + shift
    for place in range(u64(first), u64(last)):
        for c in range(size):
            probabilities[place, c] = exp_minus(
                min(best[c] - probabilities[place, c], _LONGEST_LAG)
            )
            total[c] += probabilities[place, c]
    for c in range(size):
        total[c] = 1.0 / total[c]
    for place in range(u64(first), u64(last)):
        for c in range(size):
            probabilities[place, c] *= total[c]


@inline
def _backward(
    row: int,
    first: int,
    winner: int,
    credit: Floats,
    slates: Any,
    encoded: Any,
    model: Any,
    work: Any,
    gradient: Any,
) -> None:
    """Add a row's gradient, given each component's `credit` for it."""
    indptr, items = slates
    values, bins, rows, fractions = encoded
    _, slopes, is_monotone, _, own = model
    probabilities, features, factors, pulls, miss, _ = work
    d_intercepts, d_slopes, d_context, d_own = gradient
    n = len(slopes)
    size = own.shape[1]
    shift = first - indptr[row]
    for a in range(len(pulls)):
        pulls[a] = 0.0
    for pair in range(u64(indptr[row]), u64(indptr[row + 1])):
        item = u64(items[pair])
        slot = u64(np.int64(pair) + shift)
        shared = 0.0
        won = 1.0 if np.int64(pair) == winner else 0.0
        for c in range(size):
            miss[c] = credit[c] * (probabilities[slot, c] - won)
            d_own[item, c] += miss[c]
            shared += miss[c]
        for k in range(rows.shape[1]):
            d_context[u64(rows[row, k]), item] += (1 - fractions[row, k]) * shared
            d_context[u64(rows[row, k] + 1), item] += fractions[row, k] * shared
        for a in range(len(pulls)):
            feature = features[slot, a]
            d_shape = shared
            for c in range(size):
                d_own[u64(n + a), c] += feature * miss[c]
            if is_monotone[a]:
                d_shape = 0.0
                for c in range(size):
                    d_shape += own[u64(n + a), c] * miss[c]
            pulls[a] += d_shape * feature
            d_shape *= factors[first, a] if is_monotone[a] else 1.0
            d_intercepts[item, a, bins[pair, a]] += d_shape
            d_slopes[item, a, bins[pair, a]] += d_shape * values[pair, a]
    for k in range(rows.shape[1]):
        at = u64(rows[row, k])
        fraction = fractions[row, k]
        for a in range(len(pulls)):
            d_context[at, u64(n + a)] += (1 - fraction) * pulls[a]
            d_context[at + u64(1), u64(n + a)] += fraction * pulls[a]


@inline
def _posterior(weights: Floats, product: Floats, logs: Floats, has_logs: bool) -> float:
    """Turn `product` into a person's weights for the components. Return their log-likelihood."""
    top = 0.0
    if has_logs:
        top = -np.inf
        for c in range(len(logs)):
            logs[c] += np.log(product[c])
            top = max(top, logs[c])
        for c in range(len(logs)):
            product[c] = np.exp(logs[c] - top)
    total = 0.0
    for c in range(len(logs)):
        total += weights[c] * product[c]
    for c in range(len(logs)):
        product[c] *= weights[c] / total
    return top + np.log(total)


@kernel
def panel_loss(
    start: int,
    stop: int,
    people: Any,
    slates: Any,
    encoded: Any,
    model: Any,
    weights: Floats,
    pooled: float,
    losses: Floats,
    gradients: Any,
) -> None:
    """Add up, by block of people, minus the log-likelihood of their panels and of their rows alone.

    The gradient is of the two together, with the share `pooled` on the second. For the weights it
    is the credit that each component gets, and in the last row of the components' own parameters.
    """
    blocks, person_rows, person_weights, choices, choice_pairs, choice_weights, most_pairs = people
    size = len(weights)
    n_attributes = model[1].shape[1]
    indptr = slates[0]
    probabilities = np.empty((most_pairs, size))
    features = np.empty((most_pairs, n_attributes))
    factors = np.empty((most_pairs, n_attributes))
    work = probabilities, features, factors, np.empty(n_attributes), np.empty(size), np.empty(size)
    product = np.empty(size)
    logs = np.empty(size)
    credit = np.empty(size)
    for block in range(start, stop):
        gradient = (
            gradients[0][block],
            gradients[1][block],
            gradients[2][block],
            gradients[3][block],
        )
        d_weights = gradient[3][-1]
        for person in range(blocks[block], blocks[block + 1]):
            if person_weights[person] == 0:
                continue
            first = 0
            has_logs = False
            for c in range(size):
                product[c] = 1.0
                logs[c] = 0.0
            for i in range(person_rows[person], person_rows[person + 1]):
                row = choices[i]
                _forward(row, first, slates, encoded, model, work)
                chance = probabilities[first + choice_pairs[i] - indptr[row]]
                n_small = 0
                if choice_weights[i] == 1:
                    for c in range(size):
                        product[c] *= chance[c]
                        n_small += product[c] < _FLUSH
                if n_small or choice_weights[i] != 1:
                    has_logs = True
                    for c in range(size):
                        logs[c] += (
                            np.log(product[c]) if n_small else choice_weights[i] * np.log(chance[c])
                        )
                        product[c] = 1.0 if n_small else product[c]
                first += indptr[row + 1] - indptr[row]
            scale = person_weights[person]
            losses[block, 0] -= scale * _posterior(weights, product, logs, has_logs)
            for c in range(size):
                d_weights[c] += scale * (1 - pooled) * product[c]
            first = 0
            for i in range(person_rows[person], person_rows[person + 1]):
                row = choices[i]
                weight = scale * choice_weights[i]
                alone = 0.0
                chance = probabilities[first + choice_pairs[i] - indptr[row]]
                for c in range(size):
                    alone += weights[c] * chance[c]
                losses[block, 1] -= weight * np.log(alone)
                for c in range(size):
                    own_credit = weight * pooled / alone * weights[c] * chance[c]
                    credit[c] = own_credit + weight * (1 - pooled) * product[c]
                    d_weights[c] += own_credit
                _backward(
                    row, first, choice_pairs[i], credit, slates, encoded, model, work, gradient
                )
                first += indptr[row + 1] - indptr[row]
