"""The stack of compactors that KLL and MRL share.

An item at level h stands for 2^h. Compacting a level sorts it, and moves every other item up. That
changes any rank by 0 or 2^h: upward if the first item is kept, and downward if the second is. An
odd item left over stays behind, so the weights always add up to the count.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Keys
from gpusketch.core import checks
from gpusketch.core.inputs.numbers import storage_type
from gpusketch.core.seeded import Layout
from gpusketch.quantiles.base import Summary, split

if TYPE_CHECKING:
    from typing_extensions import Self


MAX_K = 2**26


class Survivors(NamedTuple):
    """What compacting leaves of a run, while it is still on the device."""

    items: Array
    levels: list[tuple[int, int]]
    """Pairs of a level and the number of items that go there, in the order of the items."""


def _gather(backend: Backend, run: Array, places: range, others: list[int]) -> Array:
    """A new array of the values of `run` at `places`, followed by those at `others`."""
    if backend.on_host:
        return np.concatenate([run[places.start : places.stop : places.step], run[others]])
    codes = np.append(np.arange(places.start, places.stop, places.step), np.array(others, np.int64))
    return backend.look_up(Keys(run.view(np.uint64)), backend.upload(codes)).values.view(run.dtype)


class Compactors(Summary):
    """Levels of sorted items. A subclass decides when to compact, and which half to keep."""

    def __init__(self, k: int, dtype: DType) -> None:
        super().__init__(storage_type(dtype))
        self.k = k
        self.levels: list[HostArray] = []
        """Each is sorted, and is replaced but never changed."""

    @abstractmethod
    def _next_to_compact(self) -> int | None:
        """The level to compact, or None if all the items fit. A level of k items may be chosen."""

    @abstractmethod
    def _room(self) -> int:
        """How many more values from short batches will trigger the next compaction."""

    @abstractmethod
    def _coin(self, level: int, is_brief: bool = False) -> int:
        """0 to keep the first item of each pair, or 1 for the second. It records the error."""

    def _observe_brief(self, values: HostArray) -> None:
        """Called with the values of short batches. Its effect must not depend on their grouping."""

    @property
    def count(self) -> int:
        return sum(items.size << level for level, items in enumerate(self.levels))

    def copy(self) -> Self:
        result = object.__new__(type(self))
        result.__dict__.update(self.__dict__, levels=list(self.levels))
        return result

    def points(self) -> tuple[HostArray, HostArray]:
        weights = np.repeat(1 << np.arange(len(self.levels)), [items.size for items in self.levels])
        return np.concatenate(self.levels), weights

    def add_run(self, backend: Backend, run: Array) -> None:
        self.add_survivors(backend, [self.compacted(backend, run, 0)])

    def compacted(self, backend: Backend, run: Array, level: int) -> Survivors:
        """Sort in place a run whose values each stand for 2^level, and compact it to 4·k at most.

        Compacting keeps a run sorted, so this only works out which places survive.
        """
        backend.sort(run)
        places, left_over = range(run.size), {}
        while len(places) > 4 * self.k:
            if len(places) % 2:
                places, left_over[level] = places[:-1], places[-1]
            places, level = places[self._coin(level) :: 2], level + 1
        levels = [(level, len(places)), *((lower, 1) for lower in left_over)]
        return Survivors(_gather(backend, run, places, [*left_over.values()]), levels)

    def add_survivors(self, backend: Backend, runs: list[Survivors]) -> None:
        """Add the survivors of several runs, with a single download from the device."""
        items = backend.download(backend.joined([run.items for run in runs]))
        for run in runs:
            for level, count in run.levels:
                self._insert(level, items[:count] + 0)  # a copy, with 0.0 for -0.0
                items = items[count:]
            self._compact_until_it_fits()

    def add_small_batches(self, backend: Backend, values: HostArray, ends: HostArray) -> None:
        """Add short batches, each sorted, which end at `ends`. None is empty or holds -0.0.

        The result does not depend on how many batches come in one call.
        """
        start = 0
        while start < values.size:
            full = start + max(self._room(), 1)
            stop = int(ends[min(int(np.searchsorted(ends, full)), ends.size - 1)])
            self._observe_brief(values[start:stop])
            self._insert(0, np.sort(values[start:stop]))
            if stop >= full:
                self._compact_until_it_fits(is_brief=True)
            start = stop

    def absorb(self, other: Self) -> None:
        for level, items in enumerate(other.levels):
            self._insert(level, items)
        self._compact_until_it_fits()

    def _insert(self, level: int, items: HostArray) -> None:
        """`items` are sorted, and nothing else will change them."""
        levels = self.levels
        while len(levels) <= level:
            levels.append(np.empty(0, self.dtype))
        if len(levels[level]):
            items = np.concatenate((levels[level], items))
            items.sort()
        levels[level] = items

    def _compact_until_it_fits(self, is_brief: bool = False) -> None:
        """The loop ends, since each compaction drops at least one item."""
        while (level := self._next_to_compact()) is not None:
            self.compact(level, is_brief)

    def compact(self, level: int, is_brief: bool = False) -> None:
        """Move one item of each pair up a level, and drop the other."""
        items = self.levels[level]
        paired = len(items) - len(items) % 2
        self.levels[level] = items[paired:].copy()
        self._insert(level + 1, items[self._coin(level, is_brief) : paired : 2])

    def arrays(self) -> dict[str, HostArray]:
        sizes = np.array([items.size for items in self.levels], np.uint32)
        return {"items": np.concatenate([np.empty(0, self.dtype), *self.levels]), "sizes": sizes}

    def load(self, arrays: dict[str, HostArray]) -> None:
        self.levels = split(arrays["items"], arrays["sizes"])
        are_sorted = all((items[1:] >= items[:-1]).all() for items in self.levels)
        if len(self.levels) > 63 or not are_sorted:
            raise ValueError("its levels are too many, or out of order")

    @staticmethod
    def layout(dtype: Any) -> Layout:
        values = (None,), storage_type(checks.value_type(dtype))
        return {"items": values, "extremes": values, "sizes": ((None,), np.dtype(np.uint32))}
