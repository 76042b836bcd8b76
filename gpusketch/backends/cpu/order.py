"""The least and the greatest value, in one parallel pass."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.intrinsics import (
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import frozen, kernel
from gpusketch.backends.interface import INT64_MAX, HostArray, Number
from gpusketch.backends.numpy import order


@kernel
def _extreme_codes(bits: HostArray, flip: int) -> tuple[int, int]:
    """With all but its sign flipped if it is negative, a float's bits are in its own order."""
    use_widest_vectors()
    least, greatest = INT64_MAX, -INT64_MAX - 1
    for i in range(bits.size):
        code = bits[i] ^ (bits[i] >> 63) & flip
        least, greatest = min(least, code), max(greatest, code)
    return least, greatest


def extremes(values: HostArray) -> tuple[Number, Number] | None:
    if values.size < threads.GRAIN or values.dtype.kind == "u":
        return order.extremes(values)
    bits, flip = frozen(values.view(np.int64)), INT64_MAX if values.dtype.kind == "f" else 0
    codes = np.array(threads.split(lambda part: _extreme_codes(bits[part], flip), bits.size))
    return order.extremes((codes ^ (codes >> 63) & flip).view(values.dtype))
