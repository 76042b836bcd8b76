"""The base of the sketches that estimate an ℓp norm with real random multipliers."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ClassVar, Protocol

import numpy as np

from gpusketch.backends.devices import Device, resolve
from gpusketch.backends.interface import Array, Backend
from gpusketch.core import checks, sizing
from gpusketch.core.counter_sketch import CounterSketch
from gpusketch.core.moments import bounds_on_moment
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.protocols import MomentEstimator
from gpusketch.core.rounding import Magnitude, NormRounding
from gpusketch.core.sketch import Subtractable

FLOAT64 = np.dtype(np.float64)


class Model(Protocol):
    """A sketch's problem and sizes, as a value."""

    def __hash__(self) -> int: ...

    def failure(self, eps: float) -> float:
        """How often `moment` is off by more than a factor 1 ± eps."""


@functools.lru_cache(maxsize=256, typed=True)
def _least_error(model: Model, delta: float) -> float:
    return sizing.least_error(model.failure, delta / sizing.MARGIN)


def power(x: float, exponent: float) -> float:
    """``x**exponent``, or infinity where Python would raise OverflowError."""
    with np.errstate(over="ignore"):
        return float(np.float64(x) ** exponent)


class NormEstimator(Protocol):
    """A way to fill a table of float64 counters, and to estimate a norm from it."""

    def add(self, table: Array, update: Update) -> None:
        """Add a chunk to the table."""

    def norm(self, table: Array) -> float: ...

    def magnitude(self, table: Array) -> Magnitude:
        """How large the table is, in the terms of its account of rounding."""


class NormSketch(CounterSketch, Subtractable):
    """A linear sketch of an ℓp norm. A subclass's constructor sets the three attributes below."""

    _protocols: ClassVar[tuple[type, ...]] = (MomentEstimator,)
    _p: float
    _estimator: NormEstimator
    _model: Model

    @property
    def p(self) -> float:
        """The exponent of the norm."""
        return self._p

    def norm(self) -> float:
        """Estimate the norm. ``(a - b).norm()`` is the distance between two streams.

        Returns
        -------
        float
            The estimate, which is 0 for an empty sketch.
        """
        with self._lock:
            counters = self._counters
            if counters.memo is None:
                counters.memo = self._estimator.norm(counters.table)
            return counters.memo

    def moment(self) -> float:
        """Estimate the moment, which is the norm to the power `p`.

        Returns
        -------
        float
            The estimate, or infinity if float64 cannot hold it.
        """
        return power(self.norm(), self._p)

    def moment_bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true moment, rounding included.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound: 0 and infinity if the sketch is too small for this
            confidence.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        eps = self._relative_error(checks.failure_probability(confidence))
        return bounds_on_moment(self._moment_range(), eps)

    def _relative_error(self, delta: float) -> float:
        """The eps that `moment` meets with probability at least 1 - `delta`. 1 means none."""
        return _least_error(self._model, delta)

    def _moment_range(self) -> tuple[float, float]:
        """The least and the most that `moment` would be if the counters had not rounded."""
        with self._lock:
            norm, rounding = self.norm(), self._counters.rounding
        if not isinstance(rounding, NormRounding) or not rounding.error:
            return power(norm, self._p), power(norm, self._p)
        middle, exponent = power(norm, rounding.power), self._p / rounding.power
        least, most = max(middle - rounding.error, 0), middle + rounding.error
        return power(least, exponent), power(most, exponent)

    def _add(self, table: Array, update: Update) -> None:
        self._estimator.add(table, update)

    def _magnitude(self) -> Magnitude:
        return self._estimator.magnitude(self._counters.table)


@contextlib.contextmanager
def advising_on_universe(
    universe: int, cells: Callable[[int], int], device: Device
) -> Iterator[None]:
    """If a size is refused, add the largest universe for which the device would have room.

    `cells` gives the number of counters for a universe. Above p = 2 it grows as a power of that, so
    that a larger eps may not help.
    """
    try:
        yield
    except (ValueError, MemoryError) as error:
        most = min((resolve(device).capacity() or 2**34) // 8, sizing.MAX_WIDTH)
        bits = sizing.least(lambda bits: 2**bits >= universe or cells(2**bits) > most) - 1
        if not bits or cells(universe) <= most:
            raise
        advice = f"{error}, and so does a smaller p. As they are, a universe of 2**{bits} would fit"
        raise type(error)(advice) from None


def each_weight(backend: Backend, update: Update) -> Array:
    """A float64 weight for every key, which is zero if the key is missing."""
    if not isinstance(update.weights, float):
        return update.weights
    bits = int(np.float64(update.weights).view(np.uint64))
    weights = backend.sequence(bits, 0, update.keys.values.size).view(FLOAT64)
    if update.keys.present is None:
        return weights
    return backend.encode_weights(weights, update.keys.present, FLOAT64).values
