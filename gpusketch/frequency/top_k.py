"""The most frequent keys of a stream."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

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
from gpusketch.core.pipeline.weights import max_total_weight
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch
from gpusketch.frequency import labels
from gpusketch.frequency.counts import Counts
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


T = TypeVar("T")
_TYPES = ("int64", "float64")
_BACKLOG_LENGTH = 2**15
"""Longer than usual, because adding a backlog takes time for every counter."""


class _Summary(NamedTuple):
    counts: Counts
    labels: dict[int, labels.Label]
    """By word, for each key that its word alone does not give."""


class TopK(Sketch, kind="TopK"):
    """The most frequent keys of a stream of insertions, with bounds that always hold.

    It counts up to `capacity` keys. When there are more, it drops the lightest, and remembers how
    much a dropped key can have had. That amount, `error_bound`, is at most total / (capacity + 1),
    through any batches and merges. So `top` has every key whose total exceeds the (k + 1)-th
    largest by more than that, however thinly it is spread over the stream.

    Parameters
    ----------
    k
        How many keys `top` returns.
    capacity
        How many keys it counts: at least k, and by default 16·k or 2,048, whichever is more.
    dtype
        The type of the counts. ``np.int64`` is exact. ``np.float64`` takes fractional weights.
    seed, device
        The seed, which has no effect but must match in a merge, and the device that does the work.
        The same batches give the same sketch on every device.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.TopK(2)
    >>> s.update(["ant", "bee", "ant", "cat", "bee", "ant"])
    >>> [(hit.key, hit.estimate) for hit in s.top()]
    [('ant', 3), ('bee', 2)]
    """

    _state_backend = HOST
    _summary = backlog.FlushedAttribute[_Summary]()

    def __init__(
        self,
        k: int = 10,
        *,
        capacity: int | None = None,
        dtype: DTypeLike = np.int64,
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
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose estimates are all within eps times the total.

        Parameters
        ----------
        eps
            The error as a share of the total, between 0 and 1.
        delta
            Between 0 and 1. It has no effect, because the bound always holds.
        k
            How many keys `top` returns.
        dtype
            The type of the counts: ``np.int64`` or ``np.float64``.
        seed, device
            The seed, which has no effect but must match in a merge, and the device that does the
            work.

        Returns
        -------
        TopK
            An empty sketch, with a `capacity` of ⌈1 / eps⌉ or `k`, whichever is more.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.TopK.from_error(eps=0.05).capacity
        20
        """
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
        """How far any estimate can be too low, and how much an uncounted key can have.

        Parameters
        ----------
        confidence
            It has no effect, because the bound always holds.

        Returns
        -------
        int or float
            At most `total` / (`capacity` + 1).

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        checks.failure_probability(confidence)
        return self._summary.counts.floor

    def top(self) -> list[HeavyHitter]:
        """List the most frequent keys.

        Returns
        -------
        list of HeavyHitter
            Up to `k`, by falling estimate. The estimate is the lower bound: what was counted. Keys
            come back as they were given, and composite ones as tuples. The list can be empty if no
            key stands out by more than `error_bound`.

        Examples
        --------
        >>> import gpusketch as gs
        >>> pages = gs.TopK(1)
        >>> pages.update(["/", "/cart", "/"])
        >>> pages.top()
        [HeavyHitter(key='/', estimate=2, lower=2, upper=2)]
        """
        (keys, lower, upper, *_), known = self._summary
        best = np.lexsort((keys.view(np.int64), -upper, -lower))[: self._k]
        rows = zip(*(array[best].tolist() for array in (keys, lower, upper)), strict=True)
        return [
            HeavyHitter(labels.key_of(known.get(w), w), low, low, high) for w, low, high in rows
        ]

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. They cannot be negative.
            Fractional weights need a sketch with a float `dtype`.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is missing, negative, not finite,
            or fractional while the counts are integers.
        OverflowError
            If the total would overflow.

        Examples
        --------
        >>> import gpusketch as gs
        >>> pages = gs.TopK(2)
        >>> pages.update(["/", "/cart", "/", "/help"], [5, 3, 2, 1])
        >>> [hit.key for hit in pages.top()]
        ['/', '/cart']
        """
        if self._backlog.take(self, keys, weights):
            return
        backend, column = self._backend, as_column(keys, self._backend)
        updates = Updates(column, weights, self._dtype, backend, signed=False, longest=WINDOW)
        # Reading the size also spools a generator, so that its keys can be looked up at the end.
        if not column.size:
            return
        needs_labels = not labels.are_implied(column)
        with self._lock:
            counts, first_seen, start = self._summary.counts, dict[int, int](), 0
            for window in windows(updates):
                if fresh := self._summarise(window, counts):
                    before, counts = counts.keys, counts.plus(fresh, self._capacity)
                    if needs_labels:
                        # In NumPy 2.0, kind="table" overflows on words from 2^63 up.
                        held = np.isin(counts.keys, before, assume_unique=True, kind="sort")
                        new = self._first_positions(window, start, counts.keys[~held])
                        first_seen = _restricted(first_seen, counts.keys) | new
                start += sum(update.keys.values.size for update in window)
            self._commit(counts, column, first_seen)

    def _commit(self, counts: Counts, column: Column, first_seen: dict[int, int]) -> None:
        """Store `counts`, and label each new key from its position in `column`, in `first_seen`."""
        known = dict(_restricted(self._summary.labels, counts.keys))
        new = sorted(_restricted(first_seen, counts.keys).items(), key=lambda pair: pair[1])
        keys = column.items([position for _, position in new])
        for (word, _), key in zip(new, keys, strict=True):
            known.pop(word, None)
            if label := labels.label_of(key, word):
                known[word] = label
        self._summary = _Summary(counts, known)

    def _counted_words(self) -> HostArray:
        """The words of the counted keys, sorted."""
        return self._summary.counts.keys

    def _backlog_room(self) -> int:
        fits = (
            self._dtype.kind == "i"
            and self.total + _BACKLOG_LENGTH * backlog.MAX_WEIGHT <= INT64_MAX
        )
        return _BACKLOG_LENGTH if fits else 0

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        column = ObjectColumn.of(items)
        words, present = column.keys(self._backend, 0, len(items))
        amounts = np.ones(len(items), np.int64) if weights is None else np.array(weights, np.int64)
        if present is not None:
            amounts *= self._backend.download(present)
        counts, first_seen = self._summary.counts.plus_each(
            self._backend.download(words), amounts, self._capacity
        )
        self._commit(counts, column, first_seen)

    def _summarise(self, window: list[Update], before: Counts) -> Counts | None:
        """Summarise a window, or return None if it has no weight.

        Its exact totals are made on the device, and only the largest leave it.
        """
        backend = self._backend
        # `growth` is a cheap upper bound. The exact weight is needed only near an overflow.
        if before.total + sum(update.growth for update in window) > max_total_weight(self._dtype):
            self._check_total(before.total + sum(map(self._total_weight, window)))
        weight, total = window[0].weights, self._dtype.type(0).item()
        if isinstance(weight, int):  # one weight for all keys: count them, and multiply at the end
            every_key = joined_keys([update.keys for update in window], backend)
            keys, totals = backend.combine_heaviest(
                every_key, self._capacity + 1, before.frequent_keys()
            )
            total = sum(map(self._total_weight, window))
        elif found := window_totals(window, backend):
            (keys, totals), weight = found, 1
            total = backend.row_sums(totals.reshape(1, -1))[0]
        if not total:
            return None
        floor = self._dtype.type(0).item()
        if keys.size > self._capacity:  # the floor is the largest total that does not fit
            backend.sort(ordered := backend.copy(totals))
            floor = backend.download(ordered[-self._capacity - 1 :][:1]).item()
        _, largest, words = backend.screen(totals, keys, floor)
        return Counts(words, largest * weight, largest * weight, floor * weight, total)

    def _check_total(self, total: Number) -> None:
        if total > max_total_weight(self._dtype):
            raise OverflowError(f"the total would overflow {self._dtype}. The sketch is unchanged.")

    def _total_weight(self, update: Update) -> Number:
        (keys, present), weights = update.keys, update.weights
        if not isinstance(weights, int | float):
            return self._backend.row_sums(weights.reshape(1, -1))[0]
        return weights * (keys.size if present is None else self._backend.count_present(present))

    def _first_positions(
        self, window: list[Update], start: int, words: HostArray
    ) -> dict[int, int]:
        """The first position of each of `words` in a window, plus the window's `start`."""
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
        self._check_total(self.total + other.total)
        ours, theirs = self._summary, other._summary
        counts = ours.counts.plus(theirs.counts, self._capacity)
        self._summary = _Summary(counts, _restricted(theirs.labels | ours.labels, counts.keys))

    def _answers_to_show(self) -> Answers:
        return super()._answers_to_show() | {"error_bound": self.error_bound()}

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
        sizes_fit = keys.size == lower.size == upper.size <= self._capacity
        if not sizes_fit or (keys[1:] <= keys[:-1]).any():
            return "its keys are too many, or out of order"
        limit = max_total_weight(self._dtype)
        most = total if self._dtype.kind == "i" else limit  # float sums differ by rounding
        in_range = (
            0 <= floor <= most
            and 0 <= total <= limit
            and ((lower > 0) & (lower <= upper) & (upper <= most)).all()
        )
        return None if in_range else "a count is out of range"


def _restricted(known: dict[int, T], keys: HostArray) -> dict[int, T]:
    """The entries of `known` whose words are among `keys`."""
    return {word: known[word] for word in keys.tolist() if word in known} if known else known
