"""HyperLogLog's registers."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Keys, Murmur, Word
from gpusketch.backends.numpy.hashing import bit_lengths, mix
from gpusketch.backends.numpy.memory import present_words
from gpusketch.backends.numpy.murmur import hashed_words


def register_ranks(
    precision: int, multiplier: Word, offset: Word, words: HostArray
) -> tuple[HostArray, HostArray]:
    """Each key's register, and its rank there."""
    hashed, spare_bits = mix(words * multiplier + offset), 64 - precision
    return hashed >> spare_bits, spare_bits + 1 - bit_lengths(hashed & (2**spare_bits - 1))


def scatter_max(
    registers: HostArray, multiplier: Word | Murmur | None, offset: Word, keys: Keys
) -> None:
    for words in present_words(keys):
        if isinstance(multiplier, Murmur | None):
            coupons = hashed_words(multiplier, words)
            places, ranks = (coupons >> 6) % registers.size, (coupons % 64).astype(np.uint8)
        else:
            places, ranks = register_ranks(
                registers.size.bit_length() - 1, multiplier, offset, words
            )
        np.maximum.at(registers, places.astype(np.intp), ranks)
