"""Hashes Arrow's string views and NumPy's padded strings where they lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusketch.backends.cpu.intrinsics import (
    bytes_at,
    count_ones,
    leading_zeros,
    local_array,
    prefetch,
    rarely,
    read64,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.packs import LANES, load, store, top_bits
from gpusketch.backends.cpu.strings import (
    BLOCK,
    SEED,
    WORDS,
    finish,
    hash_run,
    read_padded,
    share_strings,
    stripes,
    take_word,
)
from gpusketch.backends.interface import HostArray, runs
from gpusketch.backends.numpy.strings import INLINE_BYTES

_LOW32 = U64(2**32 - 1)
_PADDED_BYTES = 2**21  # to pack at a time, so that the result is still in cache to be hashed


@helper
def _take_all_words(data: HostArray, start: int, length: int) -> tuple[U64, U64, int]:
    """Hash one string up to its last few bytes. Returns the state, those bytes, and their number.

    A string that is not all inside `data` is hashed as the empty string.
    """
    if start + length > data.size:
        return SEED, U64(0), 0
    at = start + (length & ~31)
    state = (stripes(data, start, at) if at > start else SEED) + U64(length)
    for _ in range(length >> 3 & 3):
        state, at = take_word(state, read64(data, at)), at + 8
    return state, read_padded(data, at), length & 7


@kernel
def _hash_views(views: HostArray, addresses: HostArray, sizes: HostArray, out: HostArray) -> None:
    """Treat every view as if its string were inline, in vector code, and then fix the others.

    The last buffer is empty. It stands in for any buffer number that is out of range.
    """
    use_widest_vectors()
    words, lengths = local_array(WORDS, np.uint64), local_array(BLOCK, np.int64)
    states, last = local_array(BLOCK, np.uint64), U64(sizes.size - 1)
    for first in range(0, out.size, BLOCK):
        results, some = out[first : first + BLOCK], views[2 * first :]
        seen = outlying = 0
        for i in range(results.size):
            low, high = some[2 * i], some[2 * i + 1]
            lengths[i] = low & _LOW32
            states[i] = SEED + (low & _LOW32)
            words[i], words[BLOCK + i] = low >> U64(32) | high << U64(32), high >> U64(32)
            seen, outlying = seen | lengths[i], outlying + (lengths[i] > INLINE_BYTES)
        rounds = min(seen >> 3, 1)
        if 8 * outlying < BLOCK:  # so few that the whole block should not take their steps
            for group in range(0, results.size if outlying else 0, LANES):
                marked = top_bits(INLINE_BYTES - load(lengths, group))
                marked &= ~U64(0) >> U64(64 - min(LANES, results.size - group))
                while marked:
                    i = group + count_ones((marked - U64(1)) & ~marked)
                    marked &= marked - U64(1)
                    buffer, start = min(some[2 * i + 1] & _LOW32, last), np.int64(words[BLOCK + i])
                    data = bytes_at(addresses[buffer], sizes[buffer])
                    states[i], words[i], lengths[i] = _take_all_words(data, start, lengths[i])
        else:
            own, left = np.int64(some.ctypes.data) + 4, some.nbytes - 4
            for i in range(results.size):
                buffer, start = min(some[2 * i + 1] & _LOW32, last), np.int64(words[BLOCK + i])
                is_inline = lengths[i] <= INLINE_BYTES
                location = own + 16 * i if is_inline else addresses[buffer] + start
                data = bytes_at(location, left - 16 * i if is_inline else sizes[buffer] - start)
                prefetch(data, 4096)
                if rarely((lengths[i] >= 32) | (data.size < 32)):
                    states[i], words[i], lengths[i] = _take_all_words(data, 0, lengths[i])
                else:
                    for j in range(4):
                        words[j * BLOCK + i] = read64(data, 8 * j)
                rounds = max(rounds, lengths[i] >> 3)
        finish(states, lengths, words, rounds, seen, results, some[2 * BLOCK :])


def hash_views(views: HostArray, buffers: Sequence[HostArray], out: HostArray) -> None:
    addresses = np.array([*(buffer.ctypes.data for buffer in buffers), 0], np.intp)
    sizes, views = np.array([*(buffer.size for buffer in buffers), 0], np.intp), frozen(views)

    def work(part: slice) -> None:
        _hash_views(views[2 * part.start : 2 * part.stop], addresses, sizes, out[part])

    share_strings(work, out.size, views.nbytes)


@helper
def _encode(points: HostArray, text: HostArray, end: int) -> int:
    """Write code points as UTF-8 from `end` on. Returns the new end, or -1 if one is invalid."""
    for i in range(points.size):
        point = points[i] + 0
        if point < 0x80:
            text[end], end = point, end + 1
            continue
        if point >> 11 == 0xD800 >> 11 or point > 0x10FFFF:
            return -1
        following = 1 + (point >= 0x800) + (point >= 0x10000)
        text[end] = 0xFF80 >> following | point >> 6 * following
        for j in range(1, 1 + following):
            text[end + j] = 0x80 | point >> 6 * (following - j) & 0x3F
        end += 1 + following
    return end


@kernel
def _pack(characters: HostArray, width: int, text: HostArray, offsets: HostArray) -> int:
    """Write rows end to end, as UTF-8 and without padding. Returns the first bad row, or -1.

    Every row is copied as if it were ASCII, a pack at a time, so both arrays have a pack to spare.
    """
    use_widest_vectors()
    end = 0
    for row in range(offsets.size - 1):
        start, length, beyond_ascii = row * width, 0, U64(0)
        for at in range(0, width, LANES):
            prefetch(characters, start + at + 2048)
            pack = load(characters, start + at)
            store(text, end + at, pack)
            inside = ~U64(0) >> U64(64 - min(LANES, width - at))
            filled = top_bits(pack | (0 - pack)) & inside
            length = max(length, (at + 64 - np.int64(leading_zeros(filled))) * (filled != 0))
            beyond_ascii |= top_bits(0 - (pack >> 7)) & inside
        if characters.itemsize > 1 and beyond_ascii:
            end = _encode(characters[start : start + length], text, end)
            if end < 0:
                return row
        else:
            end += length
        offsets[row + 1] = end
    return -1


def hash_padded(characters: HostArray, out: HostArray) -> int | None:
    width, flat = characters.shape[1], characters.reshape(-1)
    row_bytes = width * characters.itemsize

    def work(part: slice) -> int | None:
        step = max(1, min(part.stop - part.start, _PADDED_BYTES // row_bytes, 2**15))
        text, offsets = np.empty(step * row_bytes + 64, np.uint8), np.zeros(step + 1, np.int64)
        for run in runs(part.stop - part.start, step):
            first, count = part.start + run.start, run.stop - run.start
            some, ends = flat[first * width :][: count * width + LANES], offsets[: count + 1]
            if some.size < count * width + LANES:
                some = np.concatenate([some, np.zeros(LANES, flat.dtype)])
            if (bad := _pack(frozen(some), width, text, ends)) >= 0:
                return first + bad
            hash_run(frozen(ends), 0, 0, frozen(text), out[first : first + count])
        return None

    found = share_strings(work, out.size, flat.nbytes)
    return min((bad for bad in found if bad is not None), default=None)
