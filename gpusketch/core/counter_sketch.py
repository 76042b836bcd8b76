"""The base of sketches whose state is one array of counters that updates add to."""

from __future__ import annotations

import contextlib
import math
import warnings
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray
from gpusketch.core import checks, sizing
from gpusketch.core.counters import Counters
from gpusketch.core.pipeline.updates import Update, Updates
from gpusketch.core.rounding import CounterRounding, Magnitude, Rounding, are_whole
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch
from gpusketch.core.updater import Updater

if TYPE_CHECKING:
    from typing_extensions import Self


class CounterSketch(Sketch):
    """A subclass calls `_allocate` in its constructor, and supplies `_add` and `update`."""

    _note_layout: ClassVar[Layout] = {"rounding": ((None,), np.dtype(np.float64))}

    def _allocate(
        self,
        shape: tuple[int, ...],
        dtype: DType,
        what: str,
        updater: Updater,
        rounding: Rounding | None = None,
    ) -> None:
        """Make the empty table, which `what` describes in an error if it is too large.

        `rounding` is the account of an empty table, for a sketch that multiplies the weights.
        """
        nbytes = math.prod(shape) * dtype.itemsize
        if max(shape) > sizing.MAX_WIDTH:
            raise ValueError(f"{what} needs {nbytes:,} bytes; no size can exceed 2**31")
        checks.fits_in_memory(self._backend, nbytes, what)
        if rounding is None:
            rounding = Rounding() if dtype.kind == "i" else CounterRounding(dtype)
        self._updater, self._initial_rounding = updater, rounding
        self._counters = Counters(self._backend, self._backend.zeros(shape, dtype), 0, rounding)

    @abstractmethod
    def _add(self, table: Array, update: Update) -> None:
        """Add a chunk to a table of this sketch's shape."""

    @classmethod
    def _build_and_warn_if_large(
        cls, eps: float, delta: float, exact_cells: int | None, *sizes: Any, **options: Any
    ) -> Self:
        """Build the result of `from_error`, and warn if `exact_cells` counters are no larger."""
        result = cls._build_for_error(eps, delta, *sizes, **options)
        exact_bytes = (exact_cells or 0) * result.dtype.itemsize
        if 0 < exact_bytes <= result.nbytes:
            message = (
                f"eps={eps} and delta={delta} need {result.nbytes:,} bytes. This sketch is larger "
                f"than the exact vector, or as large: that takes {exact_bytes:,} bytes"
            )
            warnings.warn(message, UserWarning, stacklevel=3)
        return result

    @property
    def dtype(self) -> DType:
        """The type of the counters."""
        return self._counters.table.dtype

    @property
    def table(self) -> HostArray:
        """A NumPy copy of the counters."""
        return self._snapshot()["table"]

    def _add_batch(self, keys: Any, weights: Any, **options: Any) -> None:
        """The options are those of `Updates`."""
        self._apply(self._updater.read(keys, weights, self._counters, **options))

    def _apply(self, updates: Updates) -> None:
        with self._lock, self._transaction(updates) as (counters, chunks):
            self._updater.scatter(self._add, chunks, counters)

    def _transaction(
        self, updates: Updates
    ) -> contextlib.AbstractContextManager[tuple[Counters, Iterable[Update]]]:
        """See `Updater.transaction`. The caller holds the lock."""

        def replace(counters: Counters) -> None:
            self._counters = counters

        return self._updater.transaction(self._counters, updates, replace)

    def _merge(self, other: Self) -> None:
        self._counters.add(other._counters, 1)

    def _subtract(self, other: Self) -> None:
        self._counters.add(other._counters, -1)

    def _state(self) -> dict[str, Array]:
        return {"table": self._counters.table}

    def _restore(self, state: dict[str, Array]) -> None:
        table = state["table"]
        self._counters = Counters(
            self._backend, table, self._backend.peak(table), self._initial_rounding
        )

    def _magnitude(self) -> Magnitude:
        """How large the table is, in the terms of its account of rounding."""
        return float(self._backend.peak(self._counters.table))

    def _looks_exact(self) -> bool:
        table = self._counters.table
        if table.dtype.kind == "i":
            return True
        is_small = self._backend.peak(table) * np.finfo(table.dtype).eps < 1 / 4
        return bool(is_small) and are_whole(self._backend, table.reshape(-1))

    def to(self, device: Device) -> Self:
        with self._lock:
            result = super().to(device)
            result._counters.rounding = self._counters.rounding
        return result

    def _notes(self) -> dict[str, HostArray]:
        if self.dtype.kind == "i":
            return {}
        rounding = self._counters.rounding
        if isinstance(rounding, CounterRounding):
            rounding = rounding.settled(self._backend, self._counters.table)
        saved = rounding.saved(self._magnitude(), self._looks_exact())
        return {} if saved is None else {"rounding": saved}

    def _read_notes(self, notes: dict[str, HostArray]) -> None:
        if (saved := notes.get("rounding")) is not None and not (saved >= 0).all():
            raise ValueError("the rounding is out of range")
        self._counters.rounding = self._initial_rounding.restored(
            self._magnitude(), self._looks_exact(), saved
        )

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        table = state["table"]
        in_range = np.isfinite(table) if table.dtype.kind == "f" else table > -(2**63)
        return None if in_range.all() else "a counter is out of range"
