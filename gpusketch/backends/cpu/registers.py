"""HyperLogLog's registers.

Once every register is at least r, only one key in 2^r can raise any. So vector code hashes and
screens the keys, and the scalar update sees the few that pass.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    local_array,
    prefetch,
    rarely,
    read_alone,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel, presence, signed
from gpusketch.backends.cpu.murmur import halves_of_integer, word_of, word_of_integer
from gpusketch.backends.cpu.packs import LANES, load, store, top_bits, widened
from gpusketch.backends.interface import HostArray, Keys, Murmur, Word

_GROUP = 64  # one bit of a word for each key
_BLOCK = 512


@helper
def register_and_rank(hashed: U64, precision: U64) -> tuple[U64, U64]:
    stop_bit = U64(1) << (precision - U64(1))
    return hashed >> (U64(64) - precision), leading_zeros(hashed << precision | stop_bit) + U64(1)


@helper
def _raise_all(
    registers: HostArray, multiplier: U64, offset: U64, keys: HostArray, present: HostArray
) -> None:
    use_widest_vectors()
    precision = trailing_zeros(U64(registers.size))
    indices, ranks = local_array(_BLOCK, np.uint32), local_array(_BLOCK, np.uint8)
    hashes = local_array(_BLOCK, np.uint64)
    for start in range(0, keys.size, _BLOCK):
        block, wanted = keys[start : start + _BLOCK], present[start : start + _BLOCK]
        for i in range(block.size):
            hashes[i] = mix(U64(block[i]) * multiplier + offset)
        for i in range(block.size):
            indices[i], ranks[i] = register_and_rank(hashes[i], precision)
        for i in range(wanted.size):
            ranks[i] *= wanted[i]
        ranks[block.size :] = indices[block.size :] = 0
        for group in range(0, block.size, 8):
            prefetch(block, _BLOCK + group)
            is_higher = False
            for i in range(8):
                is_higher |= ranks[U64(group + i)] > read_alone(registers, indices[U64(group + i)])
            if rarely(is_higher):
                for i in range(group, group + 8):
                    registers[indices[i]] = max(registers[indices[i]], ranks[i])


@helper
def _raise_screened(
    registers: HostArray,
    multiplier: U64,
    offset: U64,
    keys: HostArray,
    present: HostArray,
    lowest: U64,
) -> None:
    """Hash keys in groups of `_GROUP`, and skip those whose rank cannot exceed `lowest`.

    No register may be below `lowest`, and the keys must fill whole groups.
    """
    use_widest_vectors()
    precision = trailing_zeros(U64(registers.size))
    screen = ~(~U64(0) >> lowest) >> precision  # a higher rank needs these bits to be zero
    hashes = local_array(_GROUP, np.uint64)
    for start in range(0, keys.size, _GROUP):
        for ahead in range(0, _GROUP, 8):
            prefetch(keys, start + _BLOCK + ahead)
        passed = U64(0)
        for i in range(0, _GROUP, LANES):
            hashed = mix(widened(load(keys, start + i)) * multiplier + offset)
            store(hashes, i, hashed)
            passed |= top_bits((hashed & screen) - 1) << U64(i)
        while passed:
            lane = trailing_zeros(passed)
            passed &= passed - U64(1)
            index, rank = register_and_rank(hashes[lane], precision)
            if present.size == 0 or present[U64(start) + lane]:
                registers[index] = max(registers[index], np.uint8(rank))


@inlined
def _span(registers: HostArray) -> int:
    """How many keys to screen at a time: enough to pay for finding the lowest register."""
    return max(4 * registers.size, 4096)


@inlined
def _lowest(registers: HostArray) -> U64:
    lowest = registers[0]
    for i in range(registers.size):
        lowest = min(lowest, registers[i])
    return U64(lowest)


@kernel
def _raise_registers(
    registers: HostArray, multiplier: U64, offset: U64, keys: HostArray, present: HostArray
) -> None:
    use_widest_vectors()
    span = _span(registers)
    for start in range(0, keys.size, span):
        some, wanted = keys[start : start + span], present[start : start + span]
        lowest = _lowest(registers) if some.size == span else U64(0)
        if lowest:
            _raise_screened(registers, multiplier, offset, some, wanted, lowest)
        else:
            _raise_all(registers, multiplier, offset, some, wanted)


@inlined
def _raise_by_coupon(registers: HostArray, coupon: U64, present: HostArray, row: int) -> None:
    place, value = (coupon >> U64(6)) & U64(registers.size - 1), coupon & U64(63)
    if rarely(value > registers[place]) and (present.size == 0 or present[row]):
        registers[place] = value


@helper
def _raise_by_murmur(
    registers: HostArray, seed: U64, keys: HostArray, present: HostArray, lowest: U64
) -> None:
    """Like `_raise_screened`, with the hash and the registers of DataSketches."""
    use_widest_vectors()
    screen = ~(~U64(0) >> lowest) >> U64(1)
    firsts, seconds = local_array(_GROUP, np.uint64), local_array(_GROUP, np.uint64)
    for start in range(0, keys.size, _GROUP):
        for ahead in range(0, _GROUP, 8):
            prefetch(keys, start + _BLOCK + ahead)
        passed = U64(0)
        for i in range(0, _GROUP, LANES):
            first, second = halves_of_integer(seed, load(keys, start + i))
            store(firsts, i, first)
            store(seconds, i, second)
            passed |= top_bits((second >> 1 & screen) - 1) << U64(i)
        while passed:
            lane = trailing_zeros(passed)
            passed &= passed - U64(1)
            coupon = word_of(firsts[lane], seconds[lane], True)
            _raise_by_coupon(registers, coupon, present, start + signed(lane))


@kernel
def _raise_by_coupons(
    registers: HostArray, seed: U64, is_hashed: bool, keys: HostArray, present: HostArray
) -> None:
    use_widest_vectors()
    span = _span(registers)
    screened = 0 if is_hashed else keys.size - keys.size % span
    for start in range(0, screened, span):
        some, wanted = keys[start : start + span], present[start : start + span]
        _raise_by_murmur(registers, seed, some, wanted, _lowest(registers))
    for i in range(screened, keys.size):
        coupon = keys[i] if is_hashed else word_of_integer(seed, keys[i], True)
        _raise_by_coupon(registers, coupon, present, i)


def scatter_max(
    registers: HostArray, multiplier: Word | Murmur | None, offset: Word, keys: Keys
) -> None:
    values, present = frozen(keys.values), presence(keys.present)

    def add(target: HostArray, piece: slice) -> None:
        if isinstance(multiplier, Murmur | None):
            seed = U64(0) if multiplier is None else multiplier.seed
            _raise_by_coupons(target, seed, multiplier is None, values[piece], present[piece])
        else:
            _raise_registers(target, multiplier, offset, values[piece], present[piece])

    parts = threads.worth(values.size, 2 * threads.GRAIN)
    if parts == 1:
        add(registers, slice(None))
        return

    def work(pieces: Iterator[slice]) -> HostArray:
        private = registers.copy()
        for piece in pieces:
            add(private, piece)
        return private

    for private in threads.deal(work, values.size, parts):
        np.maximum(registers, private, out=registers)
