"""Power sums and fingerprints, as the NumPy backend defines them."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK, multiply_add
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import PRIME, HostArray, Keys, Number
from gpusketch.backends.numpy.powers import by_row


@kernel
def _monomials(factors: HostArray, keys: HostArray, out: HostArray) -> None:
    use_widest_vectors()
    for start in range(0, keys.size, BLOCK):
        block, products = keys[start : start + BLOCK], out[start : start + BLOCK]
        products[:] = 1
        for place in range(8):
            row, shift = factors[place], U64(8 * place)
            for i in range(block.size):
                products[i] = multiply_add(products[i], row[block[i] >> shift & U64(255)], U64(0))


def monomials(factors: HostArray, keys: HostArray, out: HostArray) -> None:
    factors, keys = frozen(factors), frozen(keys)
    threads.split(lambda part: _monomials(factors, keys[part], out[part]), out.size)


@kernel
def _power_sums(x: HostArray, amounts: HostArray, sums: HostArray) -> None:
    use_widest_vectors()
    terms = local_array(BLOCK, np.uint64)
    for start in range(0, x.size, BLOCK):
        block = x[start : start + BLOCK]
        for i in range(block.size):
            terms[i] = amounts[start + i]
        for power in range(sums.size):
            # The whole sum wraps, but subtracting the high halves leaves the sum of the low ones.
            wrapped, high = U64(0), U64(0)
            for i in range(block.size):
                wrapped += terms[i]
                high += terms[i] >> U64(32)
                terms[i] = multiply_add(terms[i], block[i], U64(0))
            sums[power] = multiply_add(
                high, U64(2**32), sums[power] + (wrapped - (high << U64(32)))
            )


def _add_to_row(row: HostArray, x: HostArray, amounts: HostArray) -> None:
    def work(part: slice) -> HostArray:
        _power_sums(x[part], amounts[part], sums := np.zeros_like(row))
        return sums

    for sums in threads.split(work, x.size, min(x.size, threads.worth(x.size * row.size // 2))):
        row[:] = (row + sums) % PRIME


def add_powers(
    sums: HostArray,
    points: Keys,
    offset: int,
    weights: HostArray | Number,
    hashes: HostArray | None,
) -> None:
    for row, x, amounts in by_row(sums, points, offset, weights, hashes):
        _add_to_row(row, x, amounts)
