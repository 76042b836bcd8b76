"""The summary that `TopK` keeps: Misra and Gries's counters, with both bounds."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray, Number


class Counts(NamedTuple):
    """Bounds on the totals of the counted keys, sorted by key.

    No other key's total is above `floor`. `total` is the weight of the whole stream.
    """

    keys: HostArray
    lower: HostArray
    upper: HostArray
    floor: Number
    total: Number

    def frequent_keys(self) -> HostArray | None:
        """The keys by rising weight, or None if they have had less than half of the total.

        With half or more, they are likely to be frequent in the next batch too.
        """
        if not self.total or self.lower.sum() < self.total / 2:
            return None
        return self.keys[np.argsort(self.lower)]

    def plus(self, other: Counts, capacity: int) -> Counts:
        """Merge two summaries, raising the floor until at most `capacity` keys are left.

        That is Misra and Gries's decrement.
        """
        keys, places = np.unique(np.append(self.keys, other.keys), return_inverse=True)
        lower, upper = np.zeros((2, keys.size), self.lower.dtype)
        for counts, where in zip((self, other), np.split(places, [self.keys.size]), strict=True):
            lower[where] += counts.lower
            most = np.full_like(upper, counts.floor)
            most[where] = counts.upper
            upper += most
        floor = self.floor + other.floor
        if keys.size > capacity:
            floor = np.partition(upper, -capacity - 1)[-capacity - 1].item()
            keys, lower, upper = (array[upper > floor] for array in (keys, lower, upper))
        return Counts(keys, lower, upper, floor, self.total + other.total)

    def plus_each(
        self, words: HostArray, weights: HostArray, capacity: int
    ) -> tuple[Counts, dict[int, int]]:
        """Add updates with int64 weights, as `plus` would one at a time, but far faster.

        The second result maps each newly counted key to the position of the update that entered it.
        """
        keys, numbers = np.unique(np.append(self.keys, words), return_inverse=True)
        held, updates = np.split(numbers, [self.keys.size])
        bounds = np.zeros((2, keys.size), np.int64)
        bounds[:, held] = self.upper, self.upper - self.lower
        # A key is counted while its upper bound is not 0. Its slack is upper minus lower.
        upper, slack = bounds.tolist()
        counted, entered_at, floor = held.tolist(), [-1] * keys.size, int(self.floor)
        # With unit weights many keys tie for the least bound, and one scan drops them all. With
        # other weights they drop one at a time, and a heap is faster.
        heap = None if weights.max() <= 1 else sorted((upper[key], key) for key in counted)
        for place, (key, weight) in enumerate(zip(updates.tolist(), weights.tolist(), strict=True)):
            if upper[key]:
                upper[key] += weight
            elif weight:
                upper[key], slack[key], entered_at[key] = floor + weight, floor, place
                if heap is not None:
                    heapq.heappush(heap, (upper[key], key))
                    floor = _drop_by_heap(upper, heap) if len(heap) > capacity else floor
                    continue
                counted.append(key)
                if len(counted) > capacity:
                    floor, counted = _drop_by_scan(upper, counted)
        kept = np.sort(np.array(counted if heap is None else [key for _, key in heap], np.intp))
        highs, gaps, places = (
            np.array([each[key] for key in kept.tolist()], np.int64)
            for each in (upper, slack, entered_at)
        )
        new = dict(zip(keys[kept[places >= 0]].tolist(), places[places >= 0].tolist(), strict=True))
        return Counts(keys[kept], highs - gaps, highs, floor, self.total + int(weights.sum())), new


def _drop_by_scan(upper: list[int], counted: list[int]) -> tuple[int, list[int]]:
    """Drop every key that has the least upper bound. Return that bound, and the keys left."""
    floor, left = min(map(upper.__getitem__, counted)), []
    for key in counted:
        if upper[key] > floor:
            left.append(key)
        else:
            upper[key] = 0
    return floor, left


def _drop_by_heap(upper: list[int], heap: list[tuple[int, int]]) -> int:
    """Drop every key that has the least upper bound, and return that bound.

    The heap has (bound, key) for each counted key, where the bound may since have risen.
    """
    floor = 0
    while heap and floor in (0, heap[0][0]):
        heap_bound, key = heapq.heappop(heap)
        if upper[key] > heap_bound:
            heapq.heappush(heap, (upper[key], key))
        else:
            floor, upper[key] = heap_bound, 0
    return floor
