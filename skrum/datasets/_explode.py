"""Rankings as sequences of choices."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np

from skrum._core.arrays import offsets, ranges
from skrum._core.slates import slates_of_sizes
from skrum.datasets._orders import read_levels
from skrum.datasets._people import check_rows, copies_and_weights, repeat_by_person
from skrum.io._results import Choices, build_choices


def rankings_to_choices(
    rankings: Any, *, unranked: str = "last", max_length: int | None = None
) -> Choices:
    """Read each ranking as choices: first place among all items, second among the rest, and so on.

    Under MNL these choices are independent, so its likelihood is that of the rankings. With the
    ``groups``, the same holds for :class:`~skrum.MixedLogitClassifier`. Other RUMs need
    :func:`rankings_to_slates`, since who still has an item on offer depends on their taste.

    Parameters
    ----------
    rankings : Rankings, sequence of orders, or dict from order to count
        An order lists labels **best first**. Tied items share one choice equally. A place that
        leaves nothing to choose between gives no row.
    unranked : {"last", "not_offered"}, default="last"
        Whether the items that an order leaves out were on offer, and lost.
    max_length : int, default=None
        Read only this many entries of each order, and all of a tie that starts among them.

    Returns
    -------
    Choices
        ``X, y, sample_weight, groups``, with each person as a group.

    Examples
    --------
    >>> from skrum.datasets import rankings_to_choices
    >>> data = rankings_to_choices([["tea", "milk", "cola"]])
    >>> data.X.assign(chosen=data.y)
       cola  milk  tea chosen
    0     1     1    1    tea
    1     1     1    0   milk

    References
    ----------
    Beggs, Cardell and Hausman (1981), "Assessing the potential demand for electric cars".
    """
    ranked = read_levels(rankings, unranked, max_length)
    n_items = len(ranked.items)
    copies, weights = copies_and_weights(ranked.counts, ranked.voters)
    lengths = np.array([len(order) for order in ranked.orders], dtype=np.int64)
    lengths[ranked.counts == 0] = 0
    n_rows = (copies * lengths).sum()
    size = n_items if unranked == "last" else (copies * lengths**2.0).sum() / max(n_rows, 1)
    check_rows(n_rows, max(size, 1), "Lower max_length, or keep fewer rankings.")

    sources = np.repeat(np.arange(len(lengths)), lengths)
    entries = chain.from_iterable(o.items() for o, n in zip(ranked.orders, lengths) if n)
    items, levels = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    first = offsets(lengths)[sources]  # Of the order's entries, which run from the best down.
    n_tied = np.bincount(first + levels)[first + levels]
    n_left = (n_items if unranked == "last" else lengths[sources]) - levels
    if not len(told := np.flatnonzero(n_tied < n_left)):
        raise ValueError("No ranking prefers one item to another. Give some that do.")
    if unranked == "last":
        offered = np.ones((len(told), n_items), dtype=bool)
        taken = items[ranges(first[told], levels[told])]
        offered[np.repeat(np.arange(len(told)), levels[told]), taken] = False
        members = np.nonzero(offered)[1]
    else:
        members = items[ranges((first + levels)[told], n_left[told])]
    slates = slates_of_sizes(n_items, n_left[told], members)
    rows, groups = repeat_by_person(sources[told], copies, ranked.voters)
    shares = (weights[sources] / n_tied)[told]
    return build_choices(ranked.items, slates, rows, items[told][rows], shares[rows], groups)
