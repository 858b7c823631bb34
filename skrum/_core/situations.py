"""Slates whose items have attributes, and whose choosers have a context."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skrum._core.arrays import Floats, Ints
from skrum._core.slates import Slates


@dataclass(frozen=True, eq=False)
class Situations:
    """A slate for each row, with the numbers that describe it."""

    slates: Slates
    attributes: Floats  # A row for each pair. 0 where the item lacks the attribute.
    numbers: Floats  # A row for each slate: the numeric context.
    levels: Ints  # The same for categorical context. -1 is a level that the fit never saw.

    @classmethod
    def plain(cls, slates: Slates) -> Situations:
        """Return situations that are only their slates."""
        none = np.empty((slates.n_slates, 0))
        return cls(slates, np.empty((slates.n_pairs, 0)), none, none.astype(np.int32))

    def chunks(self, n_pairs: int) -> Iterator[tuple[slice, slice, Situations]]:
        """Yield the rows, the pairs and a view of parts of about `n_pairs` pairs."""
        indptr = self.slates.indptr
        starts = np.unique(np.searchsorted(indptr, np.arange(0, indptr[-1], n_pairs), "right") - 1)
        for start, stop in pairwise([*starts, self.slates.n_slates]):
            rows, pairs = slice(start, stop), slice(indptr[start], indptr[stop])
            items = self.slates.items[pairs]
            slates = Slates(self.slates.n_items, indptr[start : stop + 1] - indptr[start], items)
            parts = self.attributes[pairs], self.numbers[rows], self.levels[rows]
            yield rows, pairs, Situations(slates, *parts)
