"""Numbers groups, and turns rows into items."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import linear, mix
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    read_alone,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel, presence
from gpusketch.backends.cpu.log_buckets import BLOCK, is_nan, round_block
from gpusketch.backends.cpu.registers import register_and_rank
from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import NO_GROUP, RANK_BITS, ZERO_BUCKET, Coding
from gpusketch.backends.numpy.groups import SIGN_BIT

_CACHED_WORDS = 2**15
"""With more groups than this, the hash table is prefetched."""
_AHEAD, _LISTED_ROWS = 16, 2**13


@inlined
def _slot_shift(index: HostArray) -> U64:
    return U64(64) - trailing_zeros(U64(index.size))


@kernel
def _index_groups(index: HostArray, words: HostArray, first: int) -> None:
    shift, mask = _slot_shift(index), U64(index.size - 1)
    for number in range(first, words.size):
        prefetch(index, mix(words[min(number + _AHEAD, words.size - 1)]) >> shift)
        slot = mix(words[number]) >> shift
        while index[slot]:
            slot = (slot + U64(1)) & mask
        index[slot] = number + 1


def index_groups(index: HostArray, words: HostArray, first: int) -> None:
    _index_groups(index, frozen(words), first)


@inlined
def _probe(index: HostArray, words: HostArray, key: U64, slot: U64) -> np.uint32:
    """The key's number, by linear probing from `slot`. An empty slot wraps to `NO_GROUP`."""
    while index[slot] and words[index[slot] - U64(1)] != key:
        slot = (slot + U64(1)) & U64(index.size - 1)
    return np.uint32(index[slot] - U64(1))


class Finder(NamedTuple):
    """Finds groups in the table of `index_groups`, or in `listed` if keys are close integers."""

    slots: HostArray
    words: HostArray
    listed: HostArray
    """The group number of each key from `least` on, and a last `NO_GROUP` for all other keys. It is
    empty if the hash table is to be used."""
    least: U64


@kernel
def _list_groups(words: HostArray, least: U64, listed: HostArray) -> None:
    for number in range(words.size):
        listed[words[number] - least] = number


def finder_for(index: HostArray, words: HostArray, rows: int) -> Finder:
    listed, least = np.empty(0, np.uint32), 0
    if rows >= max(words.size // 2, _LISTED_ROWS):
        least, greatest = int(words.view(np.int64).min()), int(words.view(np.int64).max())
        if greatest - least <= 2 * rows:
            listed = np.full(greatest - least + 2, NO_GROUP, np.uint32)
            _list_groups(frozen(words), U64(least % 2**64), listed)
    return Finder(frozen(index), frozen(words), frozen(listed), U64(least % 2**64))


@helper
def find_block(finder: Finder, block: HostArray, numbers: HostArray) -> None:
    """Number a block of keys. Try each one's first slot without branching, then probe the rest."""
    use_widest_vectors()
    index, words, listed, least = finder
    if listed.size:
        for i in range(block.size):
            numbers[i] = read_alone(listed, min(block[i] - least, U64(listed.size - 1)))
        return
    slots, unsettled = local_array(BLOCK, np.uint32), local_array(BLOCK, np.uint32)
    shift, last, count = _slot_shift(index), np.uint32(words.size - 1), U64(0)
    for i in range(block.size):
        slots[i] = mix(block[i]) >> shift
    for i in range(block.size if words.size > _CACHED_WORDS else 0):
        prefetch(index, slots[i])
    for i in range(block.size):
        numbers[i] = min(np.uint32(read_alone(index, slots[i]) - 1), last)
        prefetch(words, numbers[i])
    for i in range(block.size):
        unsettled[count] = i
        count += U64(words[numbers[i]] != block[i])
    for j in range(count):
        numbers[unsettled[j]] = _probe(index, words, block[unsettled[j]], U64(slots[unsettled[j]]))


@kernel
def _find_groups(finder: Finder, keys: HostArray, out: HostArray) -> bool:
    """Number the keys, and return whether any was not found."""
    greatest = np.uint32(0)
    for start in range(0, keys.size, BLOCK):
        numbers = out[start : start + BLOCK]
        find_block(finder, keys[start : start + BLOCK], numbers)
        for i in range(numbers.size):
            greatest = max(greatest, numbers[i])
    return bool(greatest == NO_GROUP)


def find_groups(
    index: HostArray, words: HostArray, keys: HostArray, out: HostArray, *, again: bool = False
) -> HostArray:
    if again:
        rows = np.flatnonzero(out == NO_GROUP)
        not_found = find_groups(index, words, keys[rows], found := out[rows])
        out[rows] = found
        return not_found
    if not words.size:
        out[:] = NO_GROUP
        return keys
    finder = finder_for(index, words, keys.size)

    def work(part: slice) -> HostArray:
        is_any_absent = _find_groups(finder, frozen(keys[part]), out[part])
        return keys[part][out[part] == NO_GROUP] if is_any_absent else keys[:0]

    return np.concatenate(threads.split(work, keys.size))


@kernel
def _mark_keys(keys: HostArray, least: U64, is_seen: HostArray) -> None:
    """The last mark is for all the keys that are out of range."""
    last = U64(is_seen.size - 1)
    for i in range(keys.size):
        is_seen[min(keys[i] - least, last)] = True


def close_keys(sample: HostArray, runs: Iterable[HostArray], rows: int) -> HostArray:
    """`DenseGroups.groups_near`, by a table with a mark for each integer of a range."""
    ordered, outliers = np.sort(sample.view(np.int64)), sample.size // 100
    least, greatest = int(ordered[outliers]), int(ordered[-1 - outliers])
    margin = (greatest - least) // 8
    least, greatest = max(least - margin, -(2**63)), min(greatest + margin, 2**63 - 1)
    count, first = threads.worth(rows, max(greatest - least, threads.GRAIN)), U64(least % 2**64)
    if greatest - least > rows:
        return sample[:0]
    tables = np.zeros((count, greatest - least + 2), bool)

    def mark(keys: HostArray, at: slice) -> None:
        part = keys[keys.size * at.start // count : keys.size * at.stop // count]
        _mark_keys(frozen(part), first, tables[at.start])

    for keys in runs:
        threads.split(functools.partial(mark, keys), count, count)
    return np.flatnonzero(tables[:, :-1].any(axis=0)).view(np.uint64) + first


@helper
def short_items(
    is_register: bool,
    bits: int,
    multiplier: U64,
    offset: U64,
    block: HostArray,
    groups: HostArray,
    items: HostArray,
) -> None:
    """Encode one block as uint32 items: registers with their ranks, or buckets."""
    use_widest_vectors()
    if is_register:
        for i in range(block.size):
            hashed = mix(block[i] * multiplier + offset)
            register, rank = register_and_rank(hashed, U64(bits))
            items[i] = register << U64(RANK_BITS) | rank
    elif round_block(block, bits, ZERO_BUCKET, items):
        for i in range(block.size):
            if is_nan(block[i]):
                groups[i] = NO_GROUP


@kernel
def _short_items(
    is_register: bool,
    bits: int,
    a: U64,
    b: U64,
    words: HostArray,
    groups: HostArray,
    out: HostArray,
) -> None:
    for start in range(0, words.size, BLOCK):
        short_items(
            is_register, bits, a, b, words[start : start + BLOCK], groups[start:], out[start:]
        )


@kernel
def _long_items(
    kind: int, a: U64, b: U64, c: U64, words: HostArray, groups: HostArray, out: HostArray
) -> None:
    """Encode uint64 items: hashes if `kind` is 0, floats if it is 1, or else ``word ^ a``."""
    use_widest_vectors()
    if kind == 0:
        for i in range(words.size):
            out[i] = linear(words[i], a, b, c)
    elif kind == 1:
        for i in range(words.size):
            out[i] = ~words[i] if words[i] > U64(SIGN_BIT) else words[i] | U64(SIGN_BIT)
            groups[i] = np.uint32(NO_GROUP) if is_nan(words[i]) else groups[i]
    else:
        for i in range(words.size):
            out[i] = words[i] ^ a


@kernel
def _skip_missing(present: HostArray, groups: HostArray) -> None:
    for i in range(present.size):
        groups[i] = groups[i] if present[i] else np.uint32(NO_GROUP)


def encode_items(coding: Coding, source: Keys, groups: HostArray) -> HostArray:
    words, present = frozen(source.values.view(np.uint64)), presence(source.present)
    items, (kind, bits, (a, b, c)) = np.empty(groups.size, coding.dtype), coding

    def work(part: slice) -> None:
        rows = words[part], groups[part], items[part]
        if items.itemsize == 4:
            _short_items(kind == "register", bits, a, b, *rows)
        elif kind in ("hash", "float"):
            _long_items(int(kind == "float"), a, b, c, *rows)
        else:
            _long_items(2, U64(SIGN_BIT * (kind == "integer")), b, c, *rows)
        if present.size:
            _skip_missing(present[part], groups[part])

    threads.split(work, items.size)
    return items
