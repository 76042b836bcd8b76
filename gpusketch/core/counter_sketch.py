"""The base of sketches whose state is one array of counters that updates add to."""

from __future__ import annotations

import contextlib
import math
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray, Number
from gpusketch.core import checks, guards, sizing
from gpusketch.core.counters import Counters
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline.chunks import ALL_KEYS, BRIEF
from gpusketch.core.pipeline.combining import combined
from gpusketch.core.pipeline.updates import Update, Updates, weight_type
from gpusketch.core.rounding import CounterRounding, Magnitude, Rounding, are_whole
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch

if TYPE_CHECKING:
    from typing_extensions import Self


_STAGED_CELLS = 2**20
"""The largest table that an update may copy."""


class CounterSketch(Sketch):
    """A subclass calls `_allocate` in its constructor, and supplies `_add`."""

    _gain: Number = 1
    """The most that `_add` multiplies a weight by."""
    _key_cost = 0
    """The counters that a key changes, if they are so many that equal keys are combined first."""
    _one_kernel: ClassVar[bool] = True
    """Whether `_add` changes the table in a single step, which Ctrl-C cannot cut in two."""
    _universe = ALL_KEYS
    _note_layout: ClassVar[Layout] = {"rounding": ((None,), np.dtype(np.float64))}

    def _allocate(
        self, shape: tuple[int, ...], dtype: DType, what: str, rounding: Rounding | None = None
    ) -> None:
        """`rounding` is the account of an empty table, if `_add` multiplies the weights."""
        nbytes = math.prod(shape) * dtype.itemsize
        if max(shape) > sizing.MAX_WIDTH:
            raise ValueError(f"{what} needs {nbytes:,} bytes; no size can exceed 2**31")
        checks.room(self._backend, nbytes, what)
        if rounding is None:
            rounding = Rounding() if dtype.kind == "i" else CounterRounding(dtype)
        self._no_rounding = rounding
        self._counters = Counters(self._backend, self._backend.zeros(shape, dtype), 0, rounding)

    @abstractmethod
    def _add(self, table: Array, update: Update) -> None:
        """Add a chunk to a table of this sketch's shape."""

    @classmethod
    def _meeting(
        cls, eps: float, delta: float, exact_cells: int | None, *sizes: Any, **options: Any
    ) -> Self:
        """Build the result of `from_error`. Warn if `exact_cells` counters would be no larger."""
        result = cls._sized(eps, delta, *sizes, **options)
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

    def _updates(self, keys: Any, weights: Any, **options: Any) -> Updates:
        backend = self._backend
        options = {"universe": self._universe, "longest": backend.chunk, **options}
        return Updates(as_column(keys, backend), weights, self.dtype, backend, **options)

    def _update(self, updates: Updates) -> None:
        with self._changing(updates) as (counters, chunks):
            if self._key_cost:
                chunks = self._combined(chunks, counters)
            for update in chunks:
                counters.scatter(self._add, update, self._gain)

    def _combined(self, chunks: Iterable[Update], counters: Counters) -> Iterator[Update]:
        """With each key once. Adding up a key's weights rounds too, which `counters` is told."""
        backend, additions, heaviest = self._backend, 0, 0.0

        def noted(update: Update) -> Update:
            nonlocal additions, heaviest
            _, weights, growth, _ = update
            additions += (count := update.keys.values.size)
            is_constant = isinstance(weights, int | float)  # which cannot cancel
            if not is_constant and counters.rounding.minds_combining(backend, weights, growth):
                heaviest = max(heaviest, growth / count)
            return update

        for update in combined(map(noted, chunks), backend, self._key_cost):
            additions -= update.keys.values.size
            yield update
        if additions and heaviest:
            counters.rounding = counters.rounding.after_combining(additions, heaviest)

    @contextlib.contextmanager
    def _changing(self, updates: Updates) -> Iterator[tuple[Counters, Iterable[Update]]]:
        """Counters and chunks such that, if adding one to the other fails, nothing changes.

        A long batch goes into a copy of the table, which replaces it at the end. Where the copy
        would cost too much, the whole batch is checked first and then added in place.
        """
        with self._lock:
            counters = self._counters
            # A generator is taken for long, which spares spooling it to find out.
            is_long = updates.keys.is_one_pass and counters.table.dtype.itemsize == 8
            size = math.inf if is_long else updates.size
            if size <= BRIEF or counters.table.size > min(_STAGED_CELLS, 8 * size):
                checked = updates.kept()
                if counters.has_room(sum(update.growth for update in checked) * self._gain):
                    brief = size <= BRIEF and self._one_kernel
                    with contextlib.nullcontext() if brief else guards.uninterrupted():
                        yield counters, checked
                    return
            # Staging in float64 also keeps a float32 counter from stalling at 2^24 additions.
            staged = counters.converted(weight_type(self.dtype))
            yield staged, updates
            same_type = staged.table.dtype == self.dtype
            self._counters = staged if same_type else staged.converted(self.dtype)

    def _merge(self, other: Self) -> None:
        self._counters.add(other._counters, 1)

    def _subtract(self, other: Self) -> None:
        self._counters.add(other._counters, -1)

    def _state(self) -> dict[str, Array]:
        return {"table": self._counters.table}

    def _restore(self, state: dict[str, Array]) -> None:
        table = state["table"]
        self._counters = Counters(
            self._backend, table, self._backend.peak(table), self._no_rounding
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
        self._counters.rounding = self._no_rounding.restored(
            self._magnitude(), self._looks_exact(), saved
        )

    def _impossible(self, state: dict[str, HostArray]) -> str | None:
        table = state["table"]
        in_range = np.isfinite(table) if table.dtype.kind == "f" else table > -(2**63)
        return None if in_range.all() else "a counter is out of range"


class KeyedSketch(CounterSketch):
    """One whose updates name a single key."""

    def update(self, keys: Any, weights: Any = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Negative weights delete.
            Fractional weights need a sketch with a float `dtype`.
        """
        self._update(self._updates(keys, weights))
