"""A statistical test of the hypothesis that some RUM produced the data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from skrum._core.arrays import Floats, Ints, snap_to_whole
from skrum._core.checks import check_integer, check_n_jobs, generator
from skrum._core.scores import slate_errors
from skrum._core.slates import slate_sums
from skrum._core.table import SlateTable
from skrum._decisions.consistency.projection import project
from skrum._input.choices import read_data
from skrum._input.labels import Labels
from skrum._lattice.lattice import Lattice

MAX_TESTED_ITEMS = 16
MAX_TESTED_PAIRS = 1500
_DRAWS_PER_TASK = 5


@dataclass(frozen=True, eq=False)
class ConsistencyResult:
    """The outcome of :func:`consistency_test`.

    Attributes
    ----------
    pvalue : float
        Small if no RUM is likely to have produced the counts.
    statistic : float
        The squared distance from the observed shares to the nearest RUM, each slate weighted by
        its observations.
    violations : DataFrame
        A row for each slate, worst first: its items (``slate``), ``count``, ``contribution`` to
        the statistic and ``l1`` distance, and the ``item`` that wins most in excess, with its
        ``observed`` and ``nearest_rum`` shares.
    """

    pvalue: float
    statistic: float
    violations: pd.DataFrame = field(repr=False)


def consistency_test(
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    n_bootstrap: int = 499,
    input_format: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> ConsistencyResult:
    """Test whether any RUM could have produced these counts.

    The bootstrap tightens the set of RUMs toward its centre, after Kitamura and Stoye (2018),
    which keeps it valid when the true RUM lies on the boundary. It **assumes independent
    observations**: rows cut from one ballot, or many choices by one person, break it. The data
    may have up to 16 items and 1,500 (slate, item) pairs. See :doc:`/decisions`.

    Parameters
    ----------
    X, y
        Slates and winners. See :doc:`/data`.
    sample_weight : array-like of shape (n_samples,), default=None
        Whole numbers of observations.
    n_bootstrap : int, default=499
        Number of simulated data sets. The least p-value is ``1 / (n_bootstrap + 1)``.
    input_format : {"auto", "indicator", "slates"}, default="auto"
        The form of `X`.
    n_jobs : int, default=None
        joblib workers. The result does not depend on their number.
    random_state : int, RandomState or Generator, default=None
        The seed.
    verbose : int, default=0
        Above 0, show a progress bar.

    Returns
    -------
    ConsistencyResult
        With ``pvalue``, ``statistic`` and ``violations``.
    """
    check_integer("n_bootstrap", n_bootstrap, 1)
    check_n_jobs(n_jobs)
    observations = read_data(X, y, sample_weight, input_format)
    table, weights = observations.table(), observations.weights
    table, slates = replace(table, counts=snap_to_whole(table.counts)), table.slates
    if weights is not None and (table.counts != np.rint(table.counts)).any():
        bad = np.flatnonzero(weights != np.rint(weights))
        raise ValueError(
            f"Row {bad[0]} of sample_weight is {weights[bad[0]]}, but the test needs to know how "
            "many choices were seen. Pass whole counts, not shares."
        )
    if slates.n_items > MAX_TESTED_ITEMS or slates.n_pairs > MAX_TESTED_PAIRS:
        raise ValueError(
            f"consistency_test handles at most {MAX_TESTED_ITEMS} items and {MAX_TESTED_PAIRS:,} "
            f"(slate, item) pairs; the data has {slates.n_items} and {slates.n_pairs:,}. "
            "Test a subset of slates."
        )
    lattice, counts = Lattice(slates), table.totals[slates.slate_of]
    first = np.arange(slates.n_items)[None]
    statistic, nearest, support = project(lattice, table.shares, counts, first)
    violations = _violations(table, nearest, observations.offers.labels)
    if statistic < 1e-6:
        return ConsistencyResult(1.0, 0.0, violations)

    # The tightened RUMs put a weight of tau on the uniform distribution over rankings.
    typical = max(float(np.median(table.totals)), 3.0)
    tau = min(np.sqrt(np.log(typical) / typical), 0.5)
    centre = tau / slates.sizes[slates.slate_of]
    _, inner, support = project(lattice, (table.shares - centre) / (1 - tau), counts, support)
    seeds = generator(random_state).integers(2**63, size=n_bootstrap)
    null = _Null(table, centre, tau, centre + (1 - tau) * inner, support, statistic)
    batches = np.array_split(seeds, -(-n_bootstrap // _DRAWS_PER_TASK))
    outcomes = _in_parallel(null.count_as_far, batches, n_jobs, verbose)
    return ConsistencyResult((1 + sum(outcomes)) / (1 + n_bootstrap), statistic, violations)


@dataclass(frozen=True, eq=False)
class _Null:
    """The tightened RUM nearest to the data, from which the bootstrap draws."""

    table: SlateTable
    centre: Floats
    tau: float
    probabilities: Floats
    support: Ints
    statistic: float

    def count_as_far(self, seeds: Ints) -> int:
        """Count the draws at least as far from the tightened RUMs as the data are from all."""
        slates, totals = self.table.slates, self.table.totals
        lattice, counts = Lattice(slates), totals[slates.slate_of]
        chances = np.split(self.probabilities, slates.indptr[1:-1])
        threshold = (self.statistic - 1e-6) / (1 - self.tau) ** 2
        n_far = 0
        for seed in seeds:
            rng = np.random.default_rng(seed)
            wins = np.concatenate([rng.multinomial(int(n), p) for n, p in zip(totals, chances)])
            shares = (wins / counts - self.centre) / (1 - self.tau)
            n_far += project(lattice, shares, counts, self.support, threshold)[0] >= threshold
        return int(n_far)


def _in_parallel(function: Any, batches: list[Ints], n_jobs: int | None, verbose: int) -> list[int]:
    """Map over `batches` in rounds, so that progress shows on every joblib backend."""
    results: list[int] = []
    bar = tqdm(total=sum(map(len, batches)), desc="bootstrap", disable=not verbose)
    with bar, Parallel(n_jobs=n_jobs) as parallel:
        step = 4 * effective_n_jobs(n_jobs) if verbose else len(batches)
        for start in range(0, len(batches), step):
            results += parallel(delayed(function)(batch) for batch in batches[start : start + step])
            bar.update(sum(map(len, batches[start : start + step])))
    return results


def _violations(table: SlateTable, nearest: Floats, classes: Labels) -> pd.DataFrame:
    slates, excess = table.slates, table.shares - nearest
    worst = np.lexsort((-excess, slates.slate_of))[slates.indptr[:-1]]
    columns = {
        "slate": [tuple(s.tolist()) for s in np.split(classes[slates.items], slates.indptr[1:-1])],
        "count": table.totals,
        "contribution": table.totals * slate_sums(slates, excess**2),
        "l1": slate_errors(table, nearest),
        "item": classes[slates.items[worst]],
        "observed": table.shares[worst],
        "nearest_rum": nearest[worst],
    }
    return pd.DataFrame(columns).sort_values("contribution", ascending=False, ignore_index=True)
