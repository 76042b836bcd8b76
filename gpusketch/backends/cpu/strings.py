"""XXH64 with seed 0, following Collet's specification."""

from __future__ import annotations

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.intrinsics import read32, read64
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import HostArray
from gpusketch.backends.numpy import strings

_P1, _P2, _P3, _P4, _P5 = map(U64, (strings.P1, strings.P2, strings.P3, strings.P4, strings.P5))
_LANE_SEEDS = tuple(map(U64, strings.LANE_SEEDS))


@helper
def _rotate(x: U64, bits: int) -> U64:
    return (x << U64(bits)) | (x >> U64(64 - bits))


@helper
def _round(state: U64, word: U64) -> U64:
    return _rotate(word * _P2 + state, 31) * _P1


@kernel
def _hash_strings(offsets: HostArray, base: int, data: HostArray, out: HostArray) -> None:
    for i in range(out.size):
        at, end = offsets[i] - base, offsets[i + 1] - base
        length = end - at
        state = _P5
        if length >= 32:
            a, b, c, d = _LANE_SEEDS
            while end - at >= 32:
                a, b = _round(a, read64(data, at)), _round(b, read64(data, at + 8))
                c, d = _round(c, read64(data, at + 16)), _round(d, read64(data, at + 24))
                at += 32
            state = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
            for lane in (a, b, c, d):
                state = (state ^ _round(U64(0), lane)) * _P1 + _P4
        state += U64(length)
        while end - at >= 8:
            state = _rotate(state ^ _round(U64(0), read64(data, at)), 27) * _P1 + _P4
            at += 8
        if end - at >= 4:
            state = _rotate(state ^ (read32(data, at) * _P1), 23) * _P2 + _P3
            at += 4
        while at < end:
            state = _rotate(state ^ (U64(data[U64(at)]) * _P5), 11) * _P1
            at += 1
        state = (state ^ (state >> U64(33))) * _P2
        state = (state ^ (state >> U64(29))) * _P3
        out[i] = state ^ (state >> U64(32))


def hash_strings(offsets: HostArray, data: HostArray, out: HostArray) -> None:
    offsets, data, base = frozen(offsets), frozen(data), int(offsets[0])

    def work(part: slice) -> None:
        _hash_strings(offsets[part.start : part.stop + 1], base, data, out[part])

    threads.split(work, out.size, min(out.size, threads.worth(out.size + data.size // 32, 2**14)))
