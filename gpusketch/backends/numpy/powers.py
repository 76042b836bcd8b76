"""Power sums and fingerprints. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import LEVELS, PRIME, HostArray, Keys, Number
from gpusketch.backends.numpy.hashing import LOW32, multiply_add
from gpusketch.backends.numpy.inputs import each_weight

_POWERS_OF_TWO = np.uint64(1) << np.arange(64, dtype=np.uint64)
_ZERO = np.uint64(0)
_STEP = 2**13  # points at a time, so that the temporaries stay in cache


def bit_lengths(words: HostArray) -> HostArray:
    return np.searchsorted(_POWERS_OF_TWO, words, side="right")


def monomials(factors: HostArray, keys: HostArray, out: HostArray) -> None:
    out[:] = 1
    for place, row in enumerate(factors):
        out[:] = multiply_add(out, row[keys >> 8 * place & 255], _ZERO)


def by_row(
    sums: HostArray,
    points: Keys,
    offset: int,
    weights: HostArray | Number,
    hashes: HostArray | None,
) -> Iterator[tuple[HostArray, HostArray, HostArray]]:
    """Do the part of `add_powers` that the host backends share.

    It updates the last column of `sums`. Then it yields, for each row that has points: the other
    columns, those points' x, and their weights modulo `PRIME`.
    """
    amounts = each_weight(points, weights)
    x = (points.values + offset) * (amounts != 0)
    rows: list[tuple[HostArray, HostArray | slice]] = [(sums[0], slice(None))]
    if hashes is not None:
        levels = (LEVELS - 1 - bit_lengths(hashes)).astype(np.uint8)
        parts = np.split(np.argsort(levels, kind="stable"), np.cumsum(np.bincount(levels))[:-1])
        rows = [(row, some) for row, some in zip(sums, parts, strict=False) if some.size]
    for row, some in rows:
        row[-1:] += (x[some] * amounts[some].view(np.uint64)).sum()
        yield row[:-1], x[some], (amounts[some] % PRIME).view(np.uint64)


def add_powers(
    sums: HostArray,
    points: Keys,
    offset: int,
    weights: HostArray | Number,
    hashes: HostArray | None,
) -> None:
    for row, x, amounts in by_row(sums, points, offset, weights, hashes):
        for start in range(0, x.size, _STEP):
            terms = amounts[start : start + _STEP]
            for power in range(row.size):
                total = (int((terms >> 32).sum()) << 32) + int((terms & LOW32).sum())
                row[power] = (int(row[power]) + total) % PRIME
                terms = multiply_add(terms, x[start : start + _STEP], _ZERO)
