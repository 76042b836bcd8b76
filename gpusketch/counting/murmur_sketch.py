"""The base of the distinct counters that hash as Apache DataSketches does."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.interface import Keys, Murmur
from gpusketch.core import guards
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.murmur import Hasher
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import key_chunks
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self

SEED = 9001
"""The one that every engine uses."""


class MurmurSketch(DistinctSketch):
    _SINGLE_KEYS = backlog.MURMUR_KEYS
    _TAKES_COUPONS: ClassVar[bool]
    _lg_k: int

    @property
    def lg_k(self) -> int:
        """The base-2 logarithm of its size."""
        return self._lg_k

    def update(self, keys: Any, weights: None = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Keys are signed 64-bit integers, floats, strings or bytes, in any container. As in
        DataSketches, 1 and 1.0 differ, and the empty string is skipped. So are missing keys and
        NaN. Any other type raises TypeError.
        """
        super().update(keys, weights)

    @property
    def _hasher(self) -> Hasher:
        return Hasher(Murmur(np.uint64(self._seed), self._TAKES_COUPONS), self._backend)

    def _chunks(self, column: Column) -> Iterator[tuple[Any, Keys]]:
        """Each with the hash that its keys have yet to go through, as the kernels take it."""
        backend, hasher = self._backend, self._hasher
        if column.number_type is not None and column.number_type == np.int64:
            yield from ((hasher.murmur, keys) for _, _, keys in key_chunks(column, backend))
            return
        for run in column.runs(column.converted_rows(backend)):
            yield None, column.murmured(hasher, run.start, run.stop)

    @contextlib.contextmanager
    def _lock_compatible(self, other: Self) -> Iterator[Self]:
        """The two may differ in `lg_k`."""
        if type(other) is not type(self) or other._lg_k == self._lg_k:
            with super()._lock_compatible(other) as local:
                yield local
            return
        if other._seed != self._seed:
            raise ValueError(
                f"sketches that differ in seed cannot be combined: {self._seed} and {other._seed}"
            )
        local = other.to(self._backend)
        with guards.both(self._lock, local._lock):
            yield local

    def __or__(self, other: Self) -> Self:
        """A new sketch of the keys that are in either, as for `merge`."""
        return self.__add__(other)

    def _parameters(self) -> dict[str, Any]:
        return {"lg_k": self._lg_k, **super()._parameters()}
