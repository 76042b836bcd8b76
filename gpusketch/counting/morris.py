"""Morris's approximate counters."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray, Increments, Keys, Word, runs
from gpusketch.core import answers, checks, guards, notebook, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline.combining import WINDOW, window_totals, windows
from gpusketch.core.pipeline.updates import Updates
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Sketch
from gpusketch.typing import Batch, KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_DEFAULT_BASES = {"uint8": 1.2, "uint16": 1.0006}
"""For each type, a base that lets it count well past 2^63."""
_FLOAT64 = np.dtype(np.float64)


@functools.lru_cache(maxsize=32)
def _state_counts(base: float, dtype: str) -> HostArray:
    """The count that each state stands for, (base^x - 1) / (base - 1), while float64 has room."""
    counts = [0.0]
    while len(counts) <= np.iinfo(dtype).max and counts[-1] < 1e290:
        counts.append(counts[-1] * base + 1)
    return np.array(counts)


def _moments(base: float) -> tuple[float, float]:
    """Bounds on the second and fourth central moments of one copy's estimate / true count.

    As the count grows, moment k tends to the product over j ≤ k of (base^j - 1) / (j·(base - 1)).
    The last term covers small counts.
    """
    ratio = Fraction(base)
    factors = (sum(ratio**i for i in range(j)) / j for j in (2, 3, 4))
    second, third, fourth = itertools.accumulate(factors, operator.mul)
    return float(second - 1), float(fourth - 4 * third + 6 * second - 3 + (second - 1) / 4)


def _relative_error(moments: tuple[float, float], width: int, failure: float) -> float:
    """The error of a mean of `width` copies that is exceeded with probability at most `failure`.

    It is Markov's inequality for the second or the fourth moment, whichever gives less.
    """
    second, fourth = moments[0] / width, moments[1] / width / width / width
    return min((second / failure) ** 0.5, ((3 * second**2 + fourth) / failure) ** 0.25)


def _least_width(base: float, eps: float, failure: float) -> int:
    moments = _moments(base)
    return sizing.least(lambda n: n > 2**99 or _relative_error(moments, n, failure) <= eps)


def _base_and_type(base: Any, dtype: Any) -> tuple[float, DType]:
    """Check the two arguments, and fill in either from the other."""
    if base is not None:
        base = checks.real("base", base, 1, 256)
    if dtype is None:
        dtype = "uint8" if base is None or base >= _DEFAULT_BASES["uint8"] else "uint16"
    dtype = checks.number_type(dtype, list(_DEFAULT_BASES))
    return _DEFAULT_BASES[dtype.name] if base is None else base, dtype


class Morris(Sketch, kind="Morris"):
    """An array of approximate counters, each of one or two bytes.

    State x stands for the count (base^x - 1) / (base - 1), and adding 1 raises it with probability
    base^-x. The estimate of a count n is then unbiased, with variance at most (base - 1)·n² / 2. A
    larger addition, or a merge, is one step: it rounds the sum at random to one of the two nearest
    states. That is also unbiased, and has no more variance than adding one at a time.

    The random choices depend on the seed and on the batches so far, so shards may share a seed. The
    same batches, in the same order and of the same lengths, give the same state on every device.

    Parameters
    ----------
    n_counters
        The length of the array.
    base
        From 1 to 256. A lower base is more accurate, and has a lower `max_count`. The default is
        1.2 for one byte and 1.0006 for two, and counts past 2^63.
    dtype
        ``np.uint8`` or ``np.uint16``. The default is ``np.uint8``, unless the base is below 1.2.
    width, depth
        A counter is the median of `depth` means of `width` independent copies. A depth of 1 is
        Morris+, and more is Morris++.
    seed, device
        The seed of the random choices, and the device that does the work.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.1.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.Morris(3, dtype="uint16")
    >>> s.update([0, 2, 2], [1, 10**9, 10**9])
    >>> s.estimate(0), round(s.estimate(2) / 10**9, 2), s.nbytes
    (1.0, 2.0, 6)
    """

    def __init__(
        self,
        n_counters: int = 1,
        base: float | None = None,
        *,
        dtype: DTypeLike | None = None,
        width: int = 1,
        depth: int = 1,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._base, dtype = _base_and_type(base, dtype)
        n_counters = checks.size("n_counters", n_counters, 1, 2**48, dtype.itemsize)
        self._depth = checks.integer("depth", depth, 1, sizing.MAX_DEPTH)
        copy_bytes = n_counters * self._depth * dtype.itemsize
        width = checks.size("width", width, 1, sizing.MAX_WIDTH // self._depth, copy_bytes)
        super().__init__(seed=seed, device=device)
        checks.fits_in_memory(
            self._backend, width * copy_bytes, f"an array of {n_counters:,} counters"
        )
        self._counters = self._backend.zeros((n_counters, self._depth * width), dtype)
        self._scale = self._backend.upload(_state_counts(self._base, dtype.name))
        self._salt = 0
        """A digest of the batches so far. With the seed, it fixes the next random choices."""

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        n_counters: int = 1,
        base: float | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make the smallest array in which any one counter is within a factor 1 ± eps.

        A counter is a mean of copies, or for a small `delta` a median of means.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        n_counters
            The length of the array.
        base
            The base to use. By default it is 1.2 or 1.0006, whichever needs fewer bytes.
        seed, device
            The seed of the random choices, and the device that does the work.

        Returns
        -------
        Morris
            An array of zeros.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.
        MemoryError
            If the device has no room for the sketch.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.Morris.from_error(eps=0.05, n_counters=1000).nbytes
        18000
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        dtypes = list(_DEFAULT_BASES) if base is None else [None]
        kinds = [_base_and_type(base, dtype) for dtype in dtypes]
        deepest = sizing.smallest_table("median", Fraction(1), delta)[1]
        options: list[dict[str, Any]] = []
        for (ratio, dtype), depth in itertools.product(kinds, range(1, deepest + 1, 2)):
            width = _least_width(ratio, eps, sizing.row_failure("median", depth, delta))
            options.append({"base": ratio, "dtype": dtype, "width": width, "depth": depth})
        best = min(options, key=lambda o: o["width"] * o["depth"] * o["dtype"].itemsize)
        return cls._build_for_error(eps, delta, n_counters, **best, seed=seed, device=device)

    @property
    def n_counters(self) -> int:
        """The length of the array."""
        return self._counters.shape[0]

    @property
    def base(self) -> float:
        """The factor by which the gaps between counts grow."""
        return self._base

    @property
    def dtype(self) -> DType:
        """The type of one copy of one counter."""
        return self._counters.dtype

    @property
    def width(self) -> int:
        """The number of copies in each mean."""
        return self._counters.shape[1] // self._depth

    @property
    def depth(self) -> int:
        """The number of means for each counter."""
        return self._depth

    @property
    def max_count(self) -> float:
        """The count that the highest state stands for. To go beyond it raises OverflowError."""
        return _state_counts(self._base, self.dtype.name)[-1].item()

    @property
    def nbytes(self) -> int:
        """The size of the counters, in bytes."""
        return self._counters.nbytes

    def update(self, indices: KeysLike, counts: WeightsLike = None) -> None:
        """Add to some counters. If this raises, the sketch is unchanged.

        Parameters
        ----------
        indices
            Integers below `n_counters`: one, or a batch in any container. Missing indices are
            skipped, with their counts.
        counts
            One integer for all indices, or one for each. The default is 1. A count cannot be
            negative.

        Raises
        ------
        TypeError
            If the indices or the counts are of a type that cannot be used.
        ValueError
            If an index is out of range, there is not one count for each index, or a count is
            missing, negative or not an integer.
        OverflowError
            If a count is beyond int64, or a counter would pass `max_count`.

        Examples
        --------
        >>> import gpusketch as gs
        >>> hits = gs.Morris(3)
        >>> hits.update([0, 2])
        >>> hits.estimate().tolist()
        [1.0, 0.0, 1.0]
        """
        backend = self._backend
        options: dict[str, Any] = {
            "universe": self.n_counters,
            "signed": False,
            "longest": WINDOW,
            "has_dtype": False,
        }
        updates = Updates(
            as_column(indices, backend), counts, np.dtype(np.int64), backend, **options
        )
        with self._lock:
            # A batch of several windows goes into a copy, since a later one may raise. The last
            # window's step is left pending for `_commit`.
            counters = self._counters if updates.size <= WINDOW else backend.copy(self._counters)
            salt, pending = self._salt, None
            for window in windows(updates):
                if pending is not None:
                    backend.advance(counters, self._scale, *pending, commit=True)
                    pending = None
                if totals := window_totals((each.inexact(backend) for each in window), backend):
                    salt += self._hash(backend.digest(*totals))
                    pending = self._prepare_step(counters, salt, Increments(*totals))
            self._commit(counters, salt, pending)

    def _hash(self, number: int) -> int:
        return randomness.words(self._seed, f"morris-{number % 2**64}", 1).item()

    def _prepare_step(
        self, counters: Array, salt: int, increments: Increments
    ) -> tuple[Word, Increments]:
        """The arguments for `Backend.advance`. Raises OverflowError if the step would not fit."""
        step = np.uint64(self._hash(salt)), increments
        if not self._backend.advance(counters, self._scale, *step, commit=False):
            raise OverflowError(
                f"a counter would pass its max_count, {self.max_count:.6g}. A higher base or "
                "dtype=np.uint16 has more range. The sketch is unchanged."
            )
        return step

    def _commit(self, counters: Array, salt: int, pending: tuple[Word, Increments] | None) -> None:
        with guards.uninterrupted():
            if pending is not None:
                self._backend.advance(counters, self._scale, *pending, commit=True)
            self._counters, self._salt = counters, salt % 2**64

    def _merge(self, other: Self) -> None:
        salt, increments = self._salt + other._salt, Increments(counters=other._counters)
        self._commit(self._counters, salt, self._prepare_step(self._counters, salt, increments))

    @overload
    def estimate(self, indices: int | np.integer[Any]) -> float: ...
    @overload
    def estimate(self, indices: Batch | None = None) -> NDArray[np.float64]: ...
    def estimate(self, indices: KeysLike = None) -> float | NDArray[np.float64]:
        """Estimate the counts.

        Parameters
        ----------
        indices
            One index, or a batch in any container. The default is all of them.

        Returns
        -------
        float or array
            The estimates as float64, in the indices' shape and on their device. One index gives a
            Python number, and the default gives a NumPy array.

        Raises
        ------
        TypeError
            If the indices are of a type that cannot be used.
        ValueError
            If an index is not an integer below `n_counters`.

        Examples
        --------
        >>> import gpusketch as gs
        >>> hits = gs.Morris(3, dtype="uint16")
        >>> hits.update(1, 10**6)
        >>> round(hits.estimate(1), -4)
        1000000.0
        """
        backend = self._backend

        def compute(keys: Keys, out: Array) -> None:
            for part in runs(out.size, backend.chunk // self._depth):
                some = keys.cut(part)
                means = backend.empty((some.values.size, self._depth), _FLOAT64)
                backend.mean_counts(self._counters, self._scale, some, means)
                if self._depth == 1:
                    backend.assign(out[part], means.reshape(-1))
                else:
                    backend.row_medians(means, out[part])

        wanted = range(self.n_counters) if indices is None else indices
        with self._lock:
            return map_keys(wanted, backend, _FLOAT64, compute, self.n_counters, "index")

    def bounds(self, confidence: float = 0.99) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """An interval for each counter that holds its true count.

        Parameters
        ----------
        confidence
            The probability that any one interval does.

        Returns
        -------
        lower, upper : numpy.ndarray
            The bounds. If there are too few copies for this confidence, the upper one is infinite
            for every counter that is not 0.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        delta = checks.failure_probability(confidence)
        return self._bounds_around(self.estimate(), delta)

    def _bounds_around(self, counts: HostArray, delta: float) -> tuple[HostArray, HostArray]:
        row_failure = sizing.row_failure("median", self._depth, delta)
        eps = _relative_error(_moments(self._base), self.width, row_failure)
        upper = counts / (1 - eps) if eps < 1 else np.where(counts, np.inf, 0)
        return counts / (1 + eps), upper

    def _answers_to_show(self) -> Answers:
        indices = range(min(self.n_counters, notebook.MOST_ITEMS))
        counts = self.estimate(indices)
        bounds = zip(*self._bounds_around(counts, 1 - notebook.CONFIDENCE), strict=True)
        first = answers.records("index estimate bounds", indices, counts, bounds)
        return {"first_counters_with_bounds": first}

    def _overall_answers(self, confidence: float) -> Answers:
        return {"estimates": self.estimate()}

    def _parameters(self) -> dict[str, Any]:
        array = {"n_counters": self.n_counters, "base": self._base, "dtype": self.dtype.name}
        return {**array, "width": self.width, "depth": self._depth, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        copies = math.prod(checks.integer(name, parameters[name], 1) for name in ("width", "depth"))
        dtype = checks.number_type(parameters["dtype"], list(_DEFAULT_BASES))
        return {
            "counters": ((parameters["n_counters"], copies), dtype),
            "salt": ((1,), np.dtype(np.uint64)),
        }

    def _state(self) -> dict[str, Array]:
        return {
            "counters": self._counters,
            "salt": self._backend.upload(np.array([self._salt], np.uint64)),
        }

    def _restore(self, state: dict[str, Array]) -> None:
        self._counters, self._salt = state["counters"], self._backend.download(state["salt"]).item()

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        return "a counter is out of range" if state["counters"].max() >= self._scale.size else None
