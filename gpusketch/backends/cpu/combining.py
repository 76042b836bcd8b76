"""Finds equal keys: to add up their weights, exactly or roughly, or to say where they are."""

from __future__ import annotations

import threading

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import trailing_zeros
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel, presence
from gpusketch.backends.interface import GAMMA, ORDERED_KEYS, DType, HostArray, Keys, Number
from gpusketch.backends.numpy.inputs import PART_KEYS, each_weight

_CACHE_BITS = 13
_TRIAL_KEYS = 2**15
_LARGEST_REUSED = 2**20

_thread_state = threading.local()


def scratch(size: int, dtype: DType) -> tuple[HostArray, HostArray]:
    """Buffers for keys and weights. They are reused, as fresh pages cost more than the work."""
    room = getattr(_thread_state, "room", None)
    if room is None or room.shape[1] < size:
        room = np.empty((2, size), np.uint64)
        if size <= _LARGEST_REUSED:
            _thread_state.room = room
    return room[0, :size], room[1, :size].view(dtype)


def _amounts(keys: Keys, weights: HostArray | Number) -> HostArray:
    """A weight for each key, or a single one for all."""
    is_single = keys.present is None and not isinstance(weights, np.ndarray)
    return frozen(np.array([weights]) if is_single else each_weight(keys, weights))


def _cut(amounts: HostArray, some: slice) -> HostArray:
    return amounts if amounts.size == 1 else amounts[some]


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
    count, step = U64(0), weights.size == keys.size
    for i in range(keys.size):
        key = keys[i]
        slot = (key * U64(GAMMA)) >> U64(64 - _CACHE_BITS)
        old, total = cached[slot], sums[slot]
        kept[count], totals[count] = old, total
        count += U64((old != key) & (total != 0))
        cached[slot], sums[slot] = key, weights[i * step] + total * (old == key)
    for slot in range(sums.size):
        if sums[slot] != 0:
            kept[count], totals[count] = cached[slot], sums[slot]
            count += U64(1)
    return int(count)


def thin(keys: Keys, weights: HostArray | Number) -> tuple[Keys, HostArray | Number]:
    if keys.values.size < ORDERED_KEYS:
        return keys, weights
    values, amounts = frozen(keys.values), _amounts(keys, weights)
    room = scratch(values.size, amounts.dtype)

    def work(part: slice) -> tuple[HostArray, HostArray]:
        cache = np.zeros(2**_CACHE_BITS, np.uint64), np.zeros(2**_CACHE_BITS, amounts.dtype)
        kept, totals = (array[part] for array in room)
        count = _thin(values[part], _cut(amounts, part), *cache, kept, totals)
        return kept[:count], totals[:count]

    if not 0 < work(slice(_TRIAL_KEYS))[0].size < 0.7 * _TRIAL_KEYS:
        return keys, weights
    kept, totals = map(np.concatenate, zip(*threads.split(work, values.size), strict=True))
    return (Keys(kept), totals) if kept.size else (keys, weights)


@helper
def _part_of(key: U64, parts: int) -> U64:
    """A key's part, from the low half of its mixed bits. The high half picks its slot."""
    return ((mix(key) & U64(2**32 - 1)) * U64(parts)) >> U64(32)


@kernel
def _count_parts(keys: HostArray, counts: HostArray) -> None:
    for key in keys:
        counts[_part_of(key, counts.size)] += 1


@kernel
def _partition(
    keys: HostArray, weights: HostArray, places: HostArray, parted: HostArray, amounts: HostArray
) -> None:
    step = weights.size == keys.size
    for i in range(keys.size):
        part = _part_of(keys[i], places.size)
        parted[places[part]], amounts[places[part]] = keys[i], weights[i * step]
        places[part] += 1


@kernel
def _combine(keys: HostArray, totals: HostArray, bounds: HostArray, slots: HostArray) -> int:
    """Combine equal keys within each part, in place. Returns where the remaining keys end.

    `slots` is a hash table. A used slot holds its key's index plus 1.
    """
    shift, mask, kept = U64(64) - trailing_zeros(U64(slots.size)), U64(slots.size - 1), bounds[0]
    for part in range(bounds.size - 1):
        slots[:], count = 0, kept
        for i in range(bounds[part], bounds[part + 1]):
            key, weight = keys[i], totals[i]
            slot = mix(key) >> shift
            while slots[slot] and keys[slots[slot] - U64(1)] != key:
                slot = (slot + U64(1)) & mask
            if slots[slot]:
                totals[slots[slot] - U64(1)] += weight
            else:
                keys[count], totals[count], slots[slot] = key, weight, count + 1
                count += 1
        for i in range(kept, count):
            keys[kept], totals[kept] = keys[i], totals[i]
            kept += totals[i] != 0
    return kept


def combine(keys: Keys, weights: HostArray | Number) -> tuple[HostArray, HostArray]:
    """Deal the keys into parts whose hash tables fit in the cache, and combine each part."""
    keys, weights = thin(keys, weights)
    values, amounts, n = frozen(keys.values), _amounts(keys, weights), keys.values.size
    (parted, totals), parts = scratch(n, amounts.dtype), -(-n // PART_KEYS)
    workers = threads.worth(n, threads.GRAIN // 4)

    def count(some: slice) -> tuple[int, HostArray]:
        _count_parts(values[some], counts := np.zeros(parts, np.int64))
        return some.start, counts

    starts, counted = zip(*threads.split(count, n, workers), strict=True)
    sizes = np.array(counted).T  # a part holds each thread's keys in turn, so their order is kept
    places = dict(
        zip(starts, (np.cumsum(sizes).reshape(sizes.shape) - sizes).T.copy(), strict=True)
    )
    bounds = np.append(places[0], n)

    def deal(some: slice) -> None:
        _partition(values[some], _cut(amounts, some), places[some.start], parted, totals)

    def work(some: slice) -> slice:
        ours = bounds[some.start : some.stop + 1]
        slots = np.empty(2 << int(np.diff(ours).max()).bit_length(), np.uint32)
        return slice(ours[0], _combine(parted, totals, ours, slots))

    threads.split(deal, n, workers)
    kept = threads.split(work, parts, min(parts, workers))
    return np.concatenate([parted[each] for each in kept]), np.concatenate(
        [totals[each] for each in kept]
    )


@kernel
def _first_positions(
    keys: HostArray, present: HostArray, wanted: HostArray, pending: HostArray, out: HostArray
) -> None:
    """Scan the keys until every wanted one has been seen.

    `pending` counts, for each hash bucket, the wanted keys that have yet to be seen. Most buckets
    have none, so most keys need no search.
    """
    shift = U64(64) - trailing_zeros(U64(pending.size))
    for key in wanted:
        pending[(key * U64(GAMMA)) >> shift] += 1
    left = wanted.size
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
                left -= 1
                if not left:
                    return


def first_positions(keys: Keys, wanted: HostArray) -> HostArray:
    pending = np.zeros(16 << wanted.size.bit_length(), np.uint32)
    out = np.full(wanted.size, keys.values.size)
    _first_positions(frozen(keys.values), presence(keys.present), frozen(wanted), pending, out)
    return out
