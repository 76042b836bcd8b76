"""The most frequent keys of a stream."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, Array, DType, HostArray, Number
from gpusketch.backends.numpy import HOST
from gpusketch.core import answers, checks
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.keys import joined_keys
from gpusketch.core.inputs.sequences import ObjectColumn
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.combining import WINDOW, window_totals, windows
from gpusketch.core.pipeline.updates import Update, Updates
from gpusketch.core.pipeline.weights import most_weight
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch
from gpusketch.frequency import labels
from gpusketch.frequency.counts import Counts
from gpusketch.frequency.heavy_hitters import HeavyHitter

if TYPE_CHECKING:
    from typing_extensions import Self


T = TypeVar("T")
_TYPES = ("int64", "float64")
_MOST_HELD = 2**15  # single updates, over which the work on all the counters is spread


class _Summary(NamedTuple):
    counts: Counts
    labels: dict[int, labels.Label]
    """Of the keys that are more than their words."""


class TopK(Sketch, kind="TopK"):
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

    _state_backend = HOST
    _summary = backlog.Settled[_Summary]()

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
        self._backlog = backlog.Backlog(backlog.KEYS, self._dtype)
        self._summary = _Summary(Counts(np.empty(0, np.uint64), none, none, zero, zero), {})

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
        return cls._build_for_error(
            eps, delta, k, capacity=capacity, dtype=dtype, seed=seed, device=device
        )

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
        return self._summary.counts.total

    def error_bound(self, confidence: float = 0.99) -> Number:
        """The most that any estimate is too low by, and that a key with no estimate can have.

        It never fails, so `confidence` has no effect.
        """
        checks.failure(confidence)
        return self._summary.counts.floor

    def top(self) -> list[HeavyHitter]:
        """Up to k keys, by falling estimate. The estimate is the lower bound: what was counted."""
        (keys, lower, upper, *_), known = self._summary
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
        if self._backlog.take(self, keys, weights):
            return
        backend, column = self._backend, as_column(keys, self._backend)
        updates = Updates(column, weights, self._dtype, backend, signed=False, longest=WINDOW)
        if not column.size:  # asking also spools a generator, whose keys are looked up at the end
            return
        needs_labels = column.number_type is None or column.number_type.kind not in "bi"
        with self._lock:
            counts, began, start = self._summary.counts, dict[int, int](), 0
            for window in windows(updates):
                if fresh := self._counted(window, counts):
                    before, counts = counts.keys, counts.plus(fresh, self._capacity)
                    if needs_labels:
                        # NumPy 2.0's other kind overflows on words from 2^63 up.
                        held = np.isin(counts.keys, before, assume_unique=True, kind="sort")
                        new = self._positions(window, start, counts.keys[~held])
                        began = _only(began, counts.keys) | new
                start += sum(update.keys.values.size for update in window)
            self._keep(counts, column, began)

    def _keep(self, counts: Counts, column: Column, began: dict[int, int]) -> None:
        """`began` has, for each key that is new, a position of it in the column."""
        known = dict(_only(self._summary.labels, counts.keys))
        new = sorted(_only(began, counts.keys).items(), key=lambda pair: pair[1])
        keys = column.items([position for _, position in new])
        for (word, _), key in zip(new, keys, strict=True):
            known.pop(word, None)
            if label := labels.label_of(key, word):
                known[word] = label
        self._summary = _Summary(counts, known)

    def _counted_words(self) -> HostArray:
        """In order."""
        return self._summary.counts.keys

    def _backlog_room(self) -> int:
        fits = self._dtype.kind == "i" and self.total + _MOST_HELD * backlog.HEAVIEST <= INT64_MAX
        return _MOST_HELD if fits else 0

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        column = ObjectColumn.of(items)
        words, present = column.keys(self._backend, 0, len(items))
        amounts = np.ones(len(items), np.int64) if weights is None else np.array(weights, np.int64)
        if present is not None:
            amounts *= self._backend.download(present)
        counts, began = self._summary.counts.plus_each(
            self._backend.download(words), amounts, self._capacity
        )
        self._keep(counts, column, began)

    def _counted(self, window: list[Update], before: Counts) -> Counts | None:
        """The window's exact totals are made on the device. Only the largest leave it."""
        backend = self._backend
        if before.total + sum(update.growth for update in window) > most_weight(self._dtype):
            self._check(before.total + sum(map(self._sum, window)))
        weight, total = window[0].weights, self._dtype.type(0).item()
        if isinstance(weight, int):
            every_key = joined_keys([update.keys for update in window], backend)
            keys, totals = backend.combine_heaviest(every_key, self._capacity + 1, before.likely())
            total = sum(map(self._sum, window))
        elif found := window_totals(window, backend):
            (keys, totals), weight = found, 1
            total = backend.row_sums(totals.reshape(1, -1))[0]
        if not total:
            return None
        floor = self._dtype.type(0).item()
        if keys.size > self._capacity:
            backend.sort(ordered := backend.copy(totals))
            floor = backend.download(ordered[-self._capacity - 1 :][:1]).item()
        _, largest, words = backend.screen(totals, keys, floor)
        return Counts(words, largest * weight, largest * weight, floor * weight, total)

    def _check(self, total: Number) -> None:
        if total > most_weight(self._dtype):
            raise OverflowError(f"the total would overflow {self._dtype}. The sketch is unchanged.")

    def _sum(self, update: Update) -> Number:
        (keys, present), weights = update.keys, update.weights
        if not isinstance(weights, int | float):
            return self._backend.row_sums(weights.reshape(1, -1))[0]
        return weights * (keys.size if present is None else self._backend.count_present(present))

    def _positions(self, window: list[Update], start: int, words: HostArray) -> dict[int, int]:
        """Where some keys first come in a window, which begins at `start`."""
        found: dict[int, int] = {}
        for update in window:
            if not words.size:
                break
            places = self._backend.first_positions(update.keys, words)
            size = update.keys.values.size
            here = places < size
            found.update(zip(words[here].tolist(), (start + places[here]).tolist(), strict=True))
            words, start = words[~here], start + size
        return found

    def _merge(self, other: Self) -> None:
        self._check(self.total + other.total)
        ours, theirs = self._summary, other._summary
        counts = ours.counts.plus(theirs.counts, self._capacity)
        self._summary = _Summary(counts, _only(theirs.labels | ours.labels, counts.keys))

    def _overall_answers(self, confidence: float) -> Answers:
        return {"total": self.total, **answers.top(self.top())}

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
        (keys, lower, upper, *sums), known = self._summary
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
        counts = Counts(keys, state["lower"], state["upper"], *state["sums"].tolist())
        self._summary = _Summary(counts, {word: label for word, label in pairs if label})

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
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
        limit = most_weight(self._dtype)
        most = total if self._dtype.kind == "i" else limit  # float sums differ by rounding
        sound = (
            0 <= floor <= most
            and 0 <= total <= limit
            and ((lower > 0) & (lower <= upper) & (upper <= most)).all()
        )
        return None if sound else "a count is out of range"


def _only(known: dict[int, T], keys: HostArray) -> dict[int, T]:
    return {word: known[word] for word in keys.tolist() if word in known} if known else known
