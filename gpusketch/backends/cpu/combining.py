"""Finds equal keys: to add up their weights, exactly or roughly, or to say where they are."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import prefetch, trailing_zeros
from gpusketch.backends.cpu.jit import U64, frozen, kernel, presence
from gpusketch.backends.interface import HostArray, Keys, Number
from gpusketch.backends.numpy.inputs import each_weight
from gpusketch.backends.numpy.random_matrix import GAMMA

_AHEAD = 16
_CACHE_BITS = 13
_TRIAL = 2**15


@kernel
def _thin(
    keys: HostArray,
    weights: HostArray,
    cached: HostArray,
    sums: HostArray,
    kept: HostArray,
    totals: HostArray,
) -> int:
    """Pass the keys through a direct-mapped cache, and keep what it evicts. There is no branch."""
    count = U64(0)
    for i in range(keys.size):
        key = keys[i]
        slot = (key * U64(GAMMA)) >> U64(64 - _CACHE_BITS)
        old, total = cached[slot], sums[slot]
        kept[count], totals[count] = old, total
        count += U64((old != key) & (total != 0))
        cached[slot], sums[slot] = key, weights[i] + total * (old == key)
    for slot in range(sums.size):
        if sums[slot] != 0:
            kept[count], totals[count] = cached[slot], sums[slot]
            count += U64(1)
    return int(count)


def thin(keys: Keys, weights: HostArray | Number) -> tuple[Keys, HostArray | Number]:
    if keys.values.size < 4 * _TRIAL:
        return keys, weights
    values, amounts = frozen(keys.values), frozen(each_weight(keys, weights))

    def work(part: slice) -> tuple[HostArray, HostArray]:
        cache = np.zeros(2**_CACHE_BITS, np.uint64), np.zeros(2**_CACHE_BITS, amounts.dtype)
        kept, totals = np.empty_like(values[part]), np.empty_like(amounts[part])
        count = _thin(values[part], amounts[part], *cache, kept, totals)
        return kept[:count], totals[:count]

    if not 0 < work(slice(_TRIAL))[0].size < 0.7 * _TRIAL:
        return keys, weights
    kept, totals = map(np.concatenate, zip(*threads.split(work, values.size), strict=True))
    return (Keys(kept), totals) if kept.size else (keys, weights)


@kernel
def _combine(
    keys: HostArray, weights: HostArray, slots: HostArray, distinct: HostArray, totals: HostArray
) -> int:
    """A slot holds one more than its key's place in `distinct`. Returns how many keys are kept."""
    shift, mask, count = U64(64) - trailing_zeros(U64(slots.size)), U64(slots.size - 1), 0
    for i in range(keys.size):
        prefetch(slots, np.int64(mix(keys[min(i + _AHEAD, keys.size - 1)]) >> shift))
        slot = mix(keys[i]) >> shift
        while slots[slot] and distinct[slots[slot] - U64(1)] != keys[i]:
            slot = (slot + U64(1)) & mask
        if slots[slot]:
            totals[slots[slot] - U64(1)] += weights[i]
        else:
            distinct[count], totals[count], slots[slot] = keys[i], weights[i], count + 1
            count += 1
    kept = 0
    for i in range(count):
        distinct[kept], totals[kept] = distinct[i], totals[i]
        kept += totals[i] != 0
    return kept


def combine(keys: Keys, weights: HostArray | Number) -> tuple[HostArray, HostArray]:
    keys, weights = thin(keys, weights)
    amounts = each_weight(keys, weights)
    slots = np.zeros(2 << (amounts.size - 1).bit_length(), np.uint32)
    distinct, totals = np.empty(amounts.size, np.uint64), np.empty_like(amounts)
    kept = _combine(frozen(keys.values), frozen(amounts), slots, distinct, totals)
    return distinct[:kept], totals[:kept]


@kernel
def _first_positions(
    keys: HostArray, present: HostArray, wanted: HostArray, pending: HostArray, out: HostArray
) -> None:
    """`pending` counts the wanted keys of each bucket that have yet to come. Most have none."""
    shift = U64(64) - trailing_zeros(U64(pending.size))
    for key in wanted:
        pending[(key * U64(GAMMA)) >> shift] += 1
    for i in range(keys.size):
        bucket = (keys[i] * U64(GAMMA)) >> shift
        if pending[bucket] and (present.size == 0 or present[i]):
            low, high = 0, wanted.size - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if wanted[middle] < keys[i] else (low, middle)
            if wanted[low] == keys[i] and out[low] > i:
                out[low] = i
                pending[bucket] -= 1


def first_positions(keys: Keys, wanted: HostArray) -> HostArray:
    pending = np.zeros(16 << wanted.size.bit_length(), np.uint32)
    out = np.full(wanted.size, keys.values.size)
    _first_positions(frozen(keys.values), presence(keys.present), frozen(wanted), pending, out)
    return out
