"""Counts keys of one weight into a narrow table, the commonest job, at first-level cache speed.

A long run of keys is hashed to 16-bit cell numbers. Then one row at a time counts them in single
bytes, which stay in the cache, and carries into a wider counter once in 256 times. A signed row
counts its two signs in separate cells, so that it too only ever adds one.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gpusketch.backends.cpu.hashing import BLOCK
from gpusketch.backends.cpu.intrinsics import local_array, rarely
from gpusketch.backends.cpu.jit import U64, helper, kernel
from gpusketch.backends.cpu.rows import SHARED_WORDS, locate, prefetch_next, prepare
from gpusketch.backends.interface import HostArray, RowHashes

_RUN = 2**14
_PADDED_RUN = _RUN + 32  # so that the rows' cell numbers do not share cache sets


def suits(shape: tuple[int, ...], hashes: RowHashes) -> bool:
    return shape[1] << hashes.signed <= 2**16 and shape[0] <= 32


def nbytes(shape: tuple[int, ...]) -> int:
    """The most memory that `counts` takes."""
    return shape[0] * (2 * _PADDED_RUN + 14 * shape[1])


@helper
def _increment(low: HostArray, high: HostArray, cell: int) -> None:
    low[cell] += 1
    if rarely(low[cell] == 0):
        high[cell] += 256


@kernel
def _tally(
    low: HostArray,
    high: HostArray,
    cells: HostArray,
    signed: bool,
    words: HostArray,
    fold: U64,
    keys: HostArray,
) -> None:
    depth, width = low.shape[0], low.shape[1] >> signed
    hashes, shared = (signed, words, fold), local_array(SHARED_WORDS, np.uint64)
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
            for quarter in range(run.size // 4):
                for i in range(4):  # LLVM unrolls this, but not a single loop with a branch
                    _increment(bytes_, carries, numbers[U64(4 * quarter + i)])
            for i in range(run.size // 4 * 4, run.size):
                _increment(bytes_, carries, numbers[i])


def counts(shape: tuple[int, ...], hashes: RowHashes, batches: Iterable[HostArray]) -> HostArray:
    """The int32 table of fewer than 2^31 keys of weight 1."""
    depth, width = shape
    low = np.zeros((depth, width << hashes.signed), np.uint8)
    high = np.zeros(low.shape, np.int32)
    cells = np.empty((depth, _PADDED_RUN), np.uint16)
    for keys in batches:
        _tally(low, high, cells, *hashes, keys)
    high += low
    return high[:, :width] - high[:, width:] if hashes.signed else high
