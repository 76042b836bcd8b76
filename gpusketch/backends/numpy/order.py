"""Kernels on ordered values."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Number, ValidValues, Word
from gpusketch.backends.numpy.random_matrix import splitmix


def extremes(values: HostArray) -> tuple[Number, Number] | None:
    least, greatest = values.min().item(), values.max().item()
    return (least, greatest) if least == least else None


def compress(values: HostArray, present: HostArray | None) -> HostArray:
    return values[(values == values) & (True if present is None else present)]


def picked_positions(salt: Word, bits: int, first: int, count: int) -> HostArray:
    blocks = np.arange(first, first + count, dtype=np.uint64)
    return (blocks << bits | splitmix(salt, blocks) & (2**bits - 1)).view(np.int64)


def pick(
    source: ValidValues, start: int, salt: Word, bits: int, first: int, out: HostArray
) -> None:
    out[:] = source.values[picked_positions(salt, bits, first, out.size) - start]


def sort(values: HostArray) -> None:
    values.sort()


def search(
    boundaries: HostArray, answers: HostArray | None, queries: HostArray, out: HostArray
) -> None:
    places = np.searchsorted(boundaries, queries, side="right") + (queries != queries)
    out[:] = places if answers is None else answers[places]
