"""The largest magnitude in an array, in one parallel pass."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import frozen, kernel
from gpusketch.backends.interface import HostArray, Number
from gpusketch.backends.numpy import cells


@kernel
def _largest_without_sign(bits: HostArray, all_but_sign: int) -> int:
    """The bits of the largest magnitude. Positive floats sort as their bits do, with NaN last."""
    use_widest_vectors()
    largest = bits.dtype.type(0)
    for i in range(bits.size):
        largest = max(largest, bits.dtype.type(bits[i] & all_but_sign))
    return largest


def peak(array: HostArray) -> Number:
    if array.size < threads.GRAIN:
        return cells.peak(array)
    flat, parts = array.reshape(-1), threads.worth(array.size, 8 * threads.GRAIN)
    if array.dtype.kind != "f":
        return max(threads.split(lambda part: cells.peak(flat[part]), flat.size, parts))
    bits = frozen(flat.view(f"i{array.itemsize}"))
    mask = np.iinfo(bits.dtype).max
    found = threads.split(lambda part: _largest_without_sign(bits[part], mask), bits.size, parts)
    return np.array(max(found), bits.dtype).view(array.dtype).item()
