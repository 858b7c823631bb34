"""The paper's instances and published figures, shared by the reproduction and the benchmarks.

Files are found through SKRUM_DATA or downloaded. The sushi rankings are Kamishima's (2003),
the travel choices Koppelman and Bhat's (2006), and the ballots Tideman's, through PrefLib.
"""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from skrum.datasets import fetch_preflib, fetch_sf, rankings_to_slates, slates_to_subslates
from skrum.io import Choices, read_long

ELECTIONS = {"a5": 33, "a9": 77, "a17": 9, "a48": 31, "a81": 68}
_HERE = Path(__file__).parent


def published(table: int, datasets: list[str] | None = None) -> pd.DataFrame:
    """Return the figures of the paper's Table 1 or 2, for all or some data sets."""
    rows = pd.read_csv(_HERE / "paper" / f"published_table{table}.csv", comment="#")
    if unknown := set(datasets or ()) - set(rows.dataset):
        raise SystemExit(f"Unknown data sets {unknown}. Choose from {set(rows.dataset)}.")
    return rows[rows.dataset.isin(datasets)] if datasets else rows


def load(name: str, k: int, *, aggregate: bool = True) -> Choices:
    """Return one of the paper's data sets on slates of k items."""
    if name in ELECTIONS:
        ballots = fetch_preflib(f"00007-{ELECTIONS[name]:08d}.soi")
        # The paper's copies of the ballots name at most all candidates but one.
        length = len(ballots.items) - 1
        return rankings_to_slates(
            ballots, k, unranked="not_offered", max_length=length, aggregate=aggregate
        )
    if name != "sushi":
        X, y, _, _ = fetch_sf(name)
        return slates_to_subslates(X, y, k, aggregate=aggregate)
    counts = Path(os.environ.get("SKRUM_DATA", ""), "sushi", f"counts-k{k}.csv")
    if aggregate and counts.is_file():
        return read_long(counts, case="slate", item="item", choice="count", counts=True)
    return rankings_to_slates(fetch_preflib("00014-00000001.soc"), k, aggregate=aggregate)


def folds_by_row(data: Choices, seed: int, n_folds: int = 5) -> list[np.ndarray]:
    """Deal the single observations behind aggregated rows into equal folds, as the paper does.

    Return each fold's counts, one for each row of `data`.
    """
    rng = np.random.default_rng(seed)
    left = data.sample_weight.astype(np.int64)
    folds = []
    for remaining in range(n_folds, 0, -1):
        folds.append(rng.multivariate_hypergeometric(left, left.sum() // remaining))
        left = left - folds[-1]
    return folds


def markdown(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> str:
    """Format a frame as a Markdown table. Columns without a format get four decimals."""

    def cell(column: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else format(value, (formats or {}).get(column, ".4f"))

    rows = [[cell(*pair) for pair in row.items()] for row in frame.to_dict("records")]
    lines = [list(frame.columns), ["---"] * frame.shape[1], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
