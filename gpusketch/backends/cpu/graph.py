"""Adds edges to a graph sketch.

An edge changes a cell of every round at both its ends, all over a table far larger than the cache.
So each thread takes some of the vertices, and sorts the ends of edges that they have. A vertex's
cells then stay in the cache while it takes all its edges.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import BLOCK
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

_TERMS = 3 * BLOCK
_AHEAD = 16


@kernel
def _collect_ends(
    left: HostArray, right: HostArray, weights: HostArray, first: U64, stop: U64, ends: HostArray
) -> int:
    """An end is its vertex, and then 32 bits of the edge's position."""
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
) -> None:
    use_widest_vectors()
    vertices, rounds, count, _ = shape
    states, starts = local_array(BLOCK, np.uint64), local_array(BLOCK, np.uint64)
    places, terms = local_array(BLOCK, np.uint64), local_array(_TERMS, np.int64)
    for first in range(0, ends.size, BLOCK):
        block = ends[first : first + BLOCK]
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
        for round_ in range(rounds):
            for j in range(block.size):
                draw = splitmix(states[j], round_ + 1)
                cell = (
                    (draw >> U64(62)) - U64(1) if draw >> U64(62) else leading_zeros(draw) + U64(1)
                )
                places[j] = starts[j] + min(cell, U64(count - 1)) * U64(3)
            cells = flat[round_ * count * 3 :]
            for j in range(block.size):
                place, a, b, c = places[j], terms[3 * j], terms[3 * j + 1], terms[3 * j + 2]
                x, y, z = cells[place], cells[place + U64(1)], cells[place + U64(2)]
                cells[place], cells[place + U64(1)], cells[place + U64(2)] = x + a, y + b, z + c


def add_edges(
    table: HostArray, word: Word, left: HostArray, right: Keys, weights: HostArray | Number
) -> None:
    batch = [frozen(array) for array in (left, right.values, each_weight(right, weights))]

    def work(vertices: slice) -> None:
        ends = np.empty(2 * left.size + 1, np.uint64)
        ends = ends[: _collect_ends(*batch, U64(vertices.start), U64(vertices.stop), ends)]
        ends.sort()
        _add_ends(table.reshape(-1), table.shape, word, *batch, ends)

    threads.split(work, len(table), min(len(table), threads.worth(left.size * table.shape[1])))
