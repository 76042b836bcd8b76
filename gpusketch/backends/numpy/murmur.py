"""MurmurHash3 x64-128, of many keys at once, following Appleby's description."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, Murmur, runs
from gpusketch.backends.numpy.hashing import bit_lengths
from gpusketch.backends.numpy.memory import STEP
from gpusketch.backends.numpy.strings import read_words, rotate

C1, C2 = 0x87C37B91114253D5, 0x4CF5AD432745937F
F1, F2 = 0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53
N1, N2 = 0x52DCE729, 0x38495AB5
ADDRESS_BITS = 26


def _avalanche(x: HostArray) -> HostArray:
    x = (x ^ (x >> 33)) * F1
    x = (x ^ (x >> 33)) * F2
    return x ^ (x >> 33)


def _mix_k1(words: HostArray) -> HostArray:
    return rotate(words * C1, 31) * C2


def _mix_k2(words: HostArray) -> HostArray:
    return rotate(words * C2, 33) * C1


def finished(h1: HostArray, h2: HostArray, lengths: HostArray | int) -> tuple[HostArray, HostArray]:
    """MurmurHash3's finalisation, which gives the two halves of the hash."""
    h1, h2 = h1 ^ lengths, h2 ^ lengths
    h1, h2 = _avalanche(h1 + h2), _avalanche(h1 + h2 + h2)
    return h1 + h2, h1 + h2 + h2


def halves_of_words(seed: np.uint64, words: HostArray) -> tuple[HostArray, HostArray]:
    return finished(seed ^ _mix_k1(words), np.full(words.size, seed), 8)


def _word(murmur: Murmur, h1: HostArray, h2: HostArray) -> HostArray:
    """Reduce a hash to the word that DataSketches keeps: a coupon, or 63 bits of h1."""
    if not murmur.is_coupon:
        return h1 >> 1
    return h1 % 2**ADDRESS_BITS << 6 | 65 - bit_lengths(h2 | 2)


def murmur_numbers(murmur: Murmur, values: HostArray, out: HostArray) -> None:
    for part in runs(out.size, STEP):
        words = values[part].view(np.uint64)
        if values.dtype.kind == "f":
            words = words * (words != 2**63)
        out[part] = _word(murmur, *halves_of_words(murmur.seed, words))


def hashed_words(murmur: Murmur | None, words: HostArray) -> HostArray:
    """Hash uint64 keys. If `murmur` is None, they are hashed already."""
    return words if murmur is None else _word(murmur, *halves_of_words(murmur.seed, words))


def _tail(data: HostArray, at: HostArray, count: HostArray) -> HostArray:
    """Up to 8 bytes, as a word."""
    bits = 8 * np.clip(count, 0, 8).astype(np.uint64)
    return read_words(data, at) & (np.uint64(1) << bits // 2 << bits // 2) - 1


def murmur_strings(
    murmur: Murmur, offsets: HostArray, data: HostArray, out: HostArray, gap: int
) -> None:
    if data.size < 8:
        data = np.concatenate([data, np.zeros(8, np.uint8)])
    for part in runs(out.size, STEP):
        bounds = offsets[part.start : part.stop + 1].astype(np.int64) - offsets[0]
        starts, lengths = bounds[:-1], np.diff(bounds) - gap
        (h1, h2), rows = np.full((2, starts.size), murmur.seed), np.arange(starts.size)
        for done in range(0, int(lengths.max()) - 15, 16):
            rows = rows[lengths[rows] >= done + 16]
            at = starts[rows] + done
            h1[rows] = (rotate(h1[rows] ^ _mix_k1(read_words(data, at)), 27) + h2[rows]) * 5 + N1
            h2[rows] = (
                rotate(h2[rows] ^ _mix_k2(read_words(data, at + 8)), 31) + h1[rows]
            ) * 5 + N2
        at, left = starts + (lengths & -16), lengths & 15
        h1 ^= _mix_k1(_tail(data, at, left))
        h2 ^= _mix_k2(_tail(data, at + 8, left - 8))
        out[part] = _word(murmur, *finished(h1, h2, lengths.view(np.uint64))) * (lengths > 0)
