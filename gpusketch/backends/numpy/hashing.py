"""The hash functions. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import PRIME, HostArray, Keys, RowHashes, Word, runs
from gpusketch.backends.numpy.memory import STEP

LOW30, LOW31, LOW32 = 2**30 - 1, 2**31 - 1, 2**32 - 1


def mix(x: HostArray) -> HostArray:
    """A fixed bijection of 64-bit words: the two multiplying rounds of SplitMix64's finaliser."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    return (x ^ (x >> 27)) * 0x94D049BB133111EB


def multiply_add(a: HostArray, b: HostArray | Word, c: HostArray | Word) -> HostArray:
    """``(a * b + c) mod PRIME`` for operands below 2^61, without leaving 64 bits."""
    a0, a1, b0, b1 = a & LOW31, a >> 31, b & LOW31, b >> 31
    middle = a0 * b1 + a1 * b0
    # 2^61 is 1 in the field. The terms add up to less than 2^62 + 3 * 2^61 + 2^32.
    total = a0 * b0 + 2 * a1 * b1 + (middle >> 30) + ((middle & LOW30) << 31) + c
    return total % PRIME


def to_field(keys: HostArray, fold: Word) -> HostArray:
    """Map 64-bit keys into the field of `PRIME`.

    Two distinct keys collide for at most one of the PRIME values of `fold`.
    """
    mixed = mix(keys)
    return multiply_add(mixed >> 32, fold, mixed & LOW32)


def polynomial(coefficients: HostArray, x: HostArray) -> HostArray:
    """Horner's rule, with the constant term first in `coefficients`."""
    value = np.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = multiply_add(value, x, coefficient)
    return value


def polynomial_hash(coefficients: HostArray, fold: Word, keys: Keys, out: HostArray) -> None:
    for part in runs(out.size, STEP):
        out[part] = polynomial(coefficients, to_field(keys.values[part], fold))
    if keys.present is not None:
        out[~keys.present] = PRIME


def nisan_walk(levels: HostArray, indices: HostArray, x: HostArray) -> HostArray:
    for level in reversed(range(int(indices.max()).bit_length())):
        x = np.where(indices >> level & 1, multiply_add(x, *levels[level]), x)
    return x


def nisan_blocks(levels: HostArray, start: Word, indices: Keys, out: HostArray) -> None:
    present = True if indices.present is None else indices.present
    blocks = nisan_walk(levels, indices.values * present, np.full_like(out, start))
    out[:] = np.where(present, blocks, PRIME)


def locations(
    hashes: RowHashes, keys: HostArray, width: int
) -> Iterator[tuple[HostArray, HostArray]]:
    """For each row, the keys' buckets, and whether their signs are negative."""
    x = to_field(keys, hashes.fold) if hashes.signed else mix(keys)
    for words in hashes.words:
        if hashes.signed:  # the top bit is the sign
            value = polynomial(words, x) >> 28
        else:  # pair-multiply-shift
            value = ((words[0] + (x >> 32)) * (words[1] + (x & LOW32)) + words[2]) >> 32
        yield ((value & LOW32) * width >> 32).astype(np.intp), value > LOW32


def buckets(hashes: RowHashes, width: int, keys: HostArray, out: HostArray) -> None:
    for row, (found, _) in zip(out, locations(hashes, keys, width), strict=True):
        row[:] = found


def bit_lengths(x: HostArray) -> HostArray:
    for shift in (1, 2, 4, 8, 16, 32):
        x = x | (x >> shift)
    return np.bitwise_count(x)
