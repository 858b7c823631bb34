"""An exponential that vectorises, for kernels.

Numba calls the C library's scalar exp unless Intel's SVML is installed. After a change here,
delete the cached kernels: Numba watches only the file that each kernel is in.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from skrum._core.runtime.compute import inline


@intrinsic
def _as_float(context: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float64))

    return types.float64(types.int64), build


@inline
def exp_minus(x: float) -> float:
    """Return exp(-x) for x from 0 to 700, to about 1e-14."""
    # exp(-x) = 2**-k * exp(r), where k is the whole number nearest x / ln 2 and r = k ln 2 - x.
    k = np.int32(x * 1.4426950408889634 + 0.5)
    r = k * 0.6931471805599453 - x

    # |r| is at most ln 2 / 2, so twelve terms of Taylor's series are enough.
    q = r * r
    odd = 1 + q * (1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800)))))
    even = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800)))))

    # 2**-k is written straight into a float's exponent.
    return (even + r * odd) * _as_float((1023 - np.int64(k)) << 52)  # type: ignore
