"""The base of KLL and MRL, which buffer single values and short batches, and add many at once."""

from __future__ import annotations

import itertools
from typing import Any, TypeVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, DType, HostArray
from gpusketch.core import checks
from gpusketch.core.inputs.column import Column
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import SMALL_BATCH
from gpusketch.quantiles.base import SummarySketch
from gpusketch.quantiles.compactors import Compactors

S = TypeVar("S", bound=Compactors)

_BACKLOG_VALUES = 2**15


class CompactorSketch(SummarySketch[S]):
    """Its backlog holds single numbers, and batches as sorted arrays of the summary's type."""

    _summary = backlog.FlushedAttribute[S]()

    def __init__(self, dtype: Any, *, seed: int, device: Device) -> None:
        dtype = checks.value_type(dtype)
        self._backlog = backlog.Backlog(backlog.value_checks(dtype))
        super().__init__(dtype, seed=seed, device=device)

    @property
    def dtype(self) -> DType:
        """The type of the values and of the answers."""
        return self._dtype

    def _add_batch(self, values: Any, weights: Any) -> None:
        is_short_array = (
            type(values) is np.ndarray and values.ndim == 1 and values.size <= SMALL_BATCH
        )
        has_own_type = is_short_array and values.dtype == self._dtype and values.dtype.kind in "fi"
        if has_own_type and weights is None:  # such values need no checks and no conversion
            ordered = values.copy()
            ordered.sort()
            self._add_sorted(ordered)
        else:
            super()._add_batch(values, weights)

    def _add(self, column: Column) -> None:
        if column.size > SMALL_BATCH:
            super()._add(column)
        elif chunks := [chunk.values for chunk in self._chunks(column)]:
            backend = self._backend
            backend.sort(values := backend.copy(backend.joined(chunks)))
            self._add_sorted(backend.download(values))

    def _add_sorted(self, values: HostArray) -> None:
        if values.size and not self._backlog.take_batch(self, values):
            with self._lock:
                self._add_backlog([values], None)

    def _backlog_room(self) -> int:
        return min(_BACKLOG_VALUES, INT64_MAX - self.count)

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        summary, batches, sizes = self._summary.copy(), [], []
        for kind, group in itertools.groupby(items, type):
            alike = list(group)
            if kind is np.ndarray:
                batches += alike
                sizes.append(np.fromiter(map(len, alike), np.int64, len(alike)))
            elif kind is not type(None):
                batches.append(np.array(alike, summary.dtype))
                sizes.append(np.ones(len(alike), np.int64))
        if not batches:
            return
        values, ends = np.concatenate(batches), np.cumsum(np.concatenate(sizes))
        with np.errstate(invalid="ignore"):  # signalling NaNs
            values += 0  # turns -0.0 into 0.0
        if np.isnan(values[ends - 1]).any():  # a sorted batch has its NaNs last
            is_number = values == values
            values, ends = values[is_number], np.unique(np.cumsum(is_number)[ends - 1])
            ends = ends[ends > 0]
        if values.size:
            starts = np.append(0, ends[:-1])
            summary.widen(values[starts].min().item(), values[ends - 1].max().item())
            summary.add_small_batches(self._backend, values, ends)
            self._keep(summary)
