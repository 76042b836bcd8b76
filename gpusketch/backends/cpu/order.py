"""Kernels on ordered values: their extremes, closing gaps, sorting and searching."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, read_alone, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import INT64_MAX, HostArray, Number
from gpusketch.backends.numpy import order

_GROUP = 256


@kernel
def _extreme_codes(bits: HostArray, flip: int) -> tuple[int, int]:
    """The least and greatest codes, which are int64 in the same order as the values.

    A negative value's code has the bits of `flip` inverted: for floats, all but the sign.
    """
    use_widest_vectors()
    least, greatest = INT64_MAX, -INT64_MAX - 1
    for start in range(0, bits.size, _GROUP):
        group = bits[start : start + _GROUP]
        for line in range(0, _GROUP, 8):
            prefetch(group, 2 * _GROUP + line)
        for i in range(group.size):
            code = group[i] ^ (group[i] >> 63) & flip
            least, greatest = min(least, code), max(greatest, code)
    return least, greatest


def extremes(values: HostArray) -> tuple[Number, Number] | None:
    if values.size < threads.GRAIN or values.dtype.kind == "u":
        return order.extremes(values)
    bits, flip = frozen(values.view(np.int64)), INT64_MAX if values.dtype.kind == "f" else 0
    codes = np.array(threads.split(lambda part: _extreme_codes(bits[part], flip), bits.size))
    return order.extremes((codes ^ (codes >> 63) & flip).view(values.dtype))


@kernel
def _compress(words: HostArray, present: HostArray, out: HostArray) -> None:
    """Copy the words that are present. `out` has room for exactly those."""
    kept = U64(0)
    for i in range(words.size):
        if kept == out.size:
            break
        out[kept] = words[i]
        kept += U64(present[i])


def compress(values: HostArray, present: HostArray | None) -> HostArray:
    if values.size < threads.GRAIN:
        return order.compress(values, present)
    wanted = np.ones(values.size, bool) if present is None else present
    if values.dtype.kind == "f":
        wanted = wanted & (values == values)
    words, wanted = frozen(values.view(np.uint64)), frozen(wanted)
    out = np.empty(np.count_nonzero(wanted), np.uint64)

    def work(part: slice) -> None:
        first = np.count_nonzero(wanted[: part.start])
        _compress(words[part], wanted[part], out[first:][: np.count_nonzero(wanted[part])])

    threads.split(work, values.size)
    return out.view(values.dtype)


def sort(values: HostArray) -> None:
    """Partition the values, which NumPy does far faster than sorting, and sort parts in threads."""
    pieces, parts = [values], threads.worth(values.size, threads.GRAIN // 2)
    if parts > 1 and len(set(values[:: values.size // 64].tolist())) < 32:
        parts = 1  # with many repeats, sorting is the faster of the two
    while 2 * len(pieces) <= parts:
        halved = threads.split(lambda at: _halves(pieces[at.start]), len(pieces), len(pieces))  # noqa: B023
        pieces = [half for halves in halved for half in halves]
    threads.split(lambda at: pieces[at.start].sort(), len(pieces), len(pieces))


def _halves(values: HostArray) -> list[HostArray]:
    values.partition(values.size // 2)
    return np.split(values, [values.size // 2])


@kernel
def _search(boundaries: HostArray, answers: HostArray, queries: HostArray, out: HostArray) -> None:
    """Bisect for a group of queries in step, so that there is no branch to mispredict."""
    places = local_array(_GROUP, np.int64)
    for start in range(0, queries.size, _GROUP):
        group, results, size = queries[start : start + _GROUP], out[start:], boundaries.size + 1
        places[:] = 0
        while size > 1:
            half = size // 2
            for i in range(group.size):
                places[i] += half * (read_alone(boundaries, places[i] + half - 1) <= group[i])
            size -= half
        for i in range(group.size):
            place = places[i] if group[i] == group[i] else boundaries.size + 1
            results[i] = read_alone(answers, place) if answers.size else place


def search(
    boundaries: HostArray, answers: HostArray | None, queries: HostArray, out: HostArray
) -> None:
    if queries.size < threads.GRAIN:
        order.search(boundaries, answers, queries, out)
        return
    words = out.view(np.int64)
    table = frozen(boundaries), frozen(words[:0] if answers is None else answers.view(np.int64))
    queries = frozen(queries)
    threads.split(lambda part: _search(*table, queries[part], words[part]), out.size)
