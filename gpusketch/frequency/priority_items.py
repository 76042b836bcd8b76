"""The summary that `PrioritySample` keeps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray


class Items(NamedTuple):
    """The updates whose priorities are above `threshold`, by falling priority."""

    keys: HostArray
    weights: HostArray
    priorities: HostArray
    copies: HostArray
    """How many equal updates have this priority. Merging a sketch with its copy doubles it."""
    labels: HostArray
    """Each key's label or None. While a batch is read, a new item has its position instead."""
    threshold: float

    @classmethod
    def of(
        cls, keys: HostArray, weights: HostArray, priorities: HostArray, labels: HostArray
    ) -> Items:
        """Items for new updates, which may be in any order."""
        return cls(keys, weights, priorities, np.ones(keys.size), labels.astype(object), 0.0)

    def plus(self, other: Items, k: int) -> Items:
        """Merge, and keep the k of highest priority. The next priority is the new threshold."""
        columns = [np.concatenate(pair) for pair in zip(self[:5], other[:5], strict=True)]
        threshold = max(self.threshold, other.threshold)
        keys, weights, priorities, copies, labels = columns
        order = np.argsort(-priorities)
        if not np.diff(priorities[order]).all():  # only ties need the slower, full sort
            order = np.lexsort((weights, keys, -priorities))
        order = order[priorities[order] > threshold]
        # Equal updates of equal priority become one item, with the sum of their copies.
        is_new = np.arange(order.size) == 0
        for column in (keys, weights, priorities):
            is_new[1:] |= column[order[1:]] != column[order[:-1]]
        firsts = order[is_new]
        copies = np.bincount(np.cumsum(is_new) - 1, copies[order]).astype(np.float64)
        if firsts.size > k:
            threshold = priorities[firsts[k]].item()
            firsts = firsts[priorities[firsts] > threshold]
        kept = keys[firsts], weights[firsts], priorities[firsts], copies[: firsts.size]
        return Items(*kept, labels[firsts], threshold)

    def adjusted(self) -> HostArray:
        """Each weight, divided by the probability that its update would pass the threshold."""
        return self.copies * np.maximum(self.weights, self.threshold)
