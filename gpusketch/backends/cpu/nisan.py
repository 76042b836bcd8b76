"""Blocks of Nisan's generator."""

from __future__ import annotations

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK, multiply_add
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import PRIME, HostArray, Keys, Word


@helper
def walk(levels: HostArray, indices: HostArray, start: U64, x: HostArray) -> None:
    """Write to `x` the block at each index, as `Backend.nisan_blocks` defines it."""
    use_widest_vectors()
    used = U64(0)
    for i in range(indices.size):
        used |= indices[i]
        x[i] = start
    for level in range(len(levels) - 1, -1, -1):
        a, b, bit = levels[level, 0], levels[level, 1], U64(1) << U64(level)
        if used & bit:
            for i in range(indices.size):
                hashed = multiply_add(x[i], a, b)
                x[i] = hashed if indices[i] & bit else x[i]


@kernel
def _blocks(levels: HostArray, start: U64, indices: HostArray, out: HostArray) -> None:
    for first in range(0, indices.size, BLOCK):
        walk(levels, indices[first : first + BLOCK], start, out[first : first + BLOCK])


def nisan_blocks(levels: HostArray, start: Word, indices: Keys, out: HostArray) -> None:
    levels, values = frozen(levels), frozen(indices.values)
    threads.split(lambda part: _blocks(levels, start, values[part], out[part]), out.size)
    if indices.present is not None:
        out[~indices.present] = PRIME
