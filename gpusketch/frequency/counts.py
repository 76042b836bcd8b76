"""The summary that `TopK` keeps: Misra and Gries's counters, with both bounds."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray, Number


class Counts(NamedTuple):
    """Bounds on the totals of some keys, in order of key. No other key's is above `floor`."""

    keys: HostArray
    lower: HostArray
    upper: HostArray
    floor: Number
    total: Number

    def plus(self, other: Counts, capacity: int) -> Counts:
        """Keep at most `capacity`, by raising the floor. That is Misra and Gries's decrement."""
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
        self, words: list[int], weights: list[int], capacity: int
    ) -> tuple[Counts, dict[int, int]]:
        """`plus` of one key after another, in far less time. Weights are integers.

        It also gives, for each key that it began to count, the update at which it last did so.
        """
        keys, floor = self.keys.tolist(), self.floor
        upper = dict(zip(keys, self.upper.tolist(), strict=True))
        unseen = dict(zip(keys, (self.upper - self.lower).tolist(), strict=True))
        # A scan of all the counters pays only where it drops many at once, as equal weights do.
        heap = None if max(weights) <= 1 else sorted(zip(upper.values(), upper, strict=True))
        began = {}
        for place, (word, weight) in enumerate(zip(words, weights, strict=True)):
            if word in upper:
                upper[word] += weight
            elif weight:
                upper[word], unseen[word], began[word] = floor + weight, floor, place
                if heap is not None:
                    heapq.heappush(heap, (floor + weight, word))
                    floor = _drop_lightest(upper, heap) if len(upper) > capacity else floor
                elif len(upper) > capacity:
                    floor = min(upper.values())
                    upper = {word: most for word, most in upper.items() if most > floor}
        kept = np.fromiter(upper, np.uint64, len(upper))
        highs = np.fromiter(upper.values(), np.int64, len(upper))
        lows = highs - np.fromiter(map(unseen.__getitem__, upper), np.int64, len(upper))
        order, total = np.argsort(kept), self.total + sum(weights)
        return Counts(kept[order], lows[order], highs[order], floor, total), began


def _drop_lightest(upper: dict[int, int], heap: list[tuple[int, int]]) -> int:
    """Drop every key that has the least bound, and return that. The heap's bounds may be stale."""
    floor = None
    while heap and (floor is None or heap[0][0] == floor):
        noted, word = heapq.heappop(heap)
        if upper[word] > noted:
            heapq.heappush(heap, (upper[word], word))
        else:
            floor = upper.pop(word)
    assert floor is not None
    return floor
