"""Array types, and the index arithmetic of ragged arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Names for the reader. NumPy's stubs get the dtypes of calls such as weighted bincount wrong.
Floats = NDArray[Any]
Ints = NDArray[Any]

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
