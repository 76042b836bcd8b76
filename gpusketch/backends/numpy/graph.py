"""The cells of a graph sketch. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import CROWDED, EMPTY, HostArray, Keys, Number, Word
from gpusketch.backends.numpy.inputs import each_weight
from gpusketch.backends.numpy.powers import bit_lengths
from gpusketch.backends.numpy.random_matrix import splitmix

_FIRST = np.zeros(1, np.uint64)


def _fingerprints(states: HostArray) -> HostArray:
    return splitmix(states, _FIRST)


def _cells(draws: HostArray, count: int) -> HostArray:
    """Each edge's cell: three take a quarter of the edges each, and the rest 1/8, 1/16, ..."""
    quarter = (draws >> 62).view(np.int64)
    return np.minimum(np.where(quarter > 0, quarter - 1, 65 - bit_lengths(draws)), count - 1)


def add_edges(
    table: HostArray, word: Word, left: HostArray, right: Keys, weights: HostArray | Number
) -> None:
    vertices, rounds, count, _ = table.shape
    amounts = each_weight(right, weights)
    live = (amounts != 0) & (left != right.values)
    low, high = (pick(left, right.values)[live] for pick in (np.minimum, np.maximum))
    edges, amounts = low * vertices + high, amounts[live]
    states, flat = splitmix(word, edges), table.reshape(-1)
    terms = amounts, amounts * edges.view(np.int64), amounts * _fingerprints(states).view(np.int64)
    for round_ in range(rounds):
        cells = _cells(splitmix(states, _FIRST + round_ + 1), count)
        for ends, change in ((low, np.add), (high, np.subtract)):
            places = ((ends.view(np.int64) * rounds + round_) * count + cells) * 3
            for part, values in enumerate(terms):
                change.at(flat, places + part, values)


def add_components(table: HostArray, round_: int, labels: HostArray, sums: HostArray) -> None:
    step = 2**12  # vertices at a time, to bound the scratch memory
    for start in range(0, labels.size, step):
        some = labels[start : start + step]
        order = np.argsort(some, kind="stable")[np.count_nonzero(some < 0) :]
        if order.size:
            names, firsts = np.unique(some[order], return_index=True)
            sums[names] += np.add.reduceat(table[start + order, round_], firsts)


def decode_edges(sums: HostArray, word: Word, vertices: int, out: HostArray) -> None:
    cells, results = sums.view(np.uint64).reshape(-1, 3), out.reshape(-1)
    results[:] = np.where(cells.any(axis=1), CROWDED, EMPTY)
    places = np.flatnonzero(cells[:, 0])
    weights, moments, prints = cells[places].T
    # Divide by the weight: by its power of two, and then by its odd part, with Newton's method.
    twos = weights & (0 - weights)
    inverse = odd = weights // twos
    for _ in range(5):
        inverse = inverse * (2 - odd * inverse)
    edges = moments // twos * inverse & (2**64 - 1) // twos
    low, high = np.divmod(edges, vertices)
    alone = (low < high) & (weights * edges == moments)
    alone &= weights * _fingerprints(splitmix(word, edges)) == prints
    results[places[alone]] = edges[alone]
