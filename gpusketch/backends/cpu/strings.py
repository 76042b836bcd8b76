"""XXH64 with seed 0, following Collet's specification."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    rarely,
    read64,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel
from gpusketch.backends.cpu.packs import LANES, load, pick, store
from gpusketch.backends.interface import HostArray
from gpusketch.backends.numpy import strings

T = TypeVar("T")

_P1, _P2, _P3, _P4, _P5 = map(U64, (strings.P1, strings.P2, strings.P3, strings.P4, strings.P5))
SEED = _P5
"""The state of a string that has no stripe, before its length is added."""
_LANE_SEEDS = tuple(map(U64, strings.LANE_SEEDS))
BLOCK = 256
WORDS = 4 * BLOCK


@inlined
def rotate(x: Any, bits: int) -> Any:
    return (x << U64(bits)) | (x >> U64(64 - bits))


@inlined
def _round(state: Any, word: Any) -> Any:
    return rotate(word * _P2 + state, 31) * _P1


@helper
def stripes(data: HostArray, start: int, stop: int) -> U64:
    """XXH64's state after the 32-byte stripes from `start` to `stop`."""
    a, b, c, d = _LANE_SEEDS
    for at in range(start, stop, 32):
        a, b = _round(a, read64(data, at)), _round(b, read64(data, at + 8))
        c, d = _round(c, read64(data, at + 16)), _round(d, read64(data, at + 24))
    state = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18)
    for lane in (a, b, c, d):
        state = (state ^ _round(U64(0), lane)) * _P1 + _P4
    return state


@helper
def read_padded(data: HostArray, at: int) -> U64:
    """The word at any index. Bytes past the end read as zero."""
    if at + 8 <= data.size:
        return read64(data, at)
    word = U64(0)
    for i in range(data.size - at):
        word |= U64(data[at + i]) << U64(8 * i)
    return word


@inlined
def take_word(state: Any, word: Any) -> Any:
    return rotate(state ^ _round(U64(0), word), 27) * _P1 + _P4


@helper
def finish(
    states: HostArray,
    lengths: HostArray,
    words: HostArray,
    rounds: int,
    seen: int,
    out: HostArray,
    coming: HostArray,
) -> None:
    """Take in up to `rounds` words of each string's column of `words`, and then its last bytes.

    `seen` has every bit that is set in some length. A vector multiplication is slow to finish, so
    each step is a loop of its own, whose turns the processor can overlap. Meanwhile it fetches
    the next block's part of `coming`.
    """
    use_widest_vectors()
    for j in range(1, 1 + rounds):
        for i in range(0, out.size, LANES):
            state, word, applies = (
                load(states, i),
                load(words, i),
                8 * j - 1 - (load(lengths, i) & 24),
            )
            store(states, i, pick(applies, take_word(state, word), state))
            store(words, i, pick(applies, load(words, j * BLOCK + i), word))
    for i in range(0, out.size if seen & 4 else 0, LANES):
        prefetch(coming, 2 * i + 24)
        state, word, applies = load(states, i), load(words, i), load(lengths, i) << 61
        more = rotate(state ^ ((word & U64(2**32 - 1)) * _P1), 23) * _P2 + _P3
        store(states, i, pick(applies, more, state))
        store(words, i, pick(applies, word >> 32, word))
    for j in range(seen & 3):
        for i in range(0, out.size, LANES):
            prefetch(coming, 2 * i + 8 * j)
            state, byte = load(states, i), (load(words, i) >> 8 * j) & 255
            more = rotate(state ^ (byte * _P5), 11) * _P1
            store(states, i, pick(j - (load(lengths, i) & 3), more, state))
    for i in range(out.size):
        state = (states[i] ^ (states[i] >> U64(33))) * _P2
        state = (state ^ (state >> U64(29))) * _P3
        out[i] = state ^ (state >> U64(32))


@kernel
def hash_run(offsets: HostArray, base: int, gap: int, data: HostArray, out: HostArray) -> None:
    """Hash strings without branching on their lengths, which would cost more than the hashing.

    A first pass copies out the end of each string. Vector code then takes every step for every
    string, and keeps the results of the steps that apply. A step that few strings need is taken in
    the first pass instead.
    """
    use_widest_vectors()
    words, lengths = local_array(WORDS, np.uint64), local_array(BLOCK, np.int64)
    room = local_array(BLOCK, np.uint64)
    for first in range(0, out.size, BLOCK):
        states, bounds = room[: out.size - first], offsets[first:]
        seen = rounds = with_words = 0
        for i in range(states.size):
            lengths[i] = length = bounds[i + 1] - bounds[i] - gap
            states[i], seen = SEED + U64(length), seen | length
            rounds, with_words = max(rounds, length >> 3 & 3), with_words + (length >= 8)
        is_inside = seen < 32 and bounds[states.size] - base + 32 <= data.size
        if is_inside and 8 * with_words < BLOCK:
            rounds = 0
            for i in range(states.size):
                at = bounds[i] - base
                if rarely(lengths[i] >= 8):
                    for _ in range(lengths[i] >> 3):
                        states[i], at = take_word(states[i], read64(data, at)), at + 8
                words[i] = read64(data, at)
        elif is_inside:
            for i in range(states.size):
                at = bounds[i] - base
                prefetch(data, at + 8192)  # also stops LLVM from using slow vector gathers
                for j in range(3):
                    words[j * BLOCK + i] = read64(data, at + 8 * j)
                if rounds == 3:
                    words[3 * BLOCK + i] = read64(data, at + 24)
        else:
            for i in range(states.size):
                start = bounds[i] - base
                at = start + (lengths[i] & ~31)
                if at > start:
                    states[i] = stripes(data, start, at) + U64(lengths[i])
                for j in range(4):
                    words[j * BLOCK + i] = read_padded(data, at + 8 * j)
        finish(room, lengths, words, rounds, seen, out[first : first + BLOCK], bounds[BLOCK:])


def hash_strings(offsets: HostArray, data: HostArray, out: HostArray, gap: int = 0) -> None:
    offsets, data, base = frozen(offsets), frozen(data), int(offsets[0])

    def work(part: slice) -> None:
        hash_run(offsets[part.start : part.stop + 1], base, gap, data, out[part])

    share_strings(work, out.size, data.size)


def share_strings(work: Callable[[slice], T], count: int, nbytes: int) -> list[T]:
    """Run `work` on parts of some strings, and return its results in any order."""
    parts = min(count, threads.worth(count + nbytes // 32, 2**15))
    if parts == 1 or count < 4 * parts * threads.GRAIN:
        return threads.split(work, count, parts)
    dealt = threads.deal(lambda pieces: list(map(work, pieces)), count, parts)
    return [result for results in dealt for result in results]
