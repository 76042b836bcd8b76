"""Hashes Arrow's string views and NumPy's padded strings where they lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusketch.backends import threads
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
    hashing_threads,
    read_padded,
    stripes,
    take_word,
)
from gpusketch.backends.interface import HostArray, runs
from gpusketch.backends.numpy.strings import INLINE_BYTES

_LOW32 = U64(2**32 - 1)
_PADDED_BYTES = 2**21  # to pack at a time, so that the result is still in cache to be hashed


@kernel
def _hash_views(views: HostArray, addresses: HostArray, sizes: HostArray, out: HostArray) -> None:
    """Vector code treats every view as one that holds its string. The others are then put right."""
    use_widest_vectors()
    words, lengths = local_array(WORDS, np.uint64), local_array(BLOCK, np.int64)
    states = local_array(BLOCK, np.uint64)
    for first in range(0, out.size, BLOCK):
        results, some = out[first : first + BLOCK], views[2 * first :]
        seen = with_words = outlying = 0
        for i in range(results.size):
            low, high = some[2 * i], some[2 * i + 1]
            lengths[i] = low & _LOW32
            length = lengths[i]
            states[i] = SEED + U64(length)
            words[i], words[BLOCK + i] = low >> U64(32) | high << U64(32), high >> U64(32)
            seen, with_words = seen | length, with_words | (length >= 8)
            outlying += length > INLINE_BYTES
        for line in range(0, 2 * BLOCK, 8):
            prefetch(some, 2 * BLOCK + line)
        rounds, are_few = with_words, 8 * outlying < BLOCK
        for group in range(0, results.size if outlying else 0, LANES):
            marked = top_bits(INLINE_BYTES - load(lengths, group))
            marked &= ~U64(0) >> U64(64 - min(LANES, results.size - group))
            while marked:
                i = group + count_ones((marked - U64(1)) & ~marked)
                marked &= marked - U64(1)
                buffer, start = (
                    np.int64(some[2 * i + 1] & _LOW32),
                    np.int64(some[2 * i + 1] >> U64(32)),
                )
                length = lengths[i]
                if rarely(buffer >= sizes.size or start + length > sizes[buffer]):
                    lengths[i], states[i] = 0, SEED
                    continue
                data, at = bytes_at(addresses[buffer], sizes[buffer]), start + (length & ~31)
                if at > start:
                    states[i] = stripes(data, start, at) + U64(length)
                if are_few:  # so that the whole block need not take their steps
                    for _ in range(length >> 3 & 3):
                        states[i], at = take_word(states[i], read64(data, at)), at + 8
                    words[i], lengths[i] = read_padded(data, at), length & 7
                else:
                    rounds = max(rounds, length >> 3 & 3)
                    prefetch(data, at + 4096)
                    for j in range(4):
                        words[j * BLOCK + i] = read_padded(data, at + 8 * j)
        finish(states, lengths, words, rounds, seen, results)


def hash_views(views: HostArray, buffers: Sequence[HostArray], out: HostArray) -> None:
    addresses = np.array([buffer.ctypes.data for buffer in buffers], np.intp)
    sizes, views = np.array([buffer.size for buffer in buffers], np.intp), frozen(views)

    def work(part: slice) -> None:
        _hash_views(views[2 * part.start : 2 * part.stop], addresses, sizes, out[part])

    threads.split(work, out.size, hashing_threads(out.size, views.nbytes))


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

    found = threads.split(work, out.size, hashing_threads(out.size, flat.nbytes))
    return next((bad for bad in found if bad is not None), None)
