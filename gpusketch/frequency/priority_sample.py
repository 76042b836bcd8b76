"""Priority sampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import DIGEST_SALT, Array, HostArray, Word
from gpusketch.backends.numpy import HOST
from gpusketch.backends.numpy.priorities import uniforms, update_hashes
from gpusketch.core import answers, checks, randomness, sizing, tails
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.sequences import ObjectColumn
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.combining import WINDOW, windows
from gpusketch.core.pipeline.updates import Update, Updates
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch
from gpusketch.frequency import labels, subsets
from gpusketch.frequency.priority_items import Items
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self

_FLOAT64, _WORD = np.dtype(np.float64), np.dtype(np.uint64)
_MAX_WEIGHT = 1e270
"""A priority is up to 2^53 times its weight, and the sums of the sample must stay finite."""
_FLOAT_FIELDS = ("weights", "priorities", "copies")


class _Summary(NamedTuple):
    items: Items
    salt: int
    """The sum of the digests of all batches, so that a repeated update gets a new priority."""


class PrioritySample(Sketch, kind="PrioritySample"):
    """A sample of k weighted updates, from which the total of any subset of keys can be estimated.

    An update's priority is its weight divided by a uniform random number. The sketch keeps the k
    highest, and the next priority τ. A kept update counts as its weight or τ, whichever is more.
    The sum of those over any subset, which may be chosen afterwards, is unbiased. Its variance is
    at most about the subset's total times τ, and τ is at most about the stream's total / k.

    Parameters
    ----------
    k
        From 3 to 2^26. The sketch is exact up to k updates, and takes 32·k bytes and its labels.
    seed, device
        The seed of the random numbers, and the device that does the work. The same batches give
        the same sketch on every device.

    References
    ----------
    Andoni, Krauthgamer and Onak, "Streaming Algorithms via Precision Sampling", 2011, section 1.3.
    The scheme is Duffield, Lund and Thorup's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.PrioritySample(100)
    >>> s.update(["ant", "bee", "ant"], [2, 1.5, 5])
    >>> keys, weights = s.sample()
    >>> keys.tolist(), weights.tolist(), s.subset_sum(["bee", "cat"])
    (['ant', 'bee'], [7.0, 1.5], 1.5)
    """

    _state_backend = HOST
    _summary = backlog.FlushedAttribute[_Summary]()

    def __init__(self, k: int = 1024, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.size("k", k, 3, 2**26, 32)
        super().__init__(seed=seed, device=device)
        self._word = int(randomness.words(self._seed, "priorities", 1)[0])
        self._backlog = backlog.Backlog(backlog.KEYS, _FLOAT64)
        none = np.empty(0)
        self._summary = _Summary(Items.of(none.view(_WORD), none, none, none), 0)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = 0, device: Device = "auto"
    ) -> Self:
        """Make a sketch in which any one `subset_sum` is within eps times the stream's total.

        Parameters
        ----------
        eps
            The error as a share of the total, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        seed, device
            The seed of the random numbers, and the device that does the work.

        Returns
        -------
        PrioritySample
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.PrioritySample.from_error(eps=0.05).k
        3067
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)

        def failure(k: int, eps: float) -> float:
            """The worst case is the total of many light updates, where 1 / τ has a gamma law."""
            return tails.gamma_below(k + 1, k / (1 + eps)) + tails.gamma_above(k + 1, k / (1 - eps))

        k = sizing.fewest_samples(failure, eps, delta, 16)
        return cls._build_for_error(eps, delta, k, seed=seed, device=device)

    @property
    def k(self) -> int:
        """The most updates that it keeps."""
        return self._k

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. A key may come any number of times. Missing keys
            are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. They may be fractional, but
            not negative.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is missing, negative or not finite.
        OverflowError
            If a weight is above 10^270.

        Examples
        --------
        >>> import gpusketch as gs
        >>> traffic = gs.PrioritySample(100)
        >>> traffic.update(["ann", "bo", "ann"], [2, 1.5, 5])
        >>> traffic.subset_sum()
        8.5
        """
        if self._backlog.take(self, keys, weights):
            return
        backend, column = self._backend, as_column(keys, self._backend)
        limits: dict[str, Any] = {"signed": False, "longest": WINDOW, "heaviest": _MAX_WEIGHT}
        updates = Updates(column, weights, _FLOAT64, backend, **limits)
        # Reading the size also spools a generator, so that its keys can be looked up at the end.
        if not column.size:
            return
        with self._lock:
            (items, salt), start = self._summary, 0
            for window in windows(updates):
                first = 0
                for update in window:
                    salt += backend.digest_updates(update.keys, update.weights, first)
                    first += update.keys.values.size
                items, start = self._add_window(items, window, salt, start), start + first
            self._summary = _Summary(_with_labels(items, column), salt % 2**64)

    def _add_window(self, items: Items, window: list[Update], salt: int, start: int) -> Items:
        """Add to `items` the updates of a window that pass the threshold.

        Only those leave the device. Steps lengthen as the threshold rises, so that a few times k
        pass from each. The window begins at `start` in its batch.
        """
        word, first = np.uint64((self._word + salt) % 2**64), 0
        is_filling = not items.threshold
        for keys, weights, *_ in window:
            done = 0
            while done < keys.values.size:
                step = max(7 * first, 4 * self._k, 256) if is_filling else WINDOW
                part = slice(done, min(done + step, keys.values.size))
                amounts = weights if isinstance(weights, int | float) else weights[part]
                # The kernel multiplies instead of dividing, so leave room for its rounding.
                screen = items.threshold * (1 - 2**-50)
                rows = self._backend.screen_priorities(word, keys.cut(part), amounts, first, screen)
                if rows.size:
                    items = items.plus(
                        _highest_priorities(word, rows, start + rows[:, 0], self._k), self._k
                    )
                first, done = first + part.stop - done, part.stop
        return items

    def _backlog_room(self) -> int:
        return backlog.LENGTH

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        """Each update is a batch of its own, so the salt changes with each."""
        column, (before, salt) = ObjectColumn.of(items), self._summary
        keys, present = column.keys(HOST, 0, len(items))
        amounts = np.ones(len(items)) if weights is None else np.array(weights, _FLOAT64)
        places = np.flatnonzero((amounts > 0) & (True if present is None else present))
        rows = np.stack([0 * keys, keys, amounts.view(_WORD)], axis=1)[places]
        salts = np.cumsum(np.append(np.uint64(salt), update_hashes(DIGEST_SALT, rows)))
        after = before.plus(
            _highest_priorities(salts[1:] + np.uint64(self._word), rows, places, self._k), self._k
        )
        self._summary = _Summary(_with_labels(after, column), salts[-1].item())

    def sample(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The sampled keys, and adjusted weights whose sum over any subset of keys is unbiased.

        Returns
        -------
        keys : numpy.ndarray
            Up to k distinct keys, by falling adjusted weight. The array is int64 if they all fit
            that, and otherwise holds the keys as objects, as they were given.
        weights : numpy.ndarray
            Their adjusted weights, as float64. A key that was kept several times has the sum.
        """
        items = self._summary.items
        words, firsts, owners = np.unique(items.keys, return_index=True, return_inverse=True)
        weights = np.bincount(owners, items.adjusted()).astype(_FLOAT64)
        order = np.lexsort((words.view(np.int64), -weights))
        words, known = words[order], items.labels[firsts[order]].tolist()
        if not any(known):
            return words.view(np.int64), weights[order]
        keys = map(labels.key_of, known, words.tolist())
        return np.fromiter(keys, object, words.size), weights[order]

    def subset_sum(self, subset: KeysLike | Callable[[Any], object] = None) -> float:
        """Estimate the total weight of some keys.

        Parameters
        ----------
        subset
            The keys, in any container and with composite ones as tuples, or a function that says
            whether one key is among them. None stands for all keys. The subset must not depend on
            which keys were sampled.

        Returns
        -------
        float
            An unbiased estimate. For a subset with a share s of the total, its relative standard
            error is at most about 1 / √(s·k).

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used, or `subset` looks like a mistake: a
            boolean mask, or a single fraction such as a confidence.

        Examples
        --------
        >>> import gpusketch as gs
        >>> traffic = gs.PrioritySample(100)
        >>> traffic.update(["ann", "bo", "al"], [2, 1.5, 5])
        >>> traffic.subset_sum(["bo"]), traffic.subset_sum(lambda name: name.startswith("a"))
        (1.5, 7.0)
        """
        items = self._summary.items
        return float(items.adjusted()[subsets.in_subset(items, subset, self._backend)].sum())

    def subset_bounds(
        self, subset: KeysLike | Callable[[Any], object] = None, confidence: float = 0.99
    ) -> tuple[float, float]:
        """An interval that holds the true total weight of some keys.

        Parameters
        ----------
        subset
            The keys, in any container and with composite ones as tuples, or a function that says
            whether one key is among them. None stands for all keys. The subset must not depend on
            which keys were sampled.
        confidence
            The probability that it does, for one subset.

        Returns
        -------
        tuple of float
            The lower and the upper bound.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used, or `subset` looks like a mistake: a
            boolean mask, or a single fraction such as a confidence.
        ValueError
            If `confidence` is not between 0 and 1.
        """
        delta, items = checks.failure_probability(confidence), self._summary.items
        in_subset = subsets.in_subset(items, subset, self._backend)
        weights, is_light = items.weights * items.copies, items.weights < items.threshold
        # An update of weight τ or more is always kept, so it adds no uncertainty.
        certain, light = float(weights[in_subset & ~is_light].sum()), in_subset & is_light
        # An update below τ passes with probability weight / τ, so their count is about Poisson.
        # Copies pass together, and so count as one update of more weight.
        most_copies = items.copies.max(initial=1).item()
        count, unit = items.copies[light].sum() / most_copies, most_copies * items.threshold
        fewest = tails.poisson_means(math.floor(count), delta / 2)[0]
        most = tails.poisson_means(math.ceil(count), delta / 2)[1]
        return certain + max(unit * fewest, float(weights[light].sum())), certain + unit * most

    def _merge(self, other: Self) -> None:
        ours, theirs = self._summary, other._summary
        items = ours.items.plus(theirs.items, self._k)
        if not math.isfinite(2 * sum(items.adjusted().tolist())):
            raise OverflowError("the total would overflow float64. The sketch is unchanged.")
        self._summary = _Summary(items, (ours.salt + theirs.salt) % 2**64)

    def _overall_answers(self, confidence: float) -> Answers:
        return {
            "subset_sum": self.subset_sum(),
            "bounds": self.subset_bounds(None, confidence),
            "sample": answers.records("key weight", *self.sample()),
        }

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {
            **dict.fromkeys(_FLOAT_FIELDS, ((None,), _FLOAT64)),
            "keys": ((None,), _WORD),
            "labels": ((None,), np.dtype(np.uint8)),
            "threshold": ((1,), _FLOAT64),
            "salt": ((1,), _WORD),
        }

    def _state(self) -> dict[str, Array]:
        items, salt = self._summary
        return {
            **{name: getattr(items, name) for name in ("keys", *_FLOAT_FIELDS)},
            "labels": labels.encode(items.labels.tolist()),
            "threshold": np.array([items.threshold]),
            "salt": np.array([salt], _WORD),
        }

    def _restore(self, state: dict[str, Array]) -> None:
        known = np.array(labels.decode(state["labels"], state["keys"].size), object)
        numbers = (state[name] for name in _FLOAT_FIELDS)
        items = Items._make([state["keys"], *numbers, known, state["threshold"].item()])
        self._summary = _Summary(items, state["salt"].item())

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        keys, (weights, priorities, copies) = state["keys"], (state[name] for name in _FLOAT_FIELDS)
        threshold = state["threshold"].item()
        try:
            labels.decode(state["labels"], keys.size)
        except ValueError as error:
            return str(error)
        if not keys.size == weights.size == priorities.size == copies.size <= self._k:
            return "its updates are too many, or incomplete"
        with np.errstate(all="ignore"):
            in_range = (weights > 0) & (weights <= priorities) & (priorities <= _MAX_WEIGHT * 2**53)
            in_range &= (priorities > threshold) & (copies >= 1)
            total = (copies * np.maximum(weights, threshold)).sum()
        is_valid = in_range.all() and 0 <= threshold < math.inf and total < math.inf
        return None if is_valid else "a weight or a priority is out of range"


def _highest_priorities(
    salts: HostArray | Word, rows: HostArray, places: HostArray, k: int
) -> Items:
    """The k + 1 of highest priority among rows of `Backend.screen_priorities`.

    `places` has each row's position in its batch.
    """
    weights = rows[:, 2].view(_FLOAT64)
    priorities = weights / uniforms(salts, rows)
    best = np.argpartition(-priorities, k)[: k + 1] if weights.size > k else slice(None)
    return Items.of(rows[best, 1], weights[best], priorities[best], places[best])


def _with_labels(items: Items, column: Column) -> Items:
    """Replace each new item's position in `column` with the label of its key."""
    known = items.labels.copy()
    new = np.flatnonzero([type(label) is int for label in known.tolist()])
    if labels.are_implied(column):
        known[new] = None
    else:
        new = new[np.argsort(known[new].astype(np.int64))]
        keys = column.items(known[new].tolist())
        for index, key, word in zip(new.tolist(), keys, items.keys[new].tolist(), strict=True):
            known[index] = labels.label_of(key, word)
    return items._replace(labels=known)
