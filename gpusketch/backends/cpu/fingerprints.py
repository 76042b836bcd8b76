"""Adds keys to the cells of an L0 sketch: a block is hashed in vector code, and then scattered."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK, multiply_add
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    local_array,
    prefetch,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import PRIME, HostArray, Keys, Number, Word
from gpusketch.backends.numpy.fingerprints import add_residues
from gpusketch.backends.numpy.inputs import each_weight

_P = U64(PRIME)
_NO_WEIGHTS = frozen(np.empty(0, np.int64))
_LARGEST_PRIVATE = 2**25


@kernel
def _add(
    cells: HostArray,
    shape: tuple[int, ...],
    word: U64,
    keys: HostArray,
    weights: HostArray,
    constant: U64,
) -> None:
    """Add keys to the flat table. If `weights` is empty, each weighs the residue `constant`."""
    use_widest_vectors()
    last, width = U64(shape[0] - 1), U64(np.uint32(shape[1]))
    places, terms = local_array(BLOCK, np.uint64), local_array(BLOCK, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        for line in range(0, BLOCK, 8):
            prefetch(block, 2 * BLOCK + line)
        for i in range(block.size):
            state = splitmix(word, block[i])
            level = min(leading_zeros(splitmix(state, 0)), last)
            places[i] = level * width + ((state & U64(2**32 - 1)) * width >> U64(32))
            terms[i] = (state >> U64(4)) + U64(1)
        if amounts.size:
            for i in range(block.size):
                residue = U64(amounts[i] + (amounts[i] >> 63 & PRIME))
                terms[i] = multiply_add(terms[i], residue, U64(0))
        elif constant != 1:
            for i in range(block.size):
                terms[i] = multiply_add(terms[i], constant, U64(0))
        for i in range(block.size):
            total = cells[places[i]] + terms[i]
            cells[places[i]] = min(total, total - _P)


def add_fingerprints(table: HostArray, word: Word, keys: Keys, weights: HostArray | Number) -> None:
    values, amounts, constant = frozen(keys.values), _NO_WEIGHTS, U64(0)
    if isinstance(weights, int) and keys.present is None:
        constant = U64(weights % PRIME)
    else:
        amounts = frozen(each_weight(keys, weights))
    parts = threads.worth(values.size, max(threads.GRAIN, 4 * table.size))
    if parts == 1 or table.nbytes > _LARGEST_PRIVATE:
        _add(table.view(np.uint64).reshape(-1), table.shape, word, values, amounts, constant)
        return

    def work(pieces: Iterator[slice]) -> HostArray:
        private = np.zeros(table.shape, np.uint64)
        for piece in pieces:
            _add(private.reshape(-1), table.shape, word, values[piece], amounts[piece], constant)
        return private

    for private in threads.deal(work, values.size, parts):
        add_residues(table, private.view(np.int64), 1)
