"""Projects sparse rows. Each thread takes whole rows, so results do not depend on the threads."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.lanes import aligned
from gpusketch.backends.cpu.random_matrix import block_of, nonzero, splitmix
from gpusketch.backends.interface import HostArray, RandomMatrix, SparseRows

_BLOCK = 512  # entries of sparse input that are hashed at a time


@helper
def _mark_owners(starts: HostArray, row: int, first: int, stride: int, cells: HostArray) -> int:
    """For each entry from `first` on, write its output row's offset. Returns the last row."""
    done = 0
    while done < cells.size:
        while starts[row + 1] <= first + done:
            row += 1
        run = cells[done : starts[row + 1] - first]
        for i in range(run.size):
            run[i] = row * stride
        done += run.size
    return row


@kernel
def _project_entries(
    word: U64,
    components: int,
    nonzeros: int,
    scale: Any,
    starts: HostArray,
    features: HostArray,
    values: HostArray,
    terms: HostArray,
    out: HostArray,
) -> None:
    """Hash a block of entries in vector code, two nonzeros at a time. `out` is flat."""
    use_widest_vectors()
    states, owners = local_array(_BLOCK, np.uint64), local_array(_BLOCK, np.uint64)
    evens, odds = local_array(_BLOCK, np.uint64), local_array(_BLOCK, np.uint64)
    even_terms, odd_terms, row = terms[:_BLOCK], terms[_BLOCK:], 0
    for first in range(starts[0], starts[-1], _BLOCK):
        count = min(_BLOCK, starts[-1] - first)
        some, amounts = features[first : first + count], values[first : first + count]
        row = _mark_owners(starts, row, first, components, owners[:count])
        for i in range(count):
            states[i] = splitmix(word, some[i])
        for block in range(0, nonzeros, 2):
            even_start, even_size = block_of(components, nonzeros, block)
            odd_start, odd_size = block_of(components, nonzeros, block + 1)
            for i in range(count):
                drawn, term = splitmix(states[i], block // 2), amounts[i] * scale
                evens[i], even_terms[i] = nonzero(drawn, owners[i] + even_start, even_size, term)
                drawn >>= U64(32)
                odds[i], odd_terms[i] = nonzero(drawn, owners[i] + odd_start, odd_size, term)
            for i in range(count):
                out[evens[i]] += even_terms[i]
            for i in range(count if block + 1 < nonzeros else 0):
                out[odds[i]] += odd_terms[i]


def _split_by_entries(work: Any, starts: HostArray, cost: int) -> None:
    """Give threads whole rows, with about as many entries each."""
    parts = min(threads.worth(int(starts[-1]) * cost), starts.size - 1)
    cuts = [*np.searchsorted(starts, np.arange(parts) * starts[-1] // parts), starts.size - 1]
    threads.split(lambda part: work(cuts[part.start], cuts[part.stop]), parts, parts)


def project_sparse(matrix: RandomMatrix, rows: SparseRows, out: HostArray) -> None:
    starts, features, values = map(frozen, rows)
    arguments = matrix.word, matrix.components, matrix.nonzeros, matrix.scale(out.dtype)

    def work(top: int, bottom: int) -> None:
        terms, flat = aligned(2 * _BLOCK, out.dtype), out[top:bottom].reshape(-1)
        _project_entries(*arguments, starts[top : bottom + 1], features, values, terms, flat)

    _split_by_entries(work, starts, matrix.nonzeros)


@kernel
def _add_product(
    starts: HostArray,
    features: HostArray,
    values: HostArray,
    tile: HostArray,
    first: int,
    by_entry: bool,
    out: HostArray,
) -> None:
    use_widest_vectors()
    for row in range(out.shape[0]):
        result, start, stop = out[row], starts[row], starts[row + 1]
        if by_entry:
            start, stop = max(start, first), min(stop, first + tile.shape[0])
        for entry in range(start, stop):
            slot = (entry if by_entry else features[entry]) - first
            if 0 <= slot < tile.shape[0]:
                column, value = tile[slot], values[entry]
                for j in range(result.size):
                    result[j] += value * column[j]


def add_sparse_product(
    rows: SparseRows, tile: HostArray, first: int, out: HostArray, *, by_entry: bool
) -> None:
    starts, features, values = map(frozen, rows)

    def work(top: int, bottom: int) -> None:
        some = starts[top : bottom + 1]
        _add_product(some, features, values, tile, first, by_entry, out[top:bottom])

    _split_by_entries(work, starts, 1 + out.shape[1] // 8)
