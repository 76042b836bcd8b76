"""The parts of a job that no design avoids, each alone, on the threads that the sketches use.

Where there are several ways to do a part, a floor is the fastest of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bench.harness import Array, Job
from gpusketch.backends import threads
from gpusketch.backends.cpu.distinct import screen_hashes
from gpusketch.backends.cpu.hashing import BLOCK
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, rarely, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, kernel
from gpusketch.backends.cpu.lanes import add_scaled, aligned
from gpusketch.backends.cpu.order import sort
from gpusketch.backends.cpu.registers import scatter_max
from gpusketch.backends.cpu.rows import SHARED_WORDS, locate, prefetch_next, prepare
from gpusketch.backends.cpu.strings import hash_strings
from gpusketch.backends.interface import Keys, runs

_RUN = 2**14
"""Indices that a row takes at a time. For a small table they are reused, and stay in the cache."""
_AHEAD = 32
_CACHED_CELLS = 2**18


@kernel
def _sum(words: Array) -> int:
    use_widest_vectors()
    total = 0
    for start in range(0, words.size - 63, 64):
        for line in range(0, 64, 8):
            prefetch(words, start + 512 + line)
        for i in range(64):
            total += words[U64(start + i)]
    return total


def reading(*arrays: Array) -> Job:
    """Add up the arrays' words."""
    flat = [array.reshape(-1).view(np.uint8) for array in arrays]
    words = [array[: array.size & -8].view(np.int64) for array in flat]

    def read(array: Array) -> None:
        threads.split(lambda part: _sum(array[part]), array.size)

    return lambda: list(map(read, words))


@kernel
def _count_bytes(low: Array, high: Array, indices: Array, turns: int) -> None:
    for _ in range(turns):
        for row in range(len(low)):
            bytes_, carries, places = low[row], high[row], indices[row]
            for quarter in range(places.size // 4):
                for i in range(4):
                    place = places[U64(4 * quarter + i)]
                    bytes_[place] += 1
                    if rarely(bytes_[place] == 0):
                        carries[place] += 256


@kernel
def _add(table: Array, indices: Array, weights: Array, turns: int, ahead: int) -> None:
    """`weights` is empty to count, or is reused as the indices are."""
    for _ in range(turns):
        for row in range(len(table)):
            counters, places = table[row], indices[row]
            if ahead:
                for i in range(places.size):
                    prefetch(counters, np.int64(places[U64(min(i + ahead, places.size - 1))]))
                    counters[places[i]] += weights[U64(i) % U64(_RUN)] if weights.size else 1
            elif weights.size:
                for i in range(places.size):
                    counters[places[i]] += weights[i]
            else:
                for i in range(places.size):
                    counters[places[i]] += 1


@kernel
def _least(table: Array, indices: Array, ahead: int, out: Array) -> None:
    for start in range(0, out.size, _RUN):
        results, first = out[start : start + _RUN], start % indices.shape[1]
        for row in range(len(table)):
            counters, places = table[row], indices[row, first:]
            if ahead:
                for i in range(results.size):
                    prefetch(counters, np.int64(places[U64(min(i + ahead, places.size - 1))]))
                    results[i] = min(results[i], counters[places[i]])
            else:
                for i in range(results.size):
                    results[i] = min(results[i], counters[places[i]])


class Table:
    """A table of int64, and uniform indices into it for `count` keys."""

    def __init__(self, depth: int, width: int, count: int) -> None:
        self._is_small = depth * width <= _CACHED_CELLS
        self._shape, self._count = (depth, width), count
        length, kind = (_RUN, np.uint16) if self._is_small else (count, np.uint32)
        self._indices: Any = np.random.default_rng(0).integers(0, width, (depth, length), kind)
        self._table = np.ones(self._shape, np.int64)

    def scattering(self, *, weighted: bool) -> list[Job]:
        """Small tables are private to a thread. A large one is shared out by whole rows."""
        weights = np.ones(_RUN * weighted, np.int64)

        def add(part: slice) -> None:
            table = np.zeros(self._shape, np.int64 if weighted else np.int32)
            _add(table, self._indices, weights, part.stop - part.start, 0)

        def count_bytes(part: slice) -> None:
            low, high = np.zeros(self._shape, np.uint8), np.zeros(self._shape, np.int32)
            _count_bytes(low, high, self._indices, part.stop - part.start)

        def add_halves(part: slice) -> None:
            # Each thread takes as many indices, and starts on a row of its own, so none is idle.
            depth = self._shape[0]
            for turn in range(depth):
                row = (turn + depth * part.start // self._count) % depth
                _add(
                    self._table[row : row + 1],
                    self._indices[row : row + 1, part],
                    weights,
                    1,
                    _AHEAD,
                )

        if not self._is_small:
            return [lambda: threads.split(add_halves, self._count)]
        turns, parts = self._count // _RUN, threads.available()
        ways = [add] if weighted else [add, count_bytes]
        return [lambda way=way: threads.split(way, turns, parts) for way in ways]  # type: ignore[misc]

    def gathering(self) -> Job:
        """The minimum over the rows, into a new array."""

        def gather() -> None:
            out = np.empty(self._count, np.int64)

            def work(part: slice) -> None:
                if self._is_small:
                    _least(self._table, self._indices, 0, out[part])
                else:
                    _least(self._table, self._indices[:, part], _AHEAD, out[part])

            threads.split(work, self._count)

        return gather


@kernel
def _locate(signed: bool, words: Array, fold: U64, width: int, keys: Array, places: Array) -> None:
    hashes, shared = (signed, words, fold), local_array(SHARED_WORDS, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block = keys[start : start + BLOCK]
        prepare(hashes, width, block, shared)
        for row in range(len(words)):
            prefetch_next(block, row, len(words))
            locate(hashes, row, width, block, shared, places)


def hashing(sketch: Any, keys: Array) -> Job:
    """A table sketch's own hashing, without its table. It is no floor, but explains a gap."""

    def work(part: slice) -> None:
        _locate(*sketch._hashes, sketch.width, keys[part].view(U64), np.empty(BLOCK, np.uint32))

    return lambda: threads.split(work, keys.size)


def ranking(keys: Array) -> Job:
    """HyperLogLog's kernel, with registers so high that no key passes its screen."""
    registers, word = np.full(2**14, 40, np.uint8), U64(0x9E3779B97F4A7C15)
    return lambda: scatter_max(registers, word, word, Keys(keys.view(U64)))


def screening(keys: Array) -> Job:
    """The same for KMV's."""
    words = np.array([3**37, 5**25, 7**20], np.uint64)
    return lambda: screen_hashes(words, Keys(keys.view(U64)), 1, 1)


def hashing_strings(offsets: Array, text: Array) -> Job:
    out = np.empty(offsets.size - 1, np.uint64)
    return lambda: hash_strings(offsets, text, out)


def sorting(values: Array) -> Job:
    """In runs as long as a quantile sketch's."""
    run = np.empty(2**20, values.dtype)

    def work() -> None:
        for part in runs(values.size, run.size):
            some = run[: part.stop - part.start]
            some[:] = values[part]
            sort(some)

    return work


@kernel
def _add_vectors(sums: Array, places: Array, square: Array, turns: int) -> None:
    for _ in range(turns):
        for i in range(places.size):
            add_scaled(sums, places[i], square, i >> 3 & 15, square[0])


def adding_vectors(count: int, components: int) -> Job:
    """`count` additions of 16 floats to one of the components of 16 rows."""
    places, kind = np.random.default_rng(0).integers(0, components, _RUN, np.uint32), np.dtype("f4")

    def work(part: slice) -> None:
        _add_vectors(
            aligned(16 * components, kind), places, aligned(256, kind), part.stop - part.start
        )

    return lambda: threads.split(work, count // _RUN, threads.available())


@kernel
def _add_to_rows(places: Array, out: Array) -> None:
    for row in out:
        for place in places:
            row[place] += np.float32(1)


def adding_to_rows(shape: tuple[int, int], each: int) -> Job:
    """`each` additions to every row of a new matrix."""
    places = np.random.default_rng(0).integers(0, shape[1], each, np.uint32)

    def work() -> None:
        out = np.zeros(shape, np.float32)
        threads.split(lambda part: _add_to_rows(places, out[part]), len(out), threads.available())

    return work


def writing(shape: tuple[int, int]) -> Job:
    """Fill a new matrix."""

    def work() -> None:
        out = np.empty(shape, np.float32)
        threads.split(lambda part: out[part].fill(1), len(out), threads.available())

    return work


def copying(values: Array) -> Job:
    """Into a new array."""

    def copy() -> None:
        out = np.empty_like(values)
        threads.split(lambda part: np.copyto(out[part], values[part]), values.size)

    return copy
