"""Adds a batch to a table of counters: the whole batch, or if that fails, none of it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from gpusketch.backends.interface import Array, Number
from gpusketch.core import guards
from gpusketch.core.counters import Counters
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline.chunks import ALL_KEYS, SMALL_BATCH
from gpusketch.core.pipeline.combining import combined
from gpusketch.core.pipeline.updates import Update, Updates, weight_type

_STAGED_CELLS = 2**20
"""The largest table that an update may copy."""


class Updater(NamedTuple):
    """A sketch builds one with the facts about its updates that decide how to apply them safely."""

    universe: int = ALL_KEYS
    """Keys must be below it."""
    takes_deletions: bool = True
    """Whether weights may be negative."""
    gain: Number = 1
    """The most that the sketch multiplies a weight by, which bounds the growth of a counter."""
    counters_per_key: int | None = None
    """How many counters a key changes, if so many that equal keys are best combined first."""
    is_one_kernel: bool = False
    """Whether a chunk changes the table in a single step, which Ctrl-C cannot cut in two."""

    def read(self, keys: Any, weights: Any, counters: Counters, **options: Any) -> Updates:
        """A user's batch, as chunks for `counters`. The options are those of `Updates`."""
        backend, dtype = counters.backend, counters.table.dtype
        rules = {"universe": self.universe, "signed": self.takes_deletions}
        options = {**rules, "longest": backend.chunk, **options}
        return Updates(as_column(keys, backend), weights, dtype, backend, **options)

    @contextlib.contextmanager
    def transaction(
        self, counters: Counters, updates: Updates, replace: Callable[[Counters], None]
    ) -> Iterator[tuple[Counters, Iterable[Update]]]:
        """Yield counters and chunks such that, if adding one to the other fails, nothing changes.

        A long batch goes into a copy of the table, which is passed to `replace` at the end. Where
        the copy would cost too much, the whole batch is checked first and then added in place.
        """
        dtype = counters.table.dtype
        # A generator is taken for long, which spares spooling it to find out.
        is_long = updates.keys.is_one_pass and dtype.itemsize == 8
        size = math.inf if is_long else updates.size
        if size <= SMALL_BATCH or counters.table.size > min(_STAGED_CELLS, 8 * size):
            checked = updates.kept()
            if counters.has_room(sum(update.growth for update in checked) * self.gain):
                is_atomic = size <= SMALL_BATCH and self.is_one_kernel
                with contextlib.nullcontext() if is_atomic else guards.uninterrupted():
                    yield counters, checked
                return
        # Staging in float64 also keeps a float32 counter from stalling at 2^24 additions.
        staged = counters.converted(weight_type(dtype))
        yield staged, updates
        replace(staged if staged.table.dtype == dtype else staged.converted(dtype))

    def scatter(
        self, add: Callable[[Array, Update], None], chunks: Iterable[Update], counters: Counters
    ) -> None:
        """Run ``add(table, chunk)`` for each chunk of a `transaction`."""
        if self.counters_per_key:
            chunks = _with_each_key_once(chunks, counters, self.counters_per_key)
        for update in chunks:
            counters.scatter(add, update, self.gain)


def _with_each_key_once(
    chunks: Iterable[Update], counters: Counters, counters_per_key: int
) -> Iterator[Update]:
    """Add up the weights of equal keys. Those sums round too, which `counters` is told."""
    backend, additions, heaviest = counters.backend, 0, 0.0

    def noted(update: Update) -> Update:
        nonlocal additions, heaviest
        _, weights, growth, _ = update
        additions += (count := update.keys.values.size)
        is_constant = isinstance(weights, int | float)  # which cannot cancel
        if not is_constant and counters.rounding.is_affected_by_combining(backend, weights, growth):
            heaviest = max(heaviest, growth / count)
        return update

    for update in combined(map(noted, chunks), backend, counters_per_key):
        additions -= update.keys.values.size
        yield update
    if additions and heaviest:
        counters.rounding = counters.rounding.after_combining(additions, heaviest)
