"""The state of a DDSketch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.quantiles.residues import are_residues


class BucketCounts(NamedTuple):
    """The buckets in use, and the total weight of each."""

    buckets: HostArray
    """int32, and rising."""
    totals: HostArray
    """No total is zero."""
    deleted: float = 0.0
    """The magnitude of the float weights that were deleted since it was last empty."""

    def plus(self, other: BucketCounts) -> BucketCounts:
        buckets, places = np.unique(np.append(self.buckets, other.buckets), return_inverse=True)
        totals = np.zeros(buckets.size, self.totals.dtype)
        totals[places[: self.buckets.size]] = self.totals
        totals[places[self.buckets.size :]] += other.totals
        return BucketCounts(buckets[totals != 0], totals[totals != 0], self.deleted + other.deleted)

    def without_residues(self) -> BucketCounts:
        if not self.deleted:
            return self
        is_kept = ~are_residues(self.totals, self.deleted)
        return BucketCounts(
            self.buckets[is_kept], self.totals[is_kept], self.deleted * bool(is_kept.any())
        )
