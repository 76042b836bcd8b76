"""Samples the values of a column where they lie, whatever their type and their gaps.

One pass finds the extremes, and sets a bit for each value that counts. The few values that are
picked are then found by counting bits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu import packs
from gpusketch.backends.cpu.intrinsics import (
    count_ones,
    local_array,
    prefetch,
    read_alone,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.order import extremes
from gpusketch.backends.cpu.packs import LANES, lesser, load, store, top_bits, widened
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import INT64_MAX, Bits, DType, HostArray, ValidValues, Word

_GROUP = 64  # one bit of a word for each value
_TRIAL_VALUES = 2**12
_ALL = 2**64 - 1


@kernel
def _sift(
    bits: HostArray, flip: U64, bias: U64, infinity: U64, kept: HostArray
) -> tuple[int, Any, Any]:
    """Clear the bits of NaNs in `kept`. Returns the number left, and their extreme codes.

    A code is a signed integer in its value's order: the value's bits, with those of `flip` inverted
    if it is negative, and those of `bias` inverted always.
    """
    use_widest_vectors()
    shifts, ends = local_array(LANES, np.uint64), local_array(LANES, np.uint64)
    for i in range(LANES):
        shifts[i], ends[i] = 63 - i, INT64_MAX
    highest = least = not_greatest = load(ends, 0)
    count = 0
    for group in range(kept.size):
        for ahead in range(0, _GROUP, 8):
            prefetch(bits, (group + 8) * _GROUP + ahead)
        valid, usable = kept[group], U64(0)
        for i in range(0, _GROUP, LANES):
            word = widened(load(bits, group * _GROUP + i))
            flags = ((valid >> U64(i)) << load(shifts, 0)) & ((word & flip) - infinity - 1)
            code = packs.pick(word, word ^ flip, word) ^ bias
            least = lesser(least, packs.pick(flags, code, highest))
            not_greatest = lesser(not_greatest, packs.pick(flags, code ^ -1, highest))
            usable |= top_bits(flags) << U64(i)
        kept[group] = usable
        count += count_ones(usable)
    store(shifts, 0, least)
    store(ends, 0, not_greatest)
    low = not_high = np.int64(INT64_MAX)
    for i in range(LANES):
        low, not_high = min(low, np.int64(shifts[i])), min(not_high, np.int64(ends[i]))
    return count, low, ~not_high


def _validity_words(valid: Bits | None, size: int) -> HostArray:
    """A bit for each of `size` values, from the first bit of a word, and zeros after them."""
    words = np.full(size // _GROUP + 2, _ALL, np.uint64)
    if valid is not None:
        used = valid.cut(slice(0, size)).data
        words.view(np.uint8)[: used.size] = used
        if valid.skip:
            words[:-1] = words[:-1] >> valid.skip | words[1:] << 64 - valid.skip
    words[-2] &= 2 ** (size % _GROUP) - 1
    return words[:-1]


def mark_valid(values: HostArray, valid: Bits | None, dtype: DType) -> list[ValidValues]:
    seems_complete = valid is None and values.dtype == dtype and extremes(values[:_TRIAL_VALUES])
    if seems_complete and (ends := extremes(values)):
        return [ValidValues(values, None, values.size, *ends)]
    kind, size = values.dtype.kind, values.itemsize
    bits = frozen(values.view(f"{'u' if kind in 'bu' else 'i'}{size}"))
    flip = np.iinfo(bits.dtype).max if kind == "f" else 0
    bias = 2**63 if values.dtype == np.uint64 else 0
    infinity = np.array(np.inf, values.dtype).view(bits.dtype).item() if kind == "f" else 0
    coding, kept = tuple(map(U64, (flip, bias, infinity))), _validity_words(valid, values.size)

    def work(groups: slice) -> tuple[int, Any, Any]:
        return _sift(bits[groups.start * _GROUP :], *coding, kept[groups])

    last = np.resize(bits[(kept.size - 1) * _GROUP :], _GROUP)
    found = threads.split(work, kept.size - 1, threads.worth(values.size))
    counts, lows, highs = zip(*found, _sift(frozen(last), *coding, kept[-1:]), strict=True)
    if not (count := sum(counts)):
        return []
    codes = np.array([min(lows), max(highs)])
    words = (codes ^ (codes >> 63) & flip).view(np.uint64) ^ bias
    with np.errstate(invalid="ignore"):
        least, greatest = words.astype(bits.dtype).view(values.dtype).astype(dtype).tolist()
    if count == values.size:
        return [ValidValues(values, None, count, least, greatest)]
    return [ValidValues(values, kept, count, least, greatest, scratch=kept.nbytes)]


@helper
def _nth_set_bit(word: U64, n: int) -> int:
    place = 0
    for width in (32, 16, 8, 4, 2, 1):
        below = count_ones(word >> U64(place) & (U64(1) << U64(width)) - U64(1))
        is_above = n >= below
        place, n = place + width * is_above, n - below * is_above
    return place


@kernel
def _choose(kept: HostArray, start: U64, salt: U64, bits: U64, first: U64, out: HostArray) -> None:
    """Find the positions of the picks. If `kept` is not empty, only its set bits are counted."""
    use_widest_vectors()
    for i in range(out.size):
        block = first + U64(i)
        offset = splitmix(salt, block) & (U64(1) << bits) - U64(1)
        out[i] = (block << bits | offset) - start
    group = before = 0
    for i in range(out.size if kept.size else 0):
        while before + count_ones(kept[group]) <= out[i]:
            before += count_ones(kept[group])
            group += 1
        out[i] = group * _GROUP + _nth_set_bit(kept[group], out[i] - before)


@kernel
def _read_in_place(values: HostArray, positions: HostArray) -> None:
    for i in range(positions.size):
        positions[i] = read_alone(values, positions[i])


def pick(
    source: ValidValues, start: int, salt: Word, bits: int, first: int, out: HostArray
) -> None:
    values, positions = frozen(source.values), out.view(np.int64)
    kept = frozen(np.empty(0, np.uint64) if source.kept is None else source.kept)

    def work(part: slice) -> None:
        _choose(kept, U64(start), salt, U64(bits), U64(first + part.start), positions[part])
        if values.dtype == out.dtype:
            _read_in_place(values.view(np.int64), positions[part])
        else:
            out[part] = values.take(positions[part])

    threads.split(work, out.size, threads.worth(out.size, threads.GRAIN // 4))
