"""The stack of compactors that KLL and MRL share.

An item at level h stands for 2^h. Compacting a level sorts it, and moves every other item up. That
changes any rank by 0 or 2^h: upward if the first item is kept, and downward if the second is. An
odd item left over stays behind, so the weights always add up to the count.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Keys
from gpusketch.core import checks
from gpusketch.core.seeded import Layout
from gpusketch.quantiles.base import Summary, split

if TYPE_CHECKING:
    from typing_extensions import Self


VALUE_TYPES = ("float64", "int64")
MAX_K = 2**26


def taken(backend: Backend, run: Array, places: Any) -> HostArray:
    """A few values of an array on the device."""
    codes = backend.upload(np.asarray(places, np.int64))
    return backend.download(backend.look_up(Keys(run.view(np.uint64)), codes).values).view(
        run.dtype
    )


class Compactors(Summary):
    def __init__(self, k: int, dtype: DType) -> None:
        super().__init__(dtype)
        self.k = k
        self.levels: list[HostArray] = []
        """Each is sorted, and is replaced but never changed."""

    @abstractmethod
    def _next_to_compact(self) -> int | None:
        """A level, unless there is room for all the items. A level of k may always be compacted."""

    @abstractmethod
    def _coin(self, level: int) -> int:
        """0 to keep the first item of each pair, or 1 for the second. It notes the error."""

    def _notice(self, sample: Callable[[], HostArray]) -> None:
        """A chance to see some of a run's values before it is compacted."""

    @property
    def count(self) -> int:
        return sum(items.size << level for level, items in enumerate(self.levels))

    def copy(self) -> Self:
        result = copy.copy(self)
        result.levels = list(self.levels)
        return result

    def points(self) -> tuple[HostArray, HostArray]:
        weights = np.repeat(1 << np.arange(len(self.levels)), [items.size for items in self.levels])
        return np.concatenate(self.levels), weights

    def add_run(self, backend: Backend, run: Array, level: int) -> None:
        if run.size <= 4 * self.k:
            items = np.sort(backend.download(run))
            self._notice(lambda: items)
            self._insert(level, items)
        else:
            backend.sort(run)
            self._notice(lambda: taken(backend, run, np.arange(32) * (run.size - 1) // 31))
            self._add_sorted(backend, run, level)
        self._settle()

    def _add_sorted(self, backend: Backend, run: Array, level: int) -> None:
        """Compacting keeps a run sorted, so work out which places survive, and read just those."""
        places, left_over = range(run.size), {}
        while len(places) > 4 * self.k:
            if len(places) % 2:
                places, left_over[level] = places[:-1], places[-1]
            places, level = places[self._coin(level) :: 2], level + 1
        wanted = np.append(np.arange(places.start, places.stop, places.step), [*left_over.values()])
        items = taken(backend, run, wanted)
        self._insert(level, items[: len(places)])
        for lower, item in zip(left_over, items[len(places) :, None], strict=True):
            self._insert(lower, item)

    def absorb(self, other: Self) -> None:
        for level, items in enumerate(other.levels):
            self._insert(level, items)
        self._settle()

    def _insert(self, level: int, items: HostArray) -> None:
        self.levels += [items[:0]] * (level + 1 - len(self.levels))
        self.levels[level] = np.sort(np.concatenate([self.levels[level], items + 0]))  # no -0.0

    def _settle(self) -> None:
        while (level := self._next_to_compact()) is not None:
            items = self.levels[level]
            paired, self.levels[level] = items[: items.size & -2], items[items.size & -2 :]
            self._insert(level + 1, paired[self._coin(level) :: 2])

    def arrays(self) -> dict[str, HostArray]:
        sizes = np.array([items.size for items in self.levels], np.uint32)
        return {"items": np.concatenate([np.empty(0, self.dtype), *self.levels]), "sizes": sizes}

    def load(self, arrays: dict[str, HostArray]) -> None:
        self.levels = split(arrays["items"], arrays["sizes"])
        if len(self.levels) > 63 or not all(
            (items[1:] >= items[:-1]).all() for items in self.levels
        ):
            raise ValueError("its levels are too many, or out of order")

    @staticmethod
    def layout(dtype: Any) -> Layout:
        values = (None,), checks.number_type(dtype, VALUE_TYPES)
        return {"items": values, "extremes": values, "sizes": ((None,), np.dtype(np.uint32))}
