"""MurmurHash3 x64-128."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    local_array,
    prefetch,
    rarely,
    read64,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, inlined, kernel
from gpusketch.backends.cpu.strings import read_padded, rotate
from gpusketch.backends.interface import HostArray, Murmur
from gpusketch.backends.numpy.murmur import ADDRESS_BITS, C1, C2, F1, F2, N1, N2

_ADDRESS = U64(2**ADDRESS_BITS - 1)
_BLOCK = 256
"""How many keys go through each step together."""


@inlined
def _mix_k1(word: U64) -> U64:
    return rotate(word * U64(C1), 31) * U64(C2)


@inlined
def _mix_k2(word: U64) -> U64:
    return rotate(word * U64(C2), 33) * U64(C1)


@inlined
def _avalanche(x: U64) -> U64:
    x = (x ^ (x >> U64(33))) * U64(F1)
    x = (x ^ (x >> U64(33))) * U64(F2)
    return x ^ (x >> U64(33))


@inlined
def _halves(h1: Any, h2: Any, length: U64) -> tuple[Any, Any]:
    """The two words of the hash, from the state after the last byte. They may be packs."""
    h1, h2 = h1 ^ length, h2 ^ length
    h1, h2 = _avalanche(h1 + h2), _avalanche(h1 + h2 + h2)
    return h1 + h2, h1 + h2 + h2


@inlined
def halves_of_integer(seed: U64, key: Any) -> tuple[Any, Any]:
    """The two words of the hash of an integer, or of a pack of integers."""
    return _halves(_mix_k1(key) ^ seed, seed, U64(8))


@inlined
def word_of(first: U64, second: U64, is_coupon: bool) -> U64:
    """What a sketch keeps of a hash: Theta's 63 bits, or HLL's address and rank."""
    if not is_coupon:
        return first >> U64(1)
    return (first & _ADDRESS) << U64(6) | leading_zeros(second | U64(2)) + U64(1)


@inlined
def word_of_integer(seed: U64, key: U64, is_coupon: bool) -> U64:
    first, second = halves_of_integer(seed, key)
    return word_of(first, second, is_coupon)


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
def _first_bytes(word: U64, count: U64) -> U64:
    """Keep up to 8 bytes of a word. It shifts twice, as a shift by 64 is undefined."""
    half = U64(4) * count
    return word & (U64(1) << half << half) - U64(1)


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
    """A scalar pass reads each string's whole blocks and its tail. Vector code does the rest."""
    use_widest_vectors()
    h1s, h2s = local_array(_BLOCK, np.uint64), local_array(_BLOCK, np.uint64)
    tail1, tail2 = local_array(_BLOCK, np.uint64), local_array(_BLOCK, np.uint64)
    lengths = local_array(_BLOCK, np.uint64)
    for start in range(0, out.size, _BLOCK):
        bounds, words = offsets[start:], out[start : start + _BLOCK]
        for i in range(words.size):
            at, length = bounds[i] - first, bounds[i + 1] - bounds[i] - gap
            prefetch(data, at + 2048)
            h1 = h2 = seed
            stop = at + (length & ~15)
            while at < stop:
                h1 = (rotate(h1 ^ _mix_k1(read64(data, at)), 27) + h2) * U64(5) + U64(N1)
                h2 = (rotate(h2 ^ _mix_k2(read64(data, at + 8)), 31) + h1) * U64(5) + U64(N2)
                at += 16
            h1s[i], h2s[i], lengths[i] = h1, h2, length
            if rarely(at + 16 > data.size):
                tail1[i], tail2[i] = read_padded(data, at), read_padded(data, at + 8)
            else:
                tail1[i], tail2[i] = read64(data, at), read64(data, at + 8)
        for i in range(words.size):
            left = lengths[i] & U64(15)
            h1s[i] ^= _mix_k1(_first_bytes(tail1[i], min(left, U64(8))))
            h2s[i] ^= _mix_k2(_first_bytes(tail2[i], max(left, U64(8)) - U64(8)))
        for i in range(words.size):
            low, high = _halves(h1s[i], h2s[i], lengths[i])
            words[i] = word_of(low, high, is_coupon) if lengths[i] else U64(0)


def murmur_strings(
    murmur: Murmur, offsets: HostArray, data: HostArray, out: HostArray, gap: int
) -> None:
    def work(part: slice) -> None:
        ends = frozen(offsets[part.start : part.stop + 1])
        _strings(*murmur, ends, int(offsets[0]), frozen(data), gap, out[part])

    threads.split(work, out.size)
