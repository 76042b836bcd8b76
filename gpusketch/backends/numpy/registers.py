"""HyperLogLog's registers."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Keys, Word
from gpusketch.backends.numpy.hashing import mix
from gpusketch.backends.numpy.memory import present_words


def bit_lengths(x: HostArray) -> HostArray:
    for shift in (1, 2, 4, 8, 16, 32):
        x = x | (x >> shift)
    return np.bitwise_count(x)


def register_ranks(
    precision: int, multiplier: Word, offset: Word, words: HostArray
) -> tuple[HostArray, HostArray]:
    """Each key's register, and its rank there."""
    hashed, spare_bits = mix(words * multiplier + offset), 64 - precision
    return hashed >> spare_bits, spare_bits + 1 - bit_lengths(hashed & (2**spare_bits - 1))


def scatter_max(registers: HostArray, multiplier: Word | None, offset: Word, keys: Keys) -> None:
    for words in present_words(keys):
        if multiplier is None:
            places, ranks = (words >> 6) % registers.size, (words % 64).astype(np.uint8)
        else:
            places, ranks = register_ranks(
                registers.size.bit_length() - 1, multiplier, offset, words
            )
        np.maximum.at(registers, places.astype(np.intp), ranks)
