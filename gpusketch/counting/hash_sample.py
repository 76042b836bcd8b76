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
from gpusketch.core.pipeline.chunks import BRIEF, distinct_keys
from gpusketch.core.seeded import Layout
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self


_MOST_PASSING = 2**20
"""How many keys of a chunk may be expected to pass the limit, repeats included."""
_LAST = np.array([2**64 - 1], np.uint64)


def _below(ordered: HostArray, limit: int) -> HostArray:
    return ordered[: ordered.searchsorted(np.uint64(limit))]


class HashSample(DistinctSketch):
    _state_backend = HOST
    _sample = backlog.Settled[tuple[HostArray, int]]()
    """The hashes, in order, and the least hash that is too large to be among them."""

    _END = 2**61
    """Every hash is below it."""
    _k: int
    _words: HostArray

    def __init__(self, *, seed: int, device: Device) -> None:
        super().__init__(seed=seed, device=device)
        self._sample = np.empty(0, np.uint64), self._END

    @property
    def _hashes(self) -> HostArray:
        return self._sample[0]

    @property
    def _limit(self) -> int:
        return self._sample[1]

    @abstractmethod
    def _lowered(self, hashes: HostArray, limit: int) -> int:
        """The new limit, given at least the k + 1 smallest of the hashes below the old one."""

    @property
    def k(self) -> int:
        """The most hashes that it keeps."""
        return self._k

    def estimate(self) -> float:
        """Estimate the number of distinct keys."""
        with self._lock:
            return self._hashes.size * self._END / self._limit

    def _chunks(self, column: Column) -> Iterator[tuple[Any, Keys]]:
        """Each with its hash, as `Backend.screen_hashes` takes it."""
        return ((self._words, keys) for keys in distinct_keys(column, self._backend))

    def _add(self, keys: Any) -> None:
        column, done = as_column(keys, self._backend), 0
        with self._lock:
            state = self._sample
            for hashing, chunk in self._chunks(column):
                start, size = 0, chunk.values.size
                while start < size:
                    # Steps lengthen as the limit falls, so that about 4·k new keys pass from each.
                    rarity = self._END / max(state[1], 1)
                    step = min(
                        max(4 * self._k * rarity, done + start, BRIEF), _MOST_PASSING * rarity
                    )
                    stop = min(start + int(step), size)
                    passed = self._screened(hashing, chunk.cut(slice(start, stop)), state[1])
                    state, start = self._joined(*state, passed) if passed.size else state, stop
                done += size
            self._sample = state

    def _screened(self, hashing: Any, keys: Keys, limit: int) -> HostArray:
        backend = self._backend
        passed = backend.screen_hashes(hashing, keys, limit, 4 * self._k)
        if passed.size > 16 * self._k:
            passed, _ = backend.combine(Keys(passed), 1)
            backend.sort(passed)
            passed = passed[: self._k + 1]
        return backend.download(passed)

    def _joined(self, hashes: HostArray, limit: int, others: HostArray) -> tuple[HostArray, int]:
        both = np.sort(np.concatenate([hashes, others, _LAST]))
        both = _below(both[:-1][both[1:] != both[:-1]], limit)
        limit = self._lowered(both, limit)
        return _below(both, limit).copy(), limit

    def _merge(self, other: Self) -> None:
        limit = min(self._limit, other._limit)
        self._sample = self._joined(self._hashes, limit, other._hashes)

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
        kept, lowered = self._joined(hashes[:0], limit, hashes)
        fits = 0 < limit == lowered <= self._END and np.array_equal(kept, hashes)
        return None if fits else "its hashes are too many, out of order or out of range"
