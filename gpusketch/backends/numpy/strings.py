"""XXH64 with seed 0, of many strings at once, following Collet's specification."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusketch.backends.interface import HostArray, runs
from gpusketch.backends.numpy.memory import STEP

P1, P2, P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
P4, P5 = 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5
LANE_SEEDS = ((P1 + P2) % 2**64, P2, 0, -P1 % 2**64)
INLINE_BYTES = 12
"""A view holds a string of up to this length itself. For a longer one, it names a buffer and an
offset."""


def rotate(x: HostArray, bits: int) -> HostArray:
    return (x << bits) | (x >> (64 - bits))


def _round(state: HostArray | int, word: HostArray) -> HostArray:
    return rotate(word * P2 + state, 31) * P1


def read_words(data: HostArray, at: HostArray) -> HostArray:
    """The little-endian word at each position. Bytes past the end read as zero."""
    words = np.ndarray((data.size - 7,), "<u8", data, strides=(1,))
    inside = np.minimum(at, words.size - 1)
    return words[inside] >> (8 * (at - inside)).view(np.uint64)


def _stripes(data: HostArray, start: HostArray, stripes: HostArray) -> HostArray:
    """The state after all 32-byte stripes, for strings that have at least one."""
    lanes = np.tile(np.array(LANE_SEEDS, np.uint64), (start.size, 1))
    active, starts = np.arange(start.size), start[:, None] + np.arange(0, 32, 8)
    for stripe in range(stripes.max()):
        active = active[stripes[active] > stripe]
        lanes[active] = _round(lanes[active], read_words(data, starts[active] + 32 * stripe))
    state = np.zeros(start.size, np.uint64)
    for lane, bits in zip(lanes.T, (1, 7, 12, 18), strict=True):
        state += rotate(lane, bits)
    for lane in lanes.T:
        state = (state ^ _round(0, lane)) * P1 + P4
    return state


def _hashes(data: HostArray, start: HostArray, length: HostArray) -> HostArray:
    """Hash the strings in `data` that have these int64 starts and lengths."""
    if data.size < 8:
        data = np.concatenate([data, np.zeros(8, np.uint8)])
    state = np.full(start.size, P5, np.uint64)
    if (long := np.flatnonzero(length >= 32)).size:
        state[long] = _stripes(data, start[long], length[long] // 32)
    state += length.view(np.uint64)

    for taken in (0, 8, 16):
        if not (more := np.flatnonzero(length & 24 > taken)).size:
            break
        word = read_words(data, start[more] + (length[more] & ~31) + taken)
        state[more] = rotate(state[more] ^ _round(0, word), 27) * P1 + P4
    last = read_words(data, start + (length & ~7))
    if (more := np.flatnonzero(length & 4 > 0)).size:
        state[more] = rotate(state[more] ^ ((last[more] & 2**32 - 1) * P1), 23) * P2 + P3
        last[more] >>= 32
    for taken in range(3):
        if not (more := np.flatnonzero(length & 3 > taken)).size:
            break
        state[more] = rotate(state[more] ^ ((last[more] >> 8 * taken & 255) * P5), 11) * P1

    state = (state ^ (state >> 33)) * P2
    state = (state ^ (state >> 29)) * P3
    return state ^ (state >> 32)


def hash_strings(offsets: HostArray, data: HostArray, out: HostArray, gap: int = 0) -> None:
    for part in runs(out.size, STEP):
        bounds = offsets[part.start : part.stop + 1].astype(np.int64) - offsets[0]
        out[part] = _hashes(data, bounds[:-1], bounds[1:] - bounds[:-1] - gap)


def hash_views(views: HostArray, buffers: Sequence[HostArray], out: HostArray) -> None:
    sizes = np.array([*(buffer.size for buffer in buffers), 0])
    for part in runs(out.size, STEP):
        some, hashes = views[2 * part.start : 2 * part.stop], out[part]
        length, _, which, start = some.view(np.uint32).reshape(-1, 4).T.astype(np.int64)
        is_inline = length <= INLINE_BYTES
        hashes[:] = _hashes(
            some.view(np.uint8), 16 * np.arange(hashes.size) + 4, length * is_inline
        )
        is_inside = start + length <= sizes[np.minimum(which, len(buffers))]
        outlying = np.flatnonzero(~is_inline & is_inside)
        outlying = outlying[np.argsort(which[outlying], kind="stable")]
        for rows in np.split(outlying, np.flatnonzero(np.diff(which[outlying])) + 1):
            if rows.size:
                hashes[rows] = _hashes(buffers[which[rows[0]]], start[rows], length[rows])


def first_unencodable_row(code_points: HostArray) -> int | None:
    """The first row with a surrogate, or a number beyond Unicode, which UTF-8 cannot encode."""
    unusable = (code_points >> 11 == 0xD800 >> 11) | (code_points > 0x10FFFF)
    return int(np.argmax(unusable.any(axis=1))) if unusable.any() else None


def hash_padded(characters: HostArray, out: HostArray) -> int | None:
    for part in runs(out.size, min(STEP, 2**20 // characters.shape[1])):
        some = characters[part]
        if some.itemsize > 1 and some.max() >= 0x80:
            if (bad := first_unencodable_row(some)) is not None:
                return part.start + bad
            encoded = np.strings.encode(some.view(f"U{some.shape[1]}"), "utf-8")
            some = encoded.view(np.uint8)
        some = some.astype(np.uint8, copy=False)
        length = np.strings.str_len(some.view(f"S{some.shape[1]}")).ravel()
        out[part] = _hashes(some.ravel(), np.arange(len(some)) * some.shape[1], length)
    return None
