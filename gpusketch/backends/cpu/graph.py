"""Adds edges to a graph sketch.

An edge changes one cell in every round at each of its ends, and these are spread over a table far
larger than the cache. So each thread takes a range of vertices, and sorts the ends of edges in that
range by vertex. A vertex's cells then stay in the cache while all its edges are added.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    local_array,
    prefetch,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import HostArray, Keys, Number, Word
from gpusketch.backends.numpy.inputs import each_weight

_BLOCK = 128
_TERMS = 3 * _BLOCK
_AHEAD = 16
_LIKELY_LINES = 3
"""How many cache lines to prefetch in each round. Their cells take nearly all of the edges."""


@kernel
def _collect_ends(
    left: HostArray, right: HostArray, weights: HostArray, first: U64, stop: U64, ends: HostArray
) -> int:
    """List the ends at vertices `first` to `stop`, each as ``vertex << 32 | edge's position``."""
    count = 0
    for i in range(left.size):
        live = (weights[i] != 0) & (left[i] != right[i])
        for vertex in (left[i], right[i]):
            ends[count] = vertex << U64(32) | U64(i)
            count += live & (vertex >= first) & (vertex < stop)
    return count


@kernel
def _add_ends(
    flat: HostArray,
    shape: tuple[int, ...],
    word: U64,
    left: HostArray,
    right: HostArray,
    weights: HostArray,
    ends: HostArray,
    places: HostArray,
) -> None:
    use_widest_vectors()
    vertices, rounds, count, _ = shape
    states, starts = local_array(_BLOCK, np.uint64), local_array(_BLOCK, np.uint64)
    terms, previous = local_array(_TERMS, np.int64), U64(vertices)
    for first in range(0, ends.size, _BLOCK):
        block = ends[first : first + _BLOCK]
        for j in range(block.size):
            soon = np.int64(ends[min(first + j + _AHEAD, ends.size - 1)] & U64(2**32 - 1))
            prefetch(left, soon)
            prefetch(right, soon)
            prefetch(weights, soon)
            vertex, i = block[j] >> U64(32), block[j] & U64(2**32 - 1)
            low, high = min(left[i], right[i]), max(left[i], right[i])
            edge = low * U64(vertices) + high
            state, weight = splitmix(word, edge), weights[i] * (1 - 2 * (vertex != low))
            states[j], starts[j] = state, vertex * U64(rounds * count * 3)
            terms[3 * j], terms[3 * j + 1] = weight, weight * np.int64(edge)
            terms[3 * j + 2] = weight * np.int64(splitmix(state, 0))
            if vertex != previous:
                previous = vertex
                for round_ in range(rounds):
                    for line in range(_LIKELY_LINES):
                        prefetch(flat, np.int64(starts[j]) + round_ * count * 3 + 8 * line)
        for round_ in range(rounds):
            for j in range(block.size):
                draw = splitmix(states[j], round_ + 1)
                quarter = draw >> U64(62)
                cell = quarter - U64(1) if quarter else leading_zeros(draw) + U64(1)
                places[round_, j] = (U64(round_ * count) + min(cell, U64(count - 1))) * U64(3)
        # Loop over rounds innermost. In one round, successive ends often wait on the same cell.
        for j in range(block.size):
            start, a, b, c = starts[j], terms[3 * j], terms[3 * j + 1], terms[3 * j + 2]
            for round_ in range(rounds):
                place = start + U64(places[round_, j])
                flat[place] += a
                flat[place + U64(1)] += b
                flat[place + U64(2)] += c


def add_edges(
    table: HostArray, word: Word, left: HostArray, right: Keys, weights: HostArray | Number
) -> None:
    batch = [frozen(array) for array in (left, right.values, each_weight(right, weights))]

    def work(vertices: slice) -> None:
        ends = np.empty(2 * left.size + 1, np.uint64)
        ends = ends[: _collect_ends(*batch, U64(vertices.start), U64(vertices.stop), ends)]
        ends.sort()
        places = np.empty((table.shape[1], _BLOCK), np.uint32)
        _add_ends(table.reshape(-1), table.shape, word, *batch, ends, places)

    threads.split(work, len(table), min(len(table), threads.worth(left.size * table.shape[1])))
