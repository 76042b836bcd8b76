"""The bases of the sketches that multiply weights by real random numbers."""

from __future__ import annotations

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from gpusketch.backends.devices import Device, resolve
from gpusketch.backends.interface import Array, Backend, Variates
from gpusketch.core import sizing
from gpusketch.core.counter_sketch import CounterSketch, KeyedSketch
from gpusketch.core.moments import Moments
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.rounding import Magnitude, NormRounding, RowRounding
from gpusketch.core.sketch import Subtractable
from gpusketch.norms.copies import Copies

FLOAT64 = np.dtype(np.float64)


class Model(Protocol):
    """A sketch's problem and sizes, as a value."""

    def __hash__(self) -> int: ...

    def failure(self, eps: float) -> float:
        """How often `moment` is off by more than a factor 1 ± eps."""


@functools.lru_cache(maxsize=256, typed=True)
def _least_error(model: Model, delta: float) -> float:
    return sizing.least_error(model.failure, delta / sizing.MARGIN)


def _power(x: float, exponent: float) -> float:
    """It is inf where Python's own would raise."""
    with np.errstate(over="ignore"):
        return float(np.float64(x) ** exponent)


class RealSketch(CounterSketch, Subtractable):
    """A linear sketch for ℓp, with float64 counters."""

    _p: float

    @property
    def p(self) -> float:
        """The exponent of the norm."""
        return self._p


class NormSketch(RealSketch, Moments):
    @property
    @abstractmethod
    def _model(self) -> Model: ...

    @abstractmethod
    def _norm(self, table: Array) -> float: ...

    def norm(self) -> float:
        """Estimate the norm. ``(a - b).norm()`` is the distance between two streams."""
        with self._lock:
            counters = self._counters
            if counters.memo is None:
                counters.memo = self._norm(counters.table)
            return counters.memo

    def moment(self) -> float:
        """Estimate Σ |xᵢ|^p: `norm` to the power p, or inf if float64 cannot hold that."""
        return _power(self.norm(), self._p)

    def _moment_range(self) -> tuple[float, float]:
        with self._lock:
            norm, rounding = self.norm(), self._counters.rounding
        if not isinstance(rounding, NormRounding) or not rounding.error:
            return _power(norm, self._p), _power(norm, self._p)
        middle, exponent = _power(norm, rounding.power), self._p / rounding.power
        least, most = max(middle - rounding.error, 0), middle + rounding.error
        return _power(least, exponent), _power(most, exponent)

    def _relative_error(self, delta: float) -> float:
        return _least_error(self._model, delta)


@contextlib.contextmanager
def naming_what_fits(universe: int, cells: Callable[[int], int], device: Device) -> Iterator[None]:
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


class MedianSketch(NormSketch, KeyedSketch):
    """One set of `Copies`. Its subclass sets `_variates`."""

    _variates: Variates

    def __init__(
        self, copies: Copies, shape: tuple[int, ...], what: str, *, seed: int, device: Device
    ) -> None:
        super().__init__(seed=seed, device=device)
        self._copies = copies
        self._p = copies.p
        self._universe = copies.universe
        self._gain = copies.gain
        self._key_cost = copies.number
        # Below p = 1, a small change in a norm's terms is a large one in the moment's.
        zeros = np.broadcast_to(0.0, shape if copies.p < 1 and shape[0] <= sizing.MAX_WIDTH else ())
        rounding = RowRounding(copies.p, zeros, zeros) if copies.p < 1 else NormRounding()
        self._allocate(shape, FLOAT64, what, rounding)

    def _magnitude(self) -> Magnitude:
        return np.abs(self.table) if self._p < 1 else self.norm()

    def _moment_range(self) -> tuple[float, float]:
        with self._lock:
            if not isinstance(rounding := self._counters.rounding, RowRounding):
                return super()._moment_range()
            sizes = self._magnitude()
        with np.errstate(over="ignore"):
            ends = np.median([np.maximum(sizes - rounding.errors, 0), sizes + rounding.errors], 1)
        least, most = (_power(end / self._copies.typical, self._p) for end in ends.tolist())
        return least, most

    def _norm(self, table: Array) -> float:
        median = self._copies.medians(self._backend, table)
        return self._backend.download(median).item() / self._copies.typical

    @property
    def _model(self) -> Model:
        return self._copies

    def _add(self, table: Array, update: Update) -> None:
        cells = table.reshape(1, self._copies.number, self._copies.slots)
        weights = each_weight(self._backend, update)
        self._backend.add_variates(cells, self._variates, update.keys.values, weights, None)


def each_weight(backend: Backend, update: Update) -> Array:
    """A float64 weight for every key, which is zero if the key is missing."""
    if not isinstance(update.weights, float):
        return update.weights
    bits = int(np.float64(update.weights).view(np.uint64))
    weights = backend.sequence(bits, 0, update.keys.values.size).view(FLOAT64)
    if update.keys.present is None:
        return weights
    return backend.encode_weights(weights, update.keys.present, FLOAT64).values
