"""The base of the distinct counters that keep every hash below a falling limit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import SMALL_BATCH, distinct_keys
from gpusketch.core.seeded import Layout
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self


_MAX_PASSING = 2**20
"""The most keys that one step may be expected to find below the limit, repeats included."""
_SENTINEL = np.array([2**64 - 1], np.uint64)
"""Above every hash, so that each hash has a successor to be compared with."""


def _below(ordered: HostArray, limit: int) -> HostArray:
    return ordered[: ordered.searchsorted(np.uint64(limit))]


class HashSample(DistinctSketch):
    """Keeps every hash below a limit, and lowers the limit so that at most k are left.

    A subclass sets `_k` and supplies `_new_limit`. It also sets `_words`, the coefficients of its
    hash, or else overrides `_chunks`.
    """

    _state_backend = HOST
    _sample = backlog.FlushedAttribute[tuple[HostArray, int]]()
    """The kept hashes, sorted, and the limit that they are all below."""

    _HASH_RANGE = 2**61
    """Every hash is below it."""
    _k: int
    _words: HostArray

    def __init__(self, *, seed: int, device: Device) -> None:
        super().__init__(seed=seed, device=device)
        self._sample = np.empty(0, np.uint64), self._HASH_RANGE

    @property
    def _hashes(self) -> HostArray:
        return self._sample[0]

    @property
    def _limit(self) -> int:
        return self._sample[1]

    @abstractmethod
    def _new_limit(self, hashes: HostArray, limit: int) -> int:
        """The new limit, given at least the k + 1 smallest of the hashes below the old one."""

    @property
    def k(self) -> int:
        """The most hashes that it keeps."""
        return self._k

    def estimate(self) -> float:
        """Estimate the number of distinct keys.

        Returns
        -------
        float
            The number of hashes kept, divided by the sampling rate. It is exact until the sketch is
            full.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.KMV()
        >>> sketch.update(["ant", "bee", "ant"])
        >>> sketch.estimate()
        2.0
        """
        with self._lock:
            return self._hashes.size * self._HASH_RANGE / self._limit

    def _chunks(self, column: Column) -> Iterator[tuple[Any, Keys]]:
        """Yield pairs of a hash function, as `Backend.screen_hashes` takes it, and some keys."""
        return ((self._words, keys) for keys in distinct_keys(column, self._backend))

    def _add(self, keys: Any) -> None:
        column, done = as_column(keys, self._backend), 0
        with self._lock:
            hashes, limit = self._sample
            for hashing, chunk in self._chunks(column):
                start, size = 0, chunk.values.size
                while start < size:
                    stop = min(start + self._step_length(limit, done + start), size)
                    passed = self._hashes_below(hashing, chunk.cut(slice(start, stop)), limit)
                    if passed.size:
                        hashes, limit = self._union(hashes, limit, passed)
                    start = stop
                done += size
            self._sample = hashes, limit

    def _step_length(self, limit: int, done: int) -> int:
        """How many keys to screen against `limit` next, after `done` keys of a batch.

        Steps lengthen as the limit falls, so that about 4·k new keys pass from each.
        """
        keys_per_pass = self._HASH_RANGE / max(limit, 1)
        step = max(4 * self._k * keys_per_pass, done, SMALL_BATCH)
        return int(min(step, _MAX_PASSING * keys_per_pass))

    def _hashes_below(self, hashing: Any, keys: Keys, limit: int) -> HostArray:
        """The keys' hashes below `limit`, on the host. Of very many, only the k + 1 smallest."""
        backend = self._backend
        passed = backend.screen_hashes(hashing, keys, limit, 4 * self._k)
        if passed.size > 16 * self._k:
            passed, _ = backend.combine(Keys(passed), 1)
            backend.sort(passed)
            passed = passed[: self._k + 1]
        return backend.download(passed)

    def _union(self, hashes: HostArray, limit: int, others: HostArray) -> tuple[HostArray, int]:
        """The sample and the limit after adding `others`, which may be unsorted and repeat."""
        both = np.sort(np.concatenate([hashes, others, _SENTINEL]))
        both = _below(both[:-1][both[1:] != both[:-1]], limit)
        limit = self._new_limit(both, limit)
        return _below(both, limit).copy(), limit

    def _merge(self, other: Self) -> None:
        limit = min(self._limit, other._limit)
        self._sample = self._union(self._hashes, limit, other._hashes)

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"hashes": ((None,), np.dtype(np.uint64)), "limit": ((1,), np.dtype(np.uint64))}

    def _state(self) -> dict[str, Array]:
        with self._lock:
            return {"hashes": self._hashes, "limit": np.array([self._limit], np.uint64)}

    def _restore(self, state: dict[str, Array]) -> None:
        self._sample = state["hashes"], state["limit"].item()

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        hashes, limit = state["hashes"], state["limit"].item()
        kept, lowered = self._union(hashes[:0], limit, hashes)
        # A valid sample is one that adding its own hashes to an empty sample reproduces.
        is_reproduced = lowered == limit and np.array_equal(kept, hashes)
        fits = is_reproduced and 0 < limit <= self._HASH_RANGE
        return None if fits else "its hashes are too many, out of order or out of range"
