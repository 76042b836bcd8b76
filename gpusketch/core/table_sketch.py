"""The base of linear sketches that hash each key to one counter in every row of a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, Keys, Number, Reduction, RowHashes
from gpusketch.core import checks, sizing
from gpusketch.core.counter_sketch import CounterSketch
from gpusketch.core.counters import Counters, row_dot
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import small_batch_keys
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.results import Results, map_keys
from gpusketch.core.seeded import Layout
from gpusketch.core.updater import Updater
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


class Shape(NamedTuple):
    depth: int
    width: int

    @classmethod
    def checked(cls, width: Any, depth: Any) -> Shape:
        width = checks.integer("width", width, 1)
        return cls(checks.integer("depth", depth, 1, sizing.MAX_DEPTH), width)

    def describe(self) -> str:
        return f"a table of width {self.width} and depth {self.depth}"


class TableSketch(CounterSketch):
    """A subclass draws `_hashes` in its constructor."""

    _hashes: RowHashes
    _counters = backlog.FlushedAttribute[Counters]()

    def __init__(
        self, shape: Shape, dtype: DTypeLike, updater: Updater, *, seed: int, device: Device
    ) -> None:
        dtype = checks.number_type(dtype)
        super().__init__(seed=seed, device=device)
        self._backlog = backlog.Backlog(backlog.KEYS, dtype, signed=updater.takes_deletions)
        self._allocate(tuple(shape), dtype, shape.describe(), updater)
        self._one = dtype.type(1).item()

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._counters.table.shape[1]

    @property
    def depth(self) -> int:
        """Rows, each with an independent hash function."""
        return self._counters.table.shape[0]

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Negative weights delete.
            Fractional weights need a sketch with a float `dtype`.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is missing, is not finite, or is
            fractional while the counters are integers.
        OverflowError
            If a counter would overflow.

        Examples
        --------
        >>> import gpusketch as gs
        >>> stock = gs.CountSketch(width=1024, depth=5)
        >>> stock.update(["nut", "bolt", "nut"], [10, 4, -3])
        >>> stock.update("bolt")
        >>> stock.query(["nut", "bolt"]).tolist()
        [7, 5]
        """
        if self._backlog.take(self, keys, weights):
            return
        is_plain = weights is None and not self._updater.counters_per_key
        if is_plain and (few_keys := small_batch_keys(keys, self._backend)):
            with self._lock:
                self._counters.scatter(self._add, Update(few_keys, self._one, few_keys.values.size))
        else:
            self._add_unordered(keys, weights)

    def _add_unordered(self, keys: Any, weights: Any) -> None:
        if self._updater.counters_per_key:
            self._add_batch(keys, weights, in_order=False)
        else:
            self._add_batch(keys, weights, in_order=False, longest=None, for_scatter_add=True)

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add_unordered(items, weights)

    def _backlog_room(self) -> int:
        if self._updater.counters_per_key and self.dtype.kind == "f":
            return 0  # its sums would round in another order
        growth = backlog.LENGTH * backlog.MAX_WEIGHT * self._updater.gain
        return backlog.LENGTH if self._counters.has_room(growth) else 0

    def _estimates_while_adding(
        self, keys: Any, weights: Any, longest: int, step: Callable[[Counters, Update, Array], None]
    ) -> Any:
        """Add a batch in order, in chunks of up to `longest` keys, with an estimate for each key.

        ``step(counters, chunk, out)`` adds a chunk, and writes its estimates to `out`.
        """
        updates = self._updater.read(keys, weights, self._counters, longest=longest)
        results = Results(updates.keys, self._backend, np.float64)
        with self._lock, self._transaction(updates) as (counters, chunks):
            for update in chunks:
                with results.next(update.keys.values.size) as out:
                    step(counters, update, out)
        return results.finished()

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
        with self._lock_compatible(other) as local:
            return row_dot(self._counters, local._counters, reduction)

    def _parameters(self) -> dict[str, Any]:
        shape = {"width": self.width, "depth": self.depth, "dtype": self.dtype.name}
        return {**shape, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        dtype = checks.number_type(parameters["dtype"])
        return {"table": ((parameters["depth"], parameters["width"]), dtype)}
