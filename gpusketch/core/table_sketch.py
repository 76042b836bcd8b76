"""The base of linear sketches that hash each key to one counter in every row of a table."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, Keys, Number, Reduction, RowHashes, reduction_ranks
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counter_sketch import KeyedSketch
from gpusketch.core.counters import Counters
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import brief_keys
from gpusketch.core.pipeline.updates import Update, Updates
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Layout

if TYPE_CHECKING:
    from typing_extensions import Self


class TableSketch(KeyedSketch):
    _independence: ClassVar[int]
    """2 for buckets alone. 4 or 8 for buckets and signs."""
    _takes_deletions: ClassVar[bool] = True
    _counters = backlog.Settled[Counters]()

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        width = checks.integer("width", width, 1)
        depth = checks.integer("depth", depth, 1, sizing.MAX_DEPTH)
        dtype = checks.number_type(dtype)
        super().__init__(seed=seed, device=device)
        self._backlog = backlog.Backlog(backlog.KEYS, dtype, signed=self._takes_deletions)
        self._allocate((depth, width), dtype, f"a table of width {width} and depth {depth}")
        self._hashes = self._draw_hashes()
        self._one = dtype.type(1).item()

    def _draw_hashes(self) -> RowHashes:
        return randomness.row_hashes(self._backend, self._seed, self.depth, self._independence)

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._counters.table.shape[1]

    @property
    def depth(self) -> int:
        """Rows, each with an independent hash function."""
        return self._counters.table.shape[0]

    def update(self, keys: Any, weights: Any = None) -> None:
        if self._backlog.take(self, keys, weights):
            return
        if weights is None and not self._key_cost and (brief := brief_keys(keys, self._backend)):
            with self._lock:
                self._counters.scatter(self._add, Update(brief, self._one, keys.size))
        else:
            self._add_batch(keys, weights)

    def _add_batch(self, keys: Any, weights: Any) -> None:
        longest = self._backend.chunk if self._key_cost else None
        options = {"in_order": False, "for_scatter_add": not self._key_cost}
        self._update(self._updates(keys, weights, longest=longest, **options))

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add_batch(items, weights)

    def _backlog_room(self) -> int:
        if self._key_cost and self.dtype.kind == "f":
            return 0  # its sums would round in another order
        growth = backlog.LENGTH * backlog.HEAVIEST * self._gain
        return backlog.LENGTH if self._counters.has_room(growth) else 0

    def _updates(self, keys: Any, weights: Any, **options: Any) -> Updates:
        return super()._updates(keys, weights, signed=self._takes_deletions, **options)

    def _add(self, table: Array, update: Update) -> None:
        self._backend.scatter_add(table, self._hashes, update.keys, update.weights)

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

    def _parameters(self) -> dict[str, Any]:
        shape = {"width": self.width, "depth": self.depth, "dtype": self.dtype.name}
        return {**shape, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        dtype = checks.number_type(parameters["dtype"])
        return {"table": ((parameters["depth"], parameters["width"]), dtype)}
