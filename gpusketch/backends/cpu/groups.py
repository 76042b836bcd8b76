"""Numbers groups, and turns rows into items."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import linear, mix
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    rarely,
    read_alone,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, inlined, kernel, presence
from gpusketch.backends.cpu.log_buckets import BLOCK, is_nan, round_block
from gpusketch.backends.cpu.registers import register_and_rank
from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import NO_GROUP, RANK_BITS, ZERO_BUCKET, Coding
from gpusketch.backends.numpy.groups import SIGN_BIT

_CACHED_WORDS = 2**15
"""With more groups, the table and the words are fetched ahead."""
_AHEAD = 16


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
def _number(index: HostArray, words: HostArray, key: U64, slot: U64) -> np.uint32:
    while index[slot] and words[index[slot] - U64(1)] != key:
        slot = (slot + U64(1)) & U64(index.size - 1)
    return np.uint32(index[slot] - U64(1))


@kernel
def _find_groups(
    index: HostArray, words: HostArray, keys: HostArray, out: HostArray, again: bool
) -> int:
    """Returns how many are not found. First slots are tried with no branch, and others later."""
    use_widest_vectors()
    shift, lost, last = _slot_shift(index), 0, np.uint32(words.size - 1)
    slots, unsettled = local_array(BLOCK, np.uint32), local_array(BLOCK, np.uint32)
    for start in range(0, keys.size, BLOCK):
        block, numbers, count = keys[start : start + BLOCK], out[start : start + BLOCK], U64(0)
        for i in range(block.size):
            slots[i] = mix(block[i]) >> shift
        if again:
            for i in range(block.size):
                unsettled[count] = i
                count += U64(numbers[i] == NO_GROUP)
        else:
            if words.size > _CACHED_WORDS:
                for i in range(block.size):
                    prefetch(index, slots[i])
                for i in range(block.size):
                    prefetch(words, np.uint32(read_alone(index, slots[i]) - 1))
            for i in range(block.size):
                prefetch(block, BLOCK + i)
                numbers[i] = number = min(np.uint32(index[slots[i]] - 1), last)
                unsettled[count] = i
                count += U64(words[number] != block[i])
        for j in range(count):
            row = unsettled[j]
            numbers[row] = _number(index, words, block[row], U64(slots[row]))
            if rarely(numbers[row] == NO_GROUP):
                lost += 1
    return lost


def find_groups(
    index: HostArray, words: HostArray, keys: HostArray, out: HostArray, *, again: bool = False
) -> HostArray:
    if not words.size:
        out[:] = NO_GROUP
        return keys
    table, keys = (frozen(index), frozen(words)), frozen(keys)

    def work(part: slice) -> HostArray:
        if _find_groups(*table, keys[part], out[part], again):
            return keys[part][out[part] == NO_GROUP]
        return keys[:0]

    return np.concatenate(threads.split(work, keys.size))


@kernel
def _short_items(
    is_register: bool,
    bits: int,
    multiplier: U64,
    offset: U64,
    words: HostArray,
    groups: HostArray,
    out: HostArray,
) -> None:
    use_widest_vectors()
    hashes = local_array(BLOCK, np.uint64)
    for start in range(0, words.size, BLOCK):
        block, items = words[start : start + BLOCK], out[start : start + BLOCK]
        for line in range(0, BLOCK, 8):
            prefetch(block, BLOCK + line)
        if is_register:
            for i in range(block.size):
                hashes[i] = mix(block[i] * multiplier + offset)
            for i in range(block.size):
                register, rank = register_and_rank(hashes[i], U64(bits))
                items[i] = register << U64(RANK_BITS) | rank
        elif round_block(block, bits, ZERO_BUCKET, items):
            for i in range(block.size):
                if is_nan(block[i]):
                    groups[start + i] = NO_GROUP


@kernel
def _long_items(
    kind: int, a: U64, b: U64, c: U64, words: HostArray, groups: HostArray, out: HostArray
) -> None:
    """`kind` is 0 for hashes and 1 for floats. Any other flips the bits of `a`."""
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
def _pass_over(present: HostArray, groups: HostArray) -> None:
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
            _pass_over(present[part], groups[part])

    threads.split(work, items.size)
    return items
