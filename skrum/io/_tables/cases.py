"""The cases of a long table: the rows that make up one slate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skrum._core.arrays import TINY, Floats
from skrum._core.checks import warn
from skrum.io._columns import Column
from skrum.io._numbers import amounts

_ROUNDING = 1e-9  # Of a sum of sales.
_NOTABLE_EXCESS = 0.01  # A share of all sales.


class Cases:
    """The rows' cases, numbered in order of first appearance."""

    def __init__(self, keys: list[Column]) -> None:
        self.key = keys[0]
        codes = np.zeros(len(self.key.codes), dtype=np.int64)
        for key in keys:
            more, labels = key.keys()
            codes = pd.factorize(codes * len(labels) + more)[0]
        self.of_row = codes
        self.first_row = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        self.all = np.arange(len(self.first_row))

    def constant(self, column: Column, values: Any) -> Any:
        """Return each case's value, which all of its rows must share."""
        if (differs := values != values[self.first_row][self.of_row]).any():
            row = differs.argmax()
            other = column.place(self.first_row[self.of_row[row]])
            raise column.refuse(row, f", unlike {other} of the same case. Give a case one value.")
        return values[self.first_row]

    def unsold(self, customers: Column, sold: Floats) -> Floats:
        """Return how many of each case's customers bought nothing."""
        rest = self.constant(customers, amounts(customers, counted=True)) - sold
        if (short := rest < -_ROUNDING * sold).any():
            case = short.argmax()
            problem = f", but the case has {sold[case]:g} sales. Count every buyer as a customer."
            raise customers.refuse(self.first_row[case], problem)
        return np.where(rest > _ROUNDING * sold, rest, 0.0)

    def unsold_at_share(self, share: float, traffic: Column | None, sold: Floats) -> Floats:
        """Return how many bought nothing, if `share` of all visitors buy and traffic is steady."""
        visits = np.ones(len(sold))
        if traffic is not None:
            visits = self.constant(traffic, amounts(traffic, counted=True))
            if (impossible := (visits == 0) & (sold > 0)).any():
                row = self.first_row[impossible.argmax()]
                raise traffic.refuse(row, ", but the case has sales. Correct it.")
        visits = visits * (sold.sum() / share / max(visits.sum(), TINY))
        if (excess := np.maximum(sold - visits, 0.0)).sum() > _NOTABLE_EXCESS * sold.sum():
            warn(
                f"At market_share={share:g}, {np.count_nonzero(excess)} of {len(sold)} cases sell "
                "more than they have visitors, and are read as if everybody bought. Lower "
                "market_share or, if some cases are busier than others, pass traffic."
            )
        return np.maximum(visits - sold, 0.0)

    def check_one_winner(self, chosen: Column, n_winners: Floats, may_lack: bool) -> None:
        """Refuse cases with several winners and, unless they `may_lack` one, with none."""
        if (several := n_winners > 1).any():
            raise self.key.refuse(
                self.first_row[several.argmax()],
                f", a case with more than one winner in {chosen.name!r} ({several.sum()} such "
                "cases). Correct it or, if the column holds sales, pass counts=True.",
            )
        if not may_lack and (none := n_winners == 0).any():
            raise self.key.refuse(
                self.first_row[none.argmax()],
                f", a case with no winner ({none.sum()} such cases). If nothing was chosen, pass "
                "no_purchase; to leave such cases out, pass drop_unknown=True.",
            )
