"""The smallest and the largest hashes of some keys."""

from __future__ import annotations

import functools

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK, linear, mix
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel, presence
from gpusketch.backends.cpu.murmur import halves_of_integer, word_of_integer
from gpusketch.backends.cpu.packs import LANES, load, store, top_bits, widened
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import PRIME, HostArray, Keys, Murmur, Word, runs

_GROUP = 64  # one bit of a word for each key
_PROBES = 4
_SLACK = U64(2**34)
_PIECE = 2**18
"""How many keys to screen at a time. A larger output would get huge pages, which clear slowly."""


@helper
def _is_new(seen: HostArray, hashed: U64) -> bool:
    """Whether `seen` lacks the hash, which is then stored, plus 1, if a nearby slot is free."""
    for probe in range(_PROBES):
        slot = (hashed + U64(probe)) & U64(seen.size - 1)
        if seen[slot] == hashed + U64(1):
            return False
        if seen[slot] == 0:
            seen[slot] = hashed + U64(1)
            break
    return True


@kernel
def _screen(
    words: HostArray,
    shares: HostArray,
    limit: U64,
    keys: HostArray,
    present: HostArray,
    seen: HostArray,
    out: HostArray,
) -> int:
    """Write the keys' hashes that are below `limit` to `out`, and return their number.

    A hash divided by PRIME is the fractional part of a sum of products. With the coefficients as
    64-bit fractions in `shares`, wrapping arithmetic gives it to within `_SLACK`, and needs no
    reduction modulo PRIME. Only the few keys that may pass are then hashed exactly.
    """
    use_widest_vectors()
    a, b, c, count = shares[0], shares[1], shares[2] + _SLACK, 0
    half = U64(2**63) if limit > U64(2**60) else (limit << U64(2)) + _SLACK + U64(1)
    for start in range(0, keys.size, _GROUP):
        for ahead in range(0, _GROUP, 8):
            prefetch(keys, start + 2 * BLOCK + ahead)
        passed = ~U64(0) >> U64(max(start + _GROUP - keys.size, 0))
        if start + _GROUP <= keys.size:
            passed = U64(0)
            for i in range(0, _GROUP, LANES):
                mixed = mix(widened(load(keys, start + i)))
                rough = (mixed & U64(2**32 - 1)) * a + (mixed >> U64(32)) * b + c
                passed |= top_bits((rough >> 1) - half) << U64(i)
        while passed:
            place = U64(start) + trailing_zeros(passed)
            passed &= passed - U64(1)
            hashed = linear(U64(keys[place]), words[0], words[1], words[2])
            if hashed < limit and (present.size == 0 or present[place]) and _is_new(seen, hashed):
                out[count] = hashed
                count += 1
    return count


@kernel
def _screen_murmur(
    seed: U64,
    is_hashed: bool,
    limit: U64,
    keys: HostArray,
    present: HostArray,
    seen: HostArray,
    out: HostArray,
) -> int:
    """Like `_screen`, for Theta's hashes of 63 bits. If `is_hashed`, the keys are such hashes."""
    use_widest_vectors()
    hashes, count = local_array(_GROUP, np.uint64), 0
    for start in range(0, keys.size, _GROUP):
        for ahead in range(0, _GROUP, 8):
            prefetch(keys, start + 2 * BLOCK + ahead)
        passed = U64(0)
        if start + _GROUP <= keys.size:
            for i in range(0, _GROUP, LANES):
                some = load(keys, start + i)
                some = some if is_hashed else halves_of_integer(seed, some)[0] >> 1
                store(hashes, i, some)
                passed |= top_bits(some - limit) << U64(i)
        else:
            for i in range(keys.size - start):
                key = keys[start + i]
                hashes[i] = key if is_hashed else word_of_integer(seed, key, False)
                passed |= U64(hashes[i] < limit) << U64(i)
        while passed:
            lane = trailing_zeros(passed)
            passed &= passed - U64(1)
            if (present.size == 0 or present[U64(start) + lane]) and _is_new(seen, hashes[lane]):
                out[count] = hashes[lane]
                count += 1
    return count


def screen_hashes(
    words: HostArray | Murmur | None, keys: Keys, limit: int, expected: int
) -> HostArray:
    values, present = frozen(keys.values), presence(keys.present)
    if isinstance(words, Murmur | None):
        seed = U64(0) if words is None else words.seed
        screen = functools.partial(_screen_murmur, seed, words is None, U64(limit))
    else:
        shares = np.array([(word << 64) // PRIME for word in words.tolist()], np.uint64)
        screen = functools.partial(_screen, frozen(words), shares, U64(limit))

    def work(part: slice) -> HostArray:
        seen = np.zeros(2 << min(expected, part.stop - part.start).bit_length(), np.uint64)
        some, wanted, found = values[part], present[part], []
        out = np.empty(min(_PIECE, some.size), np.uint64)
        for piece in runs(some.size, _PIECE):
            found.append(out[: screen(some[piece], wanted[piece], seen, out)].copy())
        return np.concatenate(found)

    return np.concatenate(threads.split(work, values.size))


@kernel
def _raise_maxima(maxima: HostArray, first: int, word: U64, keys: HostArray) -> None:
    use_widest_vectors()
    states = local_array(BLOCK, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block = keys[start : start + BLOCK]
        for i in range(block.size):
            states[i] = splitmix(word, block[i])
        for copy in range(maxima.size):
            largest = maxima[copy]
            for i in range(block.size):
                largest = max(largest, splitmix(states[i], first + copy))
            maxima[copy] = largest


def raise_maxima(maxima: HostArray, word: Word, keys: HostArray) -> None:
    keys = frozen(keys)
    threads.split_rows(
        lambda part: _raise_maxima(maxima[part], part.start, word, keys), maxima.size, keys.size
    )
