"""Counts keys of equal weight into a narrow table, which is the commonest job.

A long run of keys is counted one row at a time, in single bytes, which stay in the first-level
cache. A byte carries into a wider counter once in 256 times. A signed row counts its two signs in
separate cells, so that it too only ever adds 1.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gpusketch.backends.cpu.hashing import BLOCK, mix
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, rarely, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, helper, inlined, kernel
from gpusketch.backends.cpu.packs import LANES, load, store
from gpusketch.backends.cpu.rows import (
    SHARED_WORDS,
    locate,
    pairwise_places,
    prefetch_next,
    prepare,
)
from gpusketch.backends.interface import HostArray, RowHashes

_RUN = 2**14
_PADDED_RUN = _RUN + 32  # so that the rows' cell numbers do not share cache sets
_SHORT_RUN = 2**12
_LAG = 2 * LANES


def suits(shape: tuple[int, ...], hashes: RowHashes) -> bool:
    """Whether the table is small enough for `counts`."""
    return shape[1] << hashes.signed <= 2**16 and shape[0] <= 32


def nbytes(shape: tuple[int, ...]) -> int:
    """The most memory that `counts` takes."""
    return shape[0] * (2 * _PADDED_RUN + 14 * shape[1])


@helper
def _increment(low: HostArray, high: HostArray, cell: int) -> None:
    low[cell] += 1
    if rarely(low[cell] == 0):
        high[cell] += 256


@inlined
def _count_pack(low: HostArray, high: HostArray, cells: HostArray, first: int) -> None:
    for quarter in range(LANES // 4):
        for i in range(4):  # LLVM unrolls this, but not a longer loop with a branch
            _increment(low, high, cells[U64(first + 4 * quarter + i)])


@kernel
def _tally_pairwise(low: HostArray, high: HostArray, words: HostArray, keys: HostArray) -> None:
    """Counting follows just behind hashing, so that the scalar and vector units work at once."""
    use_widest_vectors()
    mixed, cells = local_array(_SHORT_RUN, np.uint64), local_array(_SHORT_RUN, np.uint32)
    depth, width = low.shape
    for start in range(0, keys.size, _SHORT_RUN):
        run = keys[start : start + _SHORT_RUN]
        for i in range(run.size):
            mixed[i] = mix(run[i])
        for row in range(depth):
            bytes_, carries = low[row], high[row]
            own = words[row, 0], words[row, 1], words[row, 2]
            for i in range(0, run.size, LANES):
                prefetch(run, _SHORT_RUN + i + 8 * (row & 1))
                pack = load(mixed, i)
                store(cells, i, pairwise_places(own, width, pack >> 32, pack & (2**32 - 1)))
                if i >= _LAG:
                    _count_pack(bytes_, carries, cells, i - _LAG)
            for i in range(max(0, run.size + -run.size % LANES - _LAG), run.size):
                _increment(bytes_, carries, cells[i])


@kernel
def _tally_signed(
    low: HostArray, high: HostArray, cells: HostArray, words: HostArray, fold: U64, keys: HostArray
) -> None:
    depth, width = low.shape[0], low.shape[1] // 2
    hashes, shared = (True, words, fold), local_array(SHARED_WORDS, np.uint64)
    for first in range(0, keys.size, _RUN):
        run = keys[first : first + _RUN]
        for start in range(0, run.size, BLOCK):
            block = run[start : start + BLOCK]
            prepare(hashes, width, block, shared)
            for row in range(depth):
                prefetch_next(block, row, depth)
                locate(hashes, row, width, block, shared, cells[row][start:])
        for row in range(depth):
            bytes_, carries, numbers = low[row], high[row], cells[row]
            for i in range(0, run.size & -LANES, LANES):
                _count_pack(bytes_, carries, numbers, i)
            for i in range(run.size & -LANES, run.size):
                _increment(bytes_, carries, numbers[i])


def counts(shape: tuple[int, ...], hashes: RowHashes, batches: Iterable[HostArray]) -> HostArray:
    """A new int32 table of the batches' keys, each of weight 1. They must be fewer than 2^31."""
    depth, width = shape
    low = np.zeros((depth, width << hashes.signed), np.uint8)
    high = np.zeros(low.shape, np.int32)
    cells = np.empty((depth, _PADDED_RUN), np.uint16)
    for keys in batches:
        if hashes.signed:
            _tally_signed(low, high, cells, hashes.words, hashes.fold, keys)
        else:
            _tally_pairwise(low, high, hashes.words, keys)
    high += low
    return high[:, :width] - high[:, width:] if hashes.signed else high
