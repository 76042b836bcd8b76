"""The extremes of some values, and a sample of them."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import INT64_MAX, HostArray, Number, Word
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


@kernel
def _pick(values: HostArray, start: U64, salt: U64, bits: U64, first: U64, out: HostArray) -> None:
    use_widest_vectors()
    for i in range(out.size):
        block = first + U64(i)
        out[i] = values[(block << bits | splitmix(salt, block) & (U64(1) << bits) - U64(1)) - start]


def pick(values: HostArray, start: int, salt: Word, bits: int, first: int, out: HostArray) -> None:
    numbers = U64(start), salt, U64(bits), U64(first)
    _pick(frozen(values.view(np.int64)), *numbers, out.view(np.int64))
