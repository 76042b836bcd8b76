"""HyperLogLog's registers."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Keys, Word
from gpusketch.backends.numpy.hashing import mix
from gpusketch.backends.numpy.memory import present_words


def _bit_length(x: HostArray) -> HostArray:
    for shift in (1, 2, 4, 8, 16, 32):
        x = x | (x >> shift)
    return np.bitwise_count(x)


def scatter_max(registers: HostArray, multiplier: Word, offset: Word, keys: Keys) -> None:
    spare_bits = 64 - (registers.size.bit_length() - 1)
    for words in present_words(keys):
        hashed = mix(words * multiplier + offset)
        rank = spare_bits + 1 - _bit_length(hashed & (2**spare_bits - 1))
        np.maximum.at(registers, (hashed >> spare_bits).astype(np.intp), rank)
