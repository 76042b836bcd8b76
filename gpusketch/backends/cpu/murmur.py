"""MurmurHash3 x64-128."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import leading_zeros, rarely, read64, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, inlined, kernel
from gpusketch.backends.interface import HostArray, Murmur
from gpusketch.backends.numpy.murmur import ADDRESS_BITS, C1, C2, F1, F2, N1, N2

_ADDRESS = U64(2**ADDRESS_BITS - 1)


@inlined
def _rotate(x: U64, bits: int) -> U64:
    return (x << U64(bits)) | (x >> U64(64 - bits))


@inlined
def _mix_k1(word: U64) -> U64:
    return _rotate(word * U64(C1), 31) * U64(C2)


@inlined
def _mix_k2(word: U64) -> U64:
    return _rotate(word * U64(C2), 33) * U64(C1)


@inlined
def _avalanche(x: U64) -> U64:
    x = (x ^ (x >> U64(33))) * U64(F1)
    x = (x ^ (x >> U64(33))) * U64(F2)
    return x ^ (x >> U64(33))


@inlined
def _word(h1: U64, h2: U64, length: U64, is_coupon: bool) -> U64:
    h1, h2 = h1 ^ length, h2 ^ length
    h1, h2 = _avalanche(h1 + h2), _avalanche(h1 + h2 + h2)
    if not is_coupon:
        return (h1 + h2) >> U64(1)
    return ((h1 + h2) & _ADDRESS) << U64(6) | leading_zeros((h1 + h2 + h2) | U64(2)) + U64(1)


@inlined
def word_of_integer(seed: U64, key: U64, is_coupon: bool) -> U64:
    return _word(seed ^ _mix_k1(key), seed, U64(8), is_coupon)


@kernel
def _numbers(
    seed: U64, is_coupon: bool, negative_zero: U64, words: HostArray, out: HostArray
) -> None:
    use_widest_vectors()
    for i in range(words.size):
        word = U64(0) if words[i] == negative_zero else words[i]
        out[i] = word_of_integer(seed, word, is_coupon)


def murmur_numbers(murmur: Murmur, values: HostArray, out: HostArray) -> None:
    words, negative_zero = frozen(values.view(np.uint64)), U64(2**63 * (values.dtype.kind == "f"))
    threads.split(lambda part: _numbers(*murmur, negative_zero, words[part], out[part]), out.size)


@inlined
def _tail(data: HostArray, at: int, count: int) -> U64:
    """Up to 8 bytes, as a word."""
    half = U64(4 * max(0, min(count, 8)))
    if rarely(at + 8 > data.size):
        word = U64(0)
        for i in range(min(count, 8)):
            word |= U64(data[at + i]) << U64(8 * i)
        return word
    return read64(data, at) & (U64(1) << half << half) - U64(1)


@kernel
def _strings(
    seed: U64,
    is_coupon: bool,
    offsets: HostArray,
    first: int,
    data: HostArray,
    gap: int,
    out: HostArray,
) -> None:
    for i in range(out.size):
        at, length = offsets[i] - first, offsets[i + 1] - offsets[i] - gap
        h1 = h2 = seed
        for _ in range(length >> 4):
            h1 = (_rotate(h1 ^ _mix_k1(read64(data, at)), 27) + h2) * U64(5) + U64(N1)
            h2 = (_rotate(h2 ^ _mix_k2(read64(data, at + 8)), 31) + h1) * U64(5) + U64(N2)
            at += 16
        h1 ^= _mix_k1(_tail(data, at, length & 15))
        h2 ^= _mix_k2(_tail(data, at + 8, (length & 15) - 8))
        out[i] = _word(h1, h2, U64(length), is_coupon) * U64(length > 0)


def murmur_strings(
    murmur: Murmur, offsets: HostArray, data: HostArray, out: HostArray, gap: int
) -> None:
    def work(part: slice) -> None:
        ends = frozen(offsets[part.start : part.stop + 1])
        _strings(*murmur, ends, int(offsets[0]), frozen(data), gap, out[part])

    threads.split(work, out.size)
