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
from gpusketch.typing import KeysLike

if TYPE_CHECKING:
    from typing_extensions import Self

SEED = 9001
"""DataSketches' default seed, which every engine uses."""
_WEAK_SEEDS = range(1, 9)
"""If a key of up to 8 bytes is as long as the seed, MurmurHash3's first half is always even. Half
of HLL's registers would then stay empty. Theta drops that bit, so it can use these seeds."""


class MurmurSketch(DistinctSketch):
    """A distinct counter of size 2^lg_k that hashes its keys with MurmurHash3."""

    _BUFFERED_KEYS = backlog.MURMUR_KEYS
    _HASHES_TO_COUPONS: ClassVar[bool]
    _lg_k: int

    @property
    def lg_k(self) -> int:
        """The base-2 logarithm of the most registers or hashes that it keeps."""
        return self._lg_k

    def update(self, keys: KeysLike, weights: None = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Signed 64-bit integers, booleans, floats, strings or bytes: one, or a batch in any
            container. As in DataSketches, 1 and 1.0 differ, and the empty string is skipped.
            Missing keys and NaN are skipped too.
        weights
            Must be None: a key counts once, and cannot be deleted.

        Raises
        ------
        TypeError
            If weights are given, or a key is of another type, such as a larger integer, a decimal,
            a UUID, a time or a `composite`. Engines do not agree on how to hash those.

        Examples
        --------
        >>> from gpusketch.datasketches import Theta
        >>> sketch = Theta()
        >>> sketch.update(["ann", "bo", "", None, "ann"])
        >>> sketch.estimate()
        2.0
        """
        super().update(keys, weights)

    @property
    def _hasher(self) -> Hasher:
        seed, is_coupon = self._seed, self._HASHES_TO_COUPONS
        if is_coupon and seed in _WEAK_SEEDS:
            seed += 2**63
        return Hasher(Murmur(np.uint64(seed), is_coupon), self._backend)

    def _chunks(self, column: Column) -> Iterator[tuple[Any, Keys]]:
        """Yield pairs of a hash function and some keys. It is None if they are already hashed."""
        backend, hasher = self._backend, self._hasher
        if column.number_type is not None and column.number_type == np.int64:
            yield from ((hasher.murmur, keys) for _, _, keys in key_chunks(column, backend))
            return
        for run in column.runs(column.converted_rows(backend)):
            yield None, column.murmur_hashes(hasher, run.start, run.stop)

    @contextlib.contextmanager
    def _lock_compatible(self, other: Self) -> Iterator[Self]:
        """Unlike other sketches, the two may differ in size."""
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
        """A new sketch of the keys that are in either. It is the same as ``self + other``."""
        return self.__add__(other)

    def _parameters(self) -> dict[str, Any]:
        return {"lg_k": self._lg_k, **super()._parameters()}
