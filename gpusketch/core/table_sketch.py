"""The base of linear sketches that hash each key to one counter in every row of a table."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import (
    Array,
    DType,
    HostArray,
    Keys,
    Number,
    Reduction,
    reduction_ranks,
)
from gpusketch.core import checks, guards, randomness, sizing
from gpusketch.core.counters import Counters
from gpusketch.core.inputs.batches import BRIEF, brief_keys, map_keys
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.weights import Update, Updates, weight_type
from gpusketch.core.seeded import Layout, Seeded
from gpusketch.core.sketch import Sketch

if TYPE_CHECKING:
    from typing_extensions import Self

_STAGED_CELLS = 2**20
"""The largest table that an update may copy."""


class TableSketch(Sketch):
    _signed: ClassVar[bool]
    """Whether rows have 4-wise independent buckets and signs, or just pairwise buckets."""

    def __init__(self, width: int, depth: int, *, dtype: Any, seed: int, device: Device) -> None:
        width = checks.integer("width", width, 1)
        depth = checks.integer("depth", depth, 1, sizing.MAX_DEPTH)
        dtype = checks.counter_type(dtype)
        nbytes, what = width * depth * dtype.itemsize, f"a table of width {width} and depth {depth}"
        if width > sizing.MAX_WIDTH:
            raise ValueError(f"{what} needs {nbytes:,} bytes; the width can be at most 2**31")
        super().__init__(seed=seed, device=device)
        checks.room(self._backend, nbytes, what)
        self._hashes = randomness.row_hashes(
            self._backend, self._seed, depth, width, signed=self._signed
        )
        self._one = dtype.type(1).item()
        self._counters = Counters(self._backend, self._backend.zeros((depth, width), dtype), 0)

    @classmethod
    def _sized(
        cls, reduction: Reduction, cost: Fraction, eps: float, delta: float, **options: Any
    ) -> Self:
        """The smallest sketch that meets `delta`, if a row fails `cost` / width of the time."""
        width, depth = sizing.smallest_table(reduction, cost, checks.fraction("delta", delta))
        try:
            return cls(width, depth, **options)
        except (ValueError, MemoryError) as error:
            raise type(error)(f"for eps={eps} and delta={delta}: {error}") from None

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._counters.table.shape[1]

    @property
    def depth(self) -> int:
        """Rows, each with an independent hash function."""
        return self._counters.table.shape[0]

    @property
    def dtype(self) -> DType:
        """The type of the counters, and of `query`'s results."""
        return self._counters.table.dtype

    @property
    def table(self) -> HostArray:
        """A NumPy copy of the counters, of shape (depth, width)."""
        return self._snapshot()["table"]

    def update(self, keys: Any, weights: Any = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Integers, floats, strings or timestamps: one, or a list, array or column of them, on
            the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Negative weights delete.
            Fractional weights need a sketch with a float `dtype`.
        """
        backend = self._backend
        if weights is None and (brief := brief_keys(keys, backend)):
            with self._lock:
                self._counters.scatter(self._hashes, brief, self._one, keys.size)
        else:
            self._update(Updates(as_column(keys, backend), weights, self.dtype, backend))

    def _update(self, updates: Updates) -> None:
        with self._lock:
            counters, size = self._counters, updates.size
            # A long batch goes into a copy of the table, which replaces it at the end. Where the
            # copy would cost too much, the whole batch is checked first and then added in place.
            if size <= BRIEF or counters.table.size > min(_STAGED_CELLS, 8 * size):
                checked = list(updates) if size <= self._backend.chunk else updates
                if counters.has_room(sum(update.growth for update in checked)):
                    if size <= BRIEF:
                        self._scatter(counters, checked)
                    else:
                        with guards.uninterrupted():
                            self._scatter(counters, checked)
                    return
            # Staging in float64 also keeps a float32 counter from stalling at 2^24 additions.
            staged = counters.converted(weight_type(self.dtype))
            self._scatter(staged, updates)
            same_type = staged.table.dtype == self.dtype
            self._counters = staged if same_type else staged.converted(self.dtype)

    def _scatter(self, counters: Counters, updates: Iterable[Update]) -> None:
        for update in updates:
            counters.scatter(self._hashes, *update)

    def _gather(self, keys: Keys, reduction: Reduction, out: Array) -> None:
        self._backend.gather(self._counters.table, self._hashes, keys, reduction, out)

    def _query(self, keys: Any, reduction: Reduction) -> Any:
        with self._lock:
            return map_keys(
                keys,
                self._backend,
                self.dtype,
                lambda some, out: self._gather(some, reduction, out),
            )

    def _dot(self, other: Self, reduction: Reduction) -> Number:
        """The minimum or median, over the rows, of their dot products with `other`'s."""
        with self._alongside(other) as local:
            dots = sorted(self._backend.row_dots(self._counters.table, local._counters.table))
        low, high = (dots[rank] for rank in reduction_ranks(reduction, self.depth))
        if self.dtype.kind == "f":
            return low / 2 + high / 2
        return int(Fraction(int(low + high), 2))

    def _merge(self, other: Self) -> None:
        self._counters.add(other._counters, 1)

    def subtract(self, other: Self) -> None:
        """Delete `other`'s stream from this sketch, in place. The rules of `merge` apply."""
        with self._alongside(other) as local:
            self._counters.add(local._counters, -1)

    def __isub__(self, other: Self) -> Self:
        self.subtract(other)
        return self

    def __sub__(self, other: Self) -> Self:
        """A new sketch of the difference of the streams, on this sketch's device."""
        return self.copy().__isub__(other) if isinstance(other, Seeded) else NotImplemented

    def _parameters(self) -> dict[str, Any]:
        shape = {"width": self.width, "depth": self.depth, "dtype": self.dtype.name}
        return {**shape, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        dtype = checks.counter_type(parameters["dtype"])
        return {"table": ((parameters["depth"], parameters["width"]), dtype)}

    def _state(self) -> dict[str, Array]:
        return {"table": self._counters.table}

    def _restore(self, state: dict[str, Array]) -> None:
        table = state["table"]
        self._counters = Counters(self._backend, table, self._backend.peak(table))

    def _impossible(self, state: dict[str, HostArray]) -> str | None:
        table = state["table"]
        in_range = np.isfinite(table) if table.dtype.kind == "f" else table > -(2**63)
        return None if in_range.all() else "a counter is out of range"
