"""The smallest and the largest hashes of some keys."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import BLOCK, linear
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel, presence
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import HostArray, Keys, Word

_GROUP = 64  # one bit of a word for each key
_PROBES = 4


@helper
def _is_new(seen: HostArray, hashed: U64) -> bool:
    """Remember a hash if there is room near its slot. A slot holds one more than its hash."""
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
    a: U64,
    b: U64,
    c: U64,
    limit: U64,
    keys: HostArray,
    present: HostArray,
    seen: HostArray,
    out: HostArray,
) -> int:
    use_widest_vectors()
    hashes, count = local_array(_GROUP, np.uint64), 0
    for start in range(0, keys.size, _GROUP):
        for ahead in range(0, _GROUP, 8):
            prefetch(keys, start + BLOCK + ahead)
        group, passed = keys[start : start + _GROUP], U64(0)
        for i in range(group.size):
            hashes[i] = hashed = linear(group[i], a, b, c)
            passed |= U64(1) << U64(i) if hashed < limit else U64(0)
        while passed:
            lane = trailing_zeros(passed)
            passed &= passed - U64(1)
            if (present.size == 0 or present[U64(start) + lane]) and _is_new(seen, hashes[lane]):
                out[count] = hashes[lane]
                count += 1
    return count


def screen_hashes(words: HostArray, keys: Keys, limit: int, expected: int) -> HostArray:
    values, present = frozen(keys.values), presence(keys.present)

    def work(part: slice) -> HostArray:
        out = np.empty(part.stop - part.start, np.uint64)  # only the pages that it fills are real
        seen = np.zeros(2 << min(expected, out.size).bit_length(), np.uint64)
        return out[: _screen(*words, U64(limit), values[part], present[part], seen, out)]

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
