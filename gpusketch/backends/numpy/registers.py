"""HyperLogLog's registers."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Keys, Word
from gpusketch.backends.numpy.hashing import mix


def _bit_length(x: HostArray) -> HostArray:
    for shift in (1, 2, 4, 8, 16, 32):
        x = x | (x >> shift)
    return np.bitwise_count(x)


def scatter_max(registers: HostArray, multiplier: Word, offset: Word, keys: Keys) -> None:
    values = keys.values if keys.present is None else keys.values[keys.present]
    hashed = mix(values * multiplier + offset)
    spare_bits = 64 - (registers.size.bit_length() - 1)
    rank = spare_bits + 1 - _bit_length(hashed & (2**spare_bits - 1))
    np.maximum.at(registers, (hashed >> spare_bits).astype(np.intp), rank)
