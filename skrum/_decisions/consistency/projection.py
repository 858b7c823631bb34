"""The RUM nearest to given shares, in a weighted l2 distance."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from skrum._core.arrays import Floats, Ints
from skrum._core.winners import win_matrix
from skrum._lattice.lattice import Lattice


def project(
    lattice: Lattice, shares: Floats, weights: Floats, start: Ints, compare: float | None = None
) -> tuple[float, Floats, Ints]:
    """Minimise ``sum(weights * (R - shares)**2)`` over RUMs R, from the rankings `start`.

    Return the distance, R's probabilities and its rankings. Given `compare`, stop as soon as it
    is certain on which side of that value the distance lies.
    """
    slates, scale = lattice.slates, np.sqrt(weights / weights.sum())
    n_new = 10 + slates.n_pairs // 4
    rankings, previous = start, np.inf
    while True:
        # Non-negative least squares on these columns gives the nearest point of their convex
        # hull, once its solution is divided by its sum.
        wins = win_matrix(slates, rankings)
        columns = np.vstack([((wins - shares) * scale).T, np.ones(len(wins))])
        mix = nnls(columns, np.append(np.zeros(slates.n_pairs), 1.0), maxiter=50 * len(wins))[0]
        fitted, rankings = (mix[:, None] * wins).sum(axis=0) / mix.sum(), rankings[mix > 0]
        gradient = weights * (fitted - shares)
        distance = float((gradient * (fitted - shares)).sum())
        cheap, least = lattice.cheapest(gradient, n_new)
        at_least = distance - 2 * ((gradient * fitted).sum() - least)  # By convexity.
        settled = distance - at_least <= 1e-7 * (1 + distance) or distance >= previous
        if (
            settled
            or distance < 1e-9
            or (compare is not None and not at_least < compare <= distance)
        ):
            return distance, fitted, rankings
        rankings, previous = np.vstack([rankings, cheap]), distance
