"""The base of the quantile sketches that keep some of their values."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import (
    INT64_MAX,
    Array,
    Backend,
    DType,
    HostArray,
    Number,
    ValidValues,
)
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.pipeline.values import value_chunks
from gpusketch.quantiles.queries import Distribution, QuantileSketch

if TYPE_CHECKING:
    from typing_extensions import Self


_RUN = 2**20
"""Values are sorted this many at a time, on every device, so that all give the same state."""


class Summary(ABC):
    """A sketch's state. It is copied and then changed, so a failure or Ctrl-C changes nothing."""

    def __init__(self, dtype: DType) -> None:
        self.dtype = dtype
        self.extremes = np.empty(0, dtype)
        """The least and the greatest value, once there is one."""

    @property
    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def copy(self) -> Self: ...

    @abstractmethod
    def points(self) -> tuple[HostArray, HostArray]:
        """Values, in any order, and how many items each stands for."""

    @abstractmethod
    def add_run(self, backend: Backend, run: Array) -> None:
        """Add values. It may sort `run` in place."""

    @abstractmethod
    def absorb(self, other: Self) -> None:
        """Merge in another summary, except for its extremes. Neither is empty."""

    @abstractmethod
    def arrays(self) -> dict[str, HostArray]:
        """The arrays to save, except for the extremes."""

    @abstractmethod
    def load(self, arrays: dict[str, HostArray]) -> None:
        """Undo `arrays`, or raise ValueError if no stream could have given them."""

    def widen(self, least: Number, greatest: Number) -> None:
        """Extend the extremes to include these values."""
        low, high = self.extremes.tolist() or (math.inf, -math.inf)
        if least <= low or greatest >= high:
            ends = np.array([min(low, least), max(high, greatest)], self.dtype)
            self.extremes = ends + 0  # adding 0 turns -0.0 into 0.0


class RunBuffer:
    """Gathers pieces of any length into runs of one length, and hands each to `take`."""

    def __init__(
        self, take: Callable[[Array], None], backend: Backend, dtype: DType, total_size: int
    ) -> None:
        self._take, self._backend = take, backend
        self._buffer, self._filled = backend.empty((min(total_size, _RUN),), dtype), 0

    def add(self, values: Array) -> None:
        while count := min(values.size, self._buffer.size - self._filled):
            self._backend.assign(self._buffer[self._filled :][:count], values[:count])
            values, self._filled = values[count:], self._filled + count
            if self._filled == self._buffer.size:
                self.flush()

    def flush(self) -> None:
        if self._filled:
            self._take(self._buffer[: self._filled])
            self._filled = 0


S = TypeVar("S", bound=Summary)


class SummarySketch(QuantileSketch, Generic[S]):
    """A quantile sketch whose state is a `Summary`."""

    _summary: S
    _cached_distribution: tuple[S, Distribution] | None = None
    """With the summary that it came from, which tells whether it is out of date."""

    def __init__(self, dtype: DType, *, seed: int, device: Device) -> None:
        """`dtype` is that of the values. A summary holds a time as its int64 ticks."""
        super().__init__(seed=seed, device=device)
        self._dtype = dtype
        self._summary = self._empty()

    @abstractmethod
    def _empty(self) -> S: ...

    @abstractmethod
    def _rank_error_in_items(self, summary: S, delta: float, all_quantiles: bool) -> float:
        """The result of `rank_error`, before it is divided by the count."""

    def _chunks(self, column: Column) -> Iterator[ValidValues]:
        return value_chunks(column, self._dtype, self._backend)

    def _summary_with(self, column: Column) -> S:
        """A new summary that also has the column's values."""
        backend, summary = self._backend, self._summary.copy()
        runs = RunBuffer(
            lambda run: summary.add_run(backend, run), backend, summary.dtype, column.size
        )
        for chunk in self._chunks(column):
            summary.widen(chunk.least, chunk.greatest)
            runs.add(chunk.values)
        runs.flush()
        return summary

    def _keep(self, summary: S) -> None:
        """Make `summary` the state, or raise if it is beyond the sketch's limits."""
        if summary.count > INT64_MAX:
            raise OverflowError("the count would overflow 2**63 - 1. The sketch is unchanged.")
        self._summary = summary

    def _add_batch(self, values: Any, weights: Any) -> None:
        if weights is None:
            self._add(as_column(values, self._backend, VALUE))
        else:
            self._add_weighted(values, weights)

    def _add_weighted(self, values: Any, weights: Any) -> None:
        raise TypeError(f"{self._kind} takes no weights. KLL and DDSketch do")

    def _add(self, column: Column) -> None:
        with self._lock:
            self._keep(self._summary_with(column))

    def _merge(self, other: Self) -> None:
        ours, theirs = self._summary, other._summary
        if ours.count and theirs.count:
            ours = ours.copy()
            ours.absorb(theirs)
            ours.widen(*theirs.extremes.tolist())
        self._keep(ours if ours.count else theirs)

    @property
    def count(self) -> int:
        """The exact number of values so far. A value with a weight counts that many times."""
        return self._summary.count

    def _extremes(self) -> HostArray:
        return self._summary.extremes

    def _rank_error_fraction(self, delta: float, all_quantiles: bool) -> float:
        summary = self._summary
        return min(
            self._rank_error_in_items(summary, delta, all_quantiles) / max(summary.count, 1), 1.0
        )

    def _distribution(self) -> Distribution:
        summary, cached = self._summary, self._cached_distribution
        if not summary.count:
            raise self._empty_error()
        if cached is None or cached[0] is not summary:
            items, weights = summary.points()
            order = np.argsort(items, kind="stable")
            items, counts = items[order], np.cumsum(weights[order])
            self._cached_distribution = cached = (
                summary,
                Distribution(items, items, counts, summary.extremes),
            )
        return cached[1]

    def _state(self) -> dict[str, Array]:
        summary = self._summary
        arrays = {**summary.arrays(), "extremes": summary.extremes}
        return {name: array.copy() for name, array in arrays.items()}

    def _load_summary(self, state: dict[str, HostArray]) -> S:
        summary = self._empty()
        summary.extremes = state["extremes"]
        summary.load(state)
        return summary

    def _restore(self, state: dict[str, Array]) -> None:
        self._summary = self._load_summary(state)

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        try:
            summary = self._load_summary(state)
            self.copy()._keep(summary)
        except (ValueError, OverflowError) as error:
            return str(error)
        ends = summary.extremes
        if ends.size != (2 if summary.count else 0):
            return "its extremes do not match its count"
        if not ends.size:
            return None
        if self._dtype.kind in "Mm" and np.isnat(ends.view(self._dtype)).any():
            return "its least value is NaT"
        items, _ = summary.points()
        are_inside = (ends[0] <= items) & (items <= ends[1])
        return None if are_inside.all() else "a value is beyond its extremes"


def split(array: HostArray, sizes: HostArray) -> list[HostArray]:
    """Cut a saved array into its parts."""
    if sum(sizes.tolist()) != array.size:
        raise ValueError("its sizes do not add up")
    return np.split(array, np.cumsum(sizes, dtype=np.int64))[:-1]
