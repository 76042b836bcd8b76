"""The most frequent keys of a stream."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, Array, DType, HostArray, Number
from gpusketch.core import checks
from gpusketch.core.inputs.arrays import ArrayColumn
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.combining import WINDOW, window_totals, windows
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.weights import Update, Updates
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import HostSketch
from gpusketch.frequency import labels
from gpusketch.frequency.heavy_hitters import HeavyHitter

if TYPE_CHECKING:
    from typing_extensions import Self


_TYPES = ("int64", "float64")


class _Counts(NamedTuple):
    """Bounds on the totals of some keys, in order of key. No other key's is above `floor`."""

    keys: HostArray
    lower: HostArray
    upper: HostArray
    floor: Number
    total: Number

    def plus(self, other: _Counts, capacity: int) -> _Counts:
        """Keep at most `capacity`, by raising the floor. That is Misra and Gries's decrement."""
        keys, places = np.unique(np.append(self.keys, other.keys), return_inverse=True)
        lower, upper = np.zeros((2, keys.size), self.lower.dtype)
        for counts, where in zip((self, other), np.split(places, [self.keys.size]), strict=True):
            lower[where] += counts.lower
            most = np.full_like(upper, counts.floor)
            most[where] = counts.upper
            upper += most
        floor = self.floor + other.floor
        if keys.size > capacity:
            floor = np.partition(upper, -capacity - 1)[-capacity - 1].item()
            keys, lower, upper = (array[upper > floor] for array in (keys, lower, upper))
        return _Counts(keys, lower, upper, floor, self.total + other.total)


class TopK(HostSketch, kind="TopK"):
    """The most frequent keys of a stream of insertions, as they were given, with sure bounds.

    It counts up to `capacity` keys. When there are more, it drops the lightest, and remembers how
    much a dropped key can have had. That amount, `error_bound`, is at most total / (capacity + 1),
    through any batches and merges. So `top` has every key whose total exceeds the (k + 1)-th
    largest by more than that, however thinly it is spread.

    Parameters
    ----------
    k
        How many keys `top` returns.
    capacity
        How many keys it counts: at least k, and by default 16·k or 2,048, whichever is more.
    dtype
        np.int64 is exact. np.float64 takes fractional weights.
    seed, device
        The seed has no effect. The same batches give the same sketch on every device.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.TopK(2)
    >>> s.update(["ant", "bee", "ant", "cat", "bee", "ant"])
    >>> [(hit.key, hit.estimate) for hit in s.top()]
    [('ant', 3), ('bee', 2)]
    """

    def __init__(
        self,
        k: int = 10,
        *,
        capacity: int | None = None,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._k = checks.size("k", k, 1, 2**24, 16 * 24)
        capacity = max(16 * self._k, 2048) if capacity is None else capacity
        self._capacity = checks.size("capacity", capacity, self._k, 2**28, 24)
        self._dtype = checks.number_type(dtype, _TYPES)
        super().__init__(seed=seed, device=device)
        none, zero = np.empty(0, self._dtype), self._dtype.type(0).item()
        self._counts = _Counts(np.empty(0, np.uint64), none, none, zero, zero)
        self._labels: dict[int, labels.Label] = {}

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        k: int = 10,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A sketch whose estimates are all within eps times the total. `delta` has no effect."""
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        capacity = max(checks.integer("k", k, 1), math.ceil(1 / Fraction(eps)))
        return cls._sized(eps, delta, k, capacity=capacity, dtype=dtype, seed=seed, device=device)

    @property
    def k(self) -> int:
        """How many keys `top` returns."""
        return self._k

    @property
    def capacity(self) -> int:
        """The most keys that it counts."""
        return self._capacity

    @property
    def dtype(self) -> DType:
        """The type of the counts."""
        return self._dtype

    @property
    def total(self) -> Number:
        """The sum of all weights so far."""
        return self._counts.total

    def error_bound(self, confidence: float = 0.99) -> Number:
        """The most that any estimate is too low by, and that a key with no estimate can have.

        It never fails, so `confidence` has no effect.
        """
        checks.failure(confidence)
        return self._counts.floor

    def top(self) -> list[HeavyHitter]:
        """Up to k keys, by falling estimate. The estimate is the lower bound: what was counted."""
        with self._lock:
            (keys, lower, upper, *_), known = self._counts, self._labels
        best = np.lexsort((keys.view(np.int64), -upper, -lower))[: self._k]
        rows = zip(*(array[best].tolist() for array in (keys, lower, upper)), strict=True)
        return [
            HeavyHitter(labels.key_of(known.get(w), w), low, low, high) for w, low, high in rows
        ]

    def update(self, keys: Any, weights: Any = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Keys are as for every sketch. `weights` is one number, or one for each, and none is
        negative.
        """
        backend, start = self._backend, 0
        column = as_column(keys, backend)
        updates = Updates(column, weights, self._dtype, backend, signed=False, longest=WINDOW)
        with self._lock:
            counts, known = self._counts, self._labels
            for window in windows(updates):
                if fresh := self._counted(window, counts.total):
                    before, counts = counts.keys, counts.plus(fresh, self._capacity)
                    # NumPy 2.0's other kind overflows on words from 2^63 up.
                    held = np.isin(counts.keys, before, assume_unique=True, kind="sort")
                    new = counts.keys[~held]
                    known = _only({**known, **self._found(column, start, window, new)}, counts.keys)
                start += sum(update.keys.values.size for update in window)
            self._counts, self._labels = counts, known

    def _counted(self, window: list[Update], before: Number) -> _Counts | None:
        """The window's exact totals are made on the device. Only the largest leave it."""
        backend = self._backend
        if before + sum(update.growth for update in window) > self._most:
            self._check(before + sum(map(self._sum, window)))
        if (found := window_totals(window, backend)) is None:
            return None
        keys, totals = found
        floor = self._dtype.type(0).item()
        if keys.size > self._capacity:
            backend.sort(ordered := backend.copy(totals))
            floor = backend.download(ordered[-self._capacity - 1 :][:1]).item()
        _, largest, words = backend.screen(totals, keys, floor)
        return _Counts(words, largest, largest, floor, backend.row_sums(totals.reshape(1, -1))[0])

    @property
    def _most(self) -> Number:
        return INT64_MAX if self._dtype.kind == "i" else 1e307

    def _check(self, total: Number) -> None:
        if total > self._most:
            raise OverflowError(f"the total would overflow {self._dtype}. The sketch is unchanged.")

    def _sum(self, update: Update) -> Number:
        (keys, present), weights = update.keys, update.weights
        if not isinstance(weights, int | float):
            return self._backend.row_sums(weights.reshape(1, -1))[0]
        return weights * self._backend.compress(keys, present).size

    def _found(
        self, column: Column, start: int, window: list[Update], words: HostArray
    ) -> dict[int, labels.Label]:
        """The labels of some keys, from where they first come in the window."""
        found: dict[int, labels.Label] = {}
        if isinstance(column, ArrayColumn) and column.dtype.kind in "bi":
            return found
        for update in window:
            if not words.size:
                break
            places = self._backend.first_positions(update.keys, words)
            size = update.keys.values.size
            for word, place in zip(words.tolist(), places.tolist(), strict=True):
                if place < size and (label := labels.label_of(column.item(start + place), word)):
                    found[word] = label
            words, start = words[places == size], start + size
        return found

    def _merge(self, other: Self) -> None:
        self._check(self.total + other.total)
        counts = self._counts.plus(other._counts, self._capacity)
        self._counts, self._labels = counts, _only({**other._labels, **self._labels}, counts.keys)

    def _parameters(self) -> dict[str, Any]:
        sizes = {"k": self._k, "capacity": self._capacity, "dtype": self._dtype.name}
        return {**sizes, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        dtype = checks.number_type(parameters["dtype"], _TYPES)
        lists: dict[str, Any] = {
            "keys": np.uint64,
            "labels": np.uint8,
            "lower": dtype,
            "upper": dtype,
        }
        return {
            **{name: ((None,), np.dtype(kind)) for name, kind in lists.items()},
            "sums": ((2,), dtype),
        }

    def _state(self) -> dict[str, Array]:
        with self._lock:
            (keys, lower, upper, *sums), known = self._counts, self._labels
        text = labels.encode(list(map(known.get, keys.tolist())))
        return {
            "keys": keys,
            "labels": text,
            "lower": lower,
            "upper": upper,
            "sums": np.array(sums, self._dtype),
        }

    def _restore(self, state: dict[str, Array]) -> None:
        keys = state["keys"]
        pairs = zip(keys.tolist(), labels.decode(state["labels"], keys.size), strict=True)
        self._labels = {word: label for word, label in pairs if label}
        self._counts = _Counts(keys, state["lower"], state["upper"], *state["sums"].tolist())

    def _impossible(self, state: dict[str, HostArray]) -> str | None:
        keys, lower, upper, (floor, total) = (
            state[name] for name in ("keys", "lower", "upper", "sums")
        )
        try:
            labels.decode(state["labels"], keys.size)
        except ValueError as error:
            return str(error)
        if (
            not keys.size == lower.size == upper.size <= self._capacity
            or (keys[1:] <= keys[:-1]).any()
        ):
            return "its keys are too many, or out of order"
        most = total if self._dtype.kind == "i" else self._most  # float sums differ by rounding
        sound = (
            0 <= floor <= most
            and 0 <= total <= self._most
            and ((lower > 0) & (lower <= upper) & (upper <= most)).all()
        )
        return None if sound else "a count is out of range"


def _only(known: dict[int, labels.Label], keys: HostArray) -> dict[int, labels.Label]:
    return {word: known[word] for word in keys.tolist() if word in known} if known else known
