"""Measure the kernels, the solvers and the oracles.

python -m examples.benchmarks.solvers [--only kernels crossovers ...]
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from examples.benchmarks.measure import best_time, isolated, print_table, run_parts, timed
from examples.shared import load, published
from skrum import RUMClassifier
from skrum._core.winners import win_matrix
from skrum._lattice.lattice import Lattice
from skrum.datasets import fetch_preflib, make_choices, rankings_to_slates
from skrum.oracles import CSPOracle, ExactOracle, LocalSearchOracle, OracleRequest, Slates

# An evaluation fills the table, reads it in three sweeps, and rewrites it three times.
TABLE_TRANSFERS = 1 + 3 + 2 * 3


def all_slates(n: int, k: int) -> Slates:
    return Slates.from_lists(combinations(range(n), k), n)


def evaluate(lattice: Lattice, costs: np.ndarray) -> None:
    lattice.gibbs_flow(costs)
    lattice.probabilities()


def kernels() -> None:
    """One smoothed evaluation and one exact call, against a plain pass over as much memory."""
    rows = []
    for n, k in [(13, 4), (16, 5), (18, 3), (20, 3), (22, 3)]:
        slates = all_slates(n, k)
        costs = 0.1 * np.random.default_rng(0).normal(size=slates.n_pairs)
        one, two = (best_time(evaluate, Lattice(slates, t), costs, repeats=9) for t in (1, 2))
        table = np.ones((n, 2 ** (n - 1)))
        stream = 2 * table.nbytes / best_time(np.multiply, table, 1.0, table)
        exact = best_time(ExactOracle().find, OracleRequest(slates, costs), repeats=9)
        rows.append(
            {
                "n": n,
                "k": k,
                "table MB": f"{table.nbytes / 1e6:.1f}",
                "exact call ms": 1e3 * exact,
                "evaluation ms": 1e3 * one,
                "two threads ms": 1e3 * two,
                "kernel GB/s": round(TABLE_TRANSFERS * table.nbytes / one / 1e9),
                "machine GB/s": round(stream / 1e9),
            }
        )
    print_table(rows)


def noisy_choices(n: int, k: int, n_choices: int = 100) -> tuple:
    """Return choices from a RUM of 50 rankings, `n_choices` for each k-slate on average."""
    n_samples = n_choices * all_slates(n, k).n_slates
    return make_choices(n_samples, n, n_rankings=50, slate_size=k, random_state=0)[:2]


def crossovers() -> None:
    """Seconds to the default gap, or the gap left after 30 s: the basis of solver="auto"."""
    methods = {
        "flow": ("flow", "exact"),
        "columns, exact": ("column_generation", "exact"),
        "columns, local search": ("column_generation", "local_search"),
    }

    def measure(n: int, k: int, n_choices: int) -> dict:
        row, data = {"n": n, "k": k, "choices a slate": n_choices}, noisy_choices(n, k, n_choices)
        for name, method in methods.items():
            model = RUMClassifier(*method, max_time=30, n_jobs=-1, random_state=0)
            seconds = timed(model.fit, *data)[1]
            row["pairs"] = model._loss.table.slates.n_pairs
            row[name] = f"{seconds:.2f}" + ("" if model.converged_ else f" (gap {model.gap_:.1e})")
        return row

    cases = [(12, 3, 100), (12, 4, 1), (16, 2, 100), (16, 3, 100), (16, 4, 1), (17, 3, 100)]
    cases += [(17, 4, 100), (18, 3, 100), (20, 2, 100), (20, 3, 1), (22, 3, 1)]
    print_table(measure(*case) for case in cases)


def fit_large(name: str) -> dict:
    if name == "County Meath":
        ballots = fetch_preflib("00001-00000003.soi")
        data = rankings_to_slates(ballots, 3, unranked="not_offered", aggregate=True)[:3]
    else:
        data = noisy_choices(20, 3)
    model, seconds = timed(RUMClassifier("flow", n_jobs=-1).fit, *data)
    figures = {"error": model.error_, "bound": model.lower_bound_, "seconds": seconds}
    return {"data": name, "n": len(model.classes_), **figures}


def large() -> None:
    """The flow solver on 14 and on 20 items, at k = 3."""
    print_table(isolated(fit_large, name) for name in ("County Meath", "generated"))


def deadlines() -> None:
    """How closely max_time is kept."""
    rows = []
    for name, k, solver in [
        ("a9", 4, "flow"),
        ("a17", 5, "flow"),
        ("a5", 5, "flow"),
        ("a5", 5, "column_generation"),
    ]:
        data = load(name, k)[:3]
        rows.append({"dataset": name, "k": k, "solver": solver})
        for limit in (0.2, 1, 3, 10):
            model = RUMClassifier(solver, tol=1e-9, max_time=limit, n_jobs=-1)
            rows[-1][f"max_time {limit} s"] = timed(model.fit, *data)[1]
    print_table(rows)


def local_search() -> None:
    """Column generation with local search: seconds to within 0.001 of the authors' error."""

    def measure(paper: dict) -> dict:
        model = RUMClassifier("column_generation", "local_search", n_jobs=-1, random_state=0)
        history = (
            model.set_params(max_time=30).fit(*load(paper["dataset"], paper["k"])[:3]).history_
        )
        seconds = history.seconds[history.error <= paper["authors_error"] + 1e-3].min()
        name = {"dataset": paper["dataset"], "k": paper["k"]}
        return {**name, "seconds": seconds, "ratio": paper["authors_seconds"] / seconds}

    rows = published(1).query("authors_seconds > 1000").to_dict("records")
    print_table(map(measure, rows), ratio=",.0f")


def ellipsoid() -> None:
    """RippleK with the exact oracle and tol=0.01."""
    rows = []
    for paper in published(1).query("n == 6 or (n == 8 and k <= 3)").itertuples():
        model = RUMClassifier("ellipsoid", "exact", tol=0.01)
        seconds = timed(model.fit, *load(paper.dataset, paper.k)[:3])[1]
        figures = {"optimum": paper.optimum_at_most, "error": model.error_, "seconds": seconds}
        rows.append({"dataset": paper.dataset, "k": paper.k, **figures})
    print_table(rows)


def oracles() -> None:
    """Mean excess cost a slate over the best found, with costs in [0, 1], and time a call."""
    rivals = {f"CSP {epsilon}": CSPOracle(epsilon) for epsilon in (0.5, 0.25, 0.1)}
    rivals = {"exact": ExactOracle(), "local search": LocalSearchOracle(), **rivals}
    rows = []
    for n, k in [(10, 3), (14, 2), (14, 3), (14, 4), (60, 3)]:
        slates = all_slates(n, k)
        used = {name: oracle for name, oracle in rivals.items() if n <= 22 or name != "exact"}
        for kind in ("random", "planted"):
            excess, times = [], []
            for seed in range(10 if n < 60 else 2):
                rng = np.random.default_rng(seed)
                costs = rng.random(slates.n_pairs)
                if kind == "planted":
                    costs = (costs + 1 - win_matrix(slates, rng.permutation(n)[None])[0]) / 2
                request = OracleRequest(slates, costs, rng=rng)
                results, seconds = zip(*(timed(oracle.find, request) for oracle in used.values()))
                found = np.array([request.cost_of(result.rankings)[0] for result in results])
                excess.append((found - found.min()) / slates.n_slates)
                times.append(seconds)
            cells = zip(used, np.mean(excess, axis=0), np.median(times, axis=0))
            cells = {name: f"{e:.3f} ({1e3 * t:.3g} ms)" for name, e, t in cells}
            rows.append({"n": n, "k": k, "costs": kind, **cells})
    print_table(rows)


if __name__ == "__main__":
    run_parts(__doc__, kernels, crossovers, large, deadlines, local_search, ellipsoid, oracles)
