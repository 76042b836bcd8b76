"""HyperLogLog and KMV for each group."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.interface import PRIME, Backend, HostArray
from gpusketch.backends.interface.groups import RANK_BITS, Coding, Records
from gpusketch.backends.numpy.records import reduce_groups
from gpusketch.core import checks
from gpusketch.counting import register_statistics as statistics
from gpusketch.grouping import segments
from gpusketch.grouping.store import Store

_RANKS = 2**RANK_BITS
_EXACT_INTERVALS = 33


def bounds_by_limit(limits: HostArray, exact: Callable[[int], tuple[float, float]]) -> HostArray:
    """Bounds for samples of one size, from the limit that each sample's hashes are below.

    `exact` is slow, and its intervals widen smoothly with the count. So it is called for only a few
    limits, and each other interval is scaled from the one with the next larger count.
    """
    nodes = np.unique(limits)
    nodes = np.unique(nodes[np.linspace(0, nodes.size - 1, _EXACT_INTERVALS).round().astype(int)])
    places = nodes.searchsorted(limits, "right") - 1
    ratios = (nodes[places] / limits)[:, None]
    slack = np.array([-1, 1]) * (ratios != 1)  # exact bounds are rounded to whole numbers
    return np.array(list(map(exact, nodes.tolist())))[places] * ratios + slack


class DistinctStore(Store):
    @abstractmethod
    def estimate(self) -> HostArray: ...

    @abstractmethod
    def bounds(self, confidence: float, **options: Any) -> HostArray: ...

    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        lower, upper = self.bounds(confidence).T
        return {"estimate": self.estimate(), "lower": lower, "upper": upper}


class RegisterStore(DistinctStore):
    """A record is a register that is not zero."""

    def __init__(self, template: Any, backend: Backend) -> None:
        self.coding = self._coding_of(template)
        super().__init__(template, backend)

    @staticmethod
    def _coding_of(template: Any) -> Coding:
        words = template._multiplier, template._offset, np.uint64(0)
        return Coding("register", template.precision, words)

    def _collected(self) -> Records:
        return self.backend.collect(self.records, self.pending, RANK_BITS)

    def state_of(self, number: int) -> dict[str, HostArray]:
        items = self.on_host(slice(number, number + 1)).items
        registers = np.zeros(2**self.coding.bits, np.uint8)
        registers[items >> RANK_BITS] = items % _RANKS
        return {"registers": registers}

    def _top_rank(self) -> int:
        return 65 - self.coding.bits

    def _rank_sums(self, top: int) -> HostArray:
        """For each group: the sum of 2^-rank over ranks below `top`, and how many equal `top`."""

        def of_slab(records: Records) -> HostArray:
            starts, ranks = records.starts, records.items % _RANKS
            terms = (0.5 ** np.arange(_RANKS) * (np.arange(_RANKS) < top))[ranks], ranks == top
            return np.column_stack([reduce_groups(np.add, starts, t.astype(float)) for t in terms])

        found = self.backend.rank_sums(self.records, top)
        return segments.in_slabs(self.on_host(), of_slab) if found is None else found

    def estimate(self) -> HostArray:
        sums, full = self._rank_sums(top := self._top_rank()).T
        occupied = np.diff(self.records.starts)
        return statistics.estimates(2**self.coding.bits, top, occupied, full, sums)

    def bounds(self, confidence: float) -> HostArray:  # type: ignore[override]
        m, delta = 2**self.coding.bits, checks.failure_probability(confidence)
        return statistics.bounds_of_many(m, np.diff(self.records.starts), self.estimate(), delta)

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        registers, ranks = np.divmod(records.items, _RANKS)
        in_range = (
            (registers < 2**self.coding.bits) & (ranks > 0) & (ranks <= 65 - self.coding.bits)
        )
        return bool(in_range.all()) and segments.rise_within_groups(records.starts, registers)


class HashStore(DistinctStore):
    """A group has its k smallest hashes. If it has that many, the last is the limit."""

    def __init__(self, template: Any, backend: Backend) -> None:
        self.coding = Coding("hash", 0, tuple(template._words))
        super().__init__(template, backend)

    def _collected(self) -> Records:
        return self.backend.collect(self.records, self.pending, 0, self.template.k)

    def state_of(self, number: int) -> dict[str, HostArray]:
        hashes, k = self.on_host(slice(number, number + 1)).items, self.template.k
        limit = hashes[-1] if hashes.size == k else 2**61
        return {"hashes": hashes[: k - 1].copy(), "limit": np.array([limit], np.uint64)}

    def _limits(self) -> tuple[HostArray, HostArray]:
        """Which groups are full, and their limits."""
        is_full = np.diff(self.records.starts) == self.template.k
        return is_full, self.items_at(self.records.starts[1:][is_full] - 1)

    def estimate(self) -> HostArray:
        counts, (is_full, limits) = np.diff(self.records.starts).astype(float), self._limits()
        counts[is_full] = (self.template.k - 1) * 2.0**61 / limits
        return counts

    def bounds(self, confidence: float, *, proven: bool = False) -> HostArray:  # type: ignore[override]
        self.template.bounds(confidence, proven=proven)  # checks the arguments
        estimates, (is_full, limits) = self.estimate(), self._limits()
        bounds, k = np.repeat(estimates[:, None], 2, 1), self.template.k
        if not limits.size:
            return bounds
        exact = functools.partial(
            self.template._bounds, k - 1, confidence=confidence, proven=proven
        )
        bounds[is_full] = np.maximum(bounds_by_limit(limits, exact), k - 1)
        return bounds

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        most = np.diff(records.starts).max(initial=0)
        return bool(most <= self.template.k and records.items.max(initial=0) < PRIME)
