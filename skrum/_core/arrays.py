"""Array types, and the index arithmetic of ragged arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Names for the reader. NumPy's stubs get the dtypes of calls such as weighted bincount wrong.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Fields = dict[str, Any]  # Named values, on their way to or from a file.

_SUM_ROUNDING = 1e-10  # Relative: what adding up millions of thirds may lose.
MOST_COUNTED = 1e15  # Beyond it a float does not count exactly.
GIGABYTE = 1e9
TINY = 1e-300  # Stands in for zero under a division or a logarithm.


def offsets(sizes: Ints) -> Ints:
    """Return where each of several runs starts, and then where the last one ends."""
    indptr = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=indptr[1:])
    return indptr


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate ``range(start, start + size)`` over the given starts and sizes."""
    indptr = offsets(sizes)
    return np.repeat(starts - indptr[:-1], sizes) + np.arange(indptr[-1])


def snap_to_whole(counts: Floats) -> Floats:
    """Round the counts that miss a whole number only by the rounding of a long sum."""
    nearest = np.rint(counts)
    return np.where(np.abs(counts - nearest) <= _SUM_ROUNDING * nearest, nearest, counts)


def deal_counts(counts: Floats, n_folds: int, rng: np.random.Generator) -> Floats:
    """Deal counts at random into folds (rows). A count of 7.5 is seven observations and a half."""
    unit = np.maximum(counts / MOST_COUNTED, 1.0)
    whole, rest = np.divmod(snap_to_whole(counts), unit)
    folds = unit * rng.multinomial(whole.astype(np.int64), np.full(n_folds, 1 / n_folds)).T
    folds[rng.integers(n_folds, size=len(counts)), np.arange(len(counts))] += rest
    return folds
