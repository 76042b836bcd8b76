"""XXH64 with seed 0, of many strings at once, following Collet's specification."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray

P1, P2, P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
P4, P5 = 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5
LANE_SEEDS = ((P1 + P2) % 2**64, P2, 0, -P1 % 2**64)


def _rotate(x: HostArray, bits: int) -> HostArray:
    return (x << bits) | (x >> (64 - bits))


def _round(state: HostArray | int, word: HostArray) -> HostArray:
    return _rotate(word * P2 + state, 31) * P1


def _read(data: HostArray, at: HostArray, size: int, count: int = 1) -> HostArray:
    """`count` little-endian words of `size` bytes from each position."""
    return data[at[:, None] + np.arange(size * count)].view(f"<u{size}").astype(np.uint64)


def _stripes(data: HostArray, start: HostArray, stripes: HostArray) -> HostArray:
    """The state after all 32-byte stripes, for strings that have at least one."""
    lanes = np.tile(np.array(LANE_SEEDS, np.uint64), (start.size, 1))
    active = np.arange(start.size)
    for stripe in range(stripes.max(initial=0)):
        active = active[stripes[active] > stripe]
        lanes[active] = _round(lanes[active], _read(data, start[active] + 32 * stripe, 8, 4))
    state = np.zeros(start.size, np.uint64)
    for lane, bits in zip(lanes.T, (1, 7, 12, 18), strict=True):
        state += _rotate(lane, bits)
    for lane in lanes.T:
        state = (state ^ _round(0, lane)) * P1 + P4
    return state


def hash_strings(offsets: HostArray, data: HostArray, out: HostArray) -> None:
    offsets = offsets.astype(np.int64) - offsets[0]
    start, end, length = offsets[:-1], offsets[1:], np.diff(offsets)
    state = np.full(out.size, P5, np.uint64)
    long = length >= 32
    state[long] = _stripes(data, start[long], length[long] // 32)
    state += length.astype(np.uint64)

    at = start + length // 32 * 32
    for size in (8, 8, 8, 4, 1, 1, 1):
        more = np.flatnonzero(end - at >= size)
        word = _read(data, at[more], size)[:, 0]
        if size == 8:
            state[more] = _rotate(state[more] ^ _round(0, word), 27) * P1 + P4
        elif size == 4:
            state[more] = _rotate(state[more] ^ (word * P1), 23) * P2 + P3
        else:
            state[more] = _rotate(state[more] ^ (word * P5), 11) * P1
        at[more] += size

    state = (state ^ (state >> 33)) * P2
    state = (state ^ (state >> 29)) * P3
    out[:] = state ^ (state >> 32)
