"""How a column's ordered values are spread: their quantiles, histogram, mean and deviation.

Values of different types and units go to separate sketches, and meet only as Python's exact
numbers. So no integer or time is rounded.
"""

from __future__ import annotations

import bisect
import decimal
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

import gpusketch as gs
from gpusketch.backends.interface import HostArray, Number, runs

EXACT = 2048
"""Up to this many values are kept exactly, without a sketch."""
_KLL_SIZE, _BINS = 400, 20
_CACHE_SIZED_RUN = 2**15


class _Storage(NamedTuple):
    """A stored number x stands for ``(x + offset) * scale``."""

    kind: str
    offset: int
    scale: int

    def value(self, stored: Number) -> Number:
        return stored if self.kind == "f" else (stored + self.offset) * self.scale


class Distribution(NamedTuple):
    values: Sequence[Any]
    """In order, as stored."""
    value: Callable[[Any], Number]
    """Turns a stored value into the number that it stands for."""
    counts: HostArray
    """How many values are at or before each."""
    ends: tuple[Number, Number]
    rank_error: float

    def quantiles(self, shares: Sequence[float]) -> list[Number]:
        """For each share, the least value whose rank is at least that."""
        places = np.searchsorted(self.counts / self.counts[-1], shares).tolist()
        return [
            self.ends[share > 0] if not 0 < share < 1 else self.value(self.values[place])
            for share, place in zip(shares, places, strict=True)
        ]

    def histogram(self, is_finite: Callable[[Any], bool]) -> tuple[list[Number], list[int]]:
        """The edges and the counts of even bins. The last bin has both its edges."""
        values, value = self.values, self.value
        first = next((i for i in range(len(values)) if is_finite(value(values[i]))), None)
        if first is None:
            return [], []
        last = next(i for i in reversed(range(len(values))) if is_finite(value(values[i])))
        low, high = (
            end if is_finite(end) else value(values[place])
            for end, place in zip(self.ends, (first, last), strict=True)
        )
        edges: list[Number]
        if isinstance(low, int) and isinstance(high, int):  # bins of the same whole width
            step = (high - low) // _BINS + 1
            edges = [*range(low, high + 1, step), high]
        else:
            inner = (low * (1 - i / _BINS) + high * (i / _BINS) for i in range(1, _BINS))
            edges = [low, *sorted({edge for edge in inner if low < edge < high}), high]
        cuts = [bisect.bisect_left(values, edge, first, last + 1, key=value) for edge in edges[:-1]]
        before = np.append(0, self.counts)[[*cuts, last + 1]]
        return edges, np.diff(before).tolist()


class Spread:
    def __init__(self, seed: int, device: str) -> None:
        self.count = 0
        self._options: dict[str, Any] = {"seed": seed, "device": device}
        self._held: dict[_Storage, HostArray] = {}
        self._sketches: dict[_Storage, gs.KLL] = {}
        self._sum, self._squares = Fraction(0), Fraction(0)

    def update(self, values: HostArray, scale: int = 1) -> None:
        """Add numbers that are not NaN. Each integer stands for `scale` times its value."""
        storage = _Storage("f" if values.dtype.kind == "f" else "i", 0, scale)
        if values.dtype == np.uint64:
            values, storage = (
                (values ^ np.uint64(2**63)).view(np.int64),
                _Storage("i", 2**63, scale),
            )
        self.count += values.size
        self._add_moments(values, storage)
        if storage in self._held:
            values = np.append(self._held.pop(storage), values)
        if storage not in self._sketches and values.size <= EXACT:
            self._held[storage] = values.astype(f"{storage.kind}8")
            return
        if storage not in self._sketches:
            self._sketches[storage] = gs.KLL(_KLL_SIZE, dtype=f"{storage.kind}8", **self._options)
        self._sketches[storage].update(values)

    def _add_moments(self, values: HostArray, storage: _Storage) -> None:
        """Add to the sum and the sum of squares.

        Only small differences are summed as floats. The large terms, which would cancel, are exact.
        """
        low, high = values.min().item(), values.max().item()
        if not (math.isfinite(low) and math.isfinite(high)):
            return  # there will be no moments to give
        origin, exponent = 0, 0
        if storage.kind == "i" and max(-low, high) >= 2**53:
            origin, values = low, (values - np.int64(low)).view(np.uint64)
        elif storage.kind == "f" and not 1e-100 < max(-low, high) < 1e100:  # squares must fit
            exponent = math.frexp(max(-low, high))[1]
            values = np.ldexp(values.astype(float), -exponent)
        total, squares = _sums(values)
        unit, count = Fraction(2) ** exponent * storage.scale, values.size
        shift = (origin + storage.offset) * storage.scale
        self._sum += total * unit + count * shift
        self._squares += (squares * unit + 2 * total * shift) * unit + count * shift**2

    def mean(self) -> Fraction:
        """The mean. All the values must be finite."""
        return self._sum / self.count

    def deviation(self) -> float | None:
        """The sample standard deviation. All the values must be finite."""
        if self.count < 2:
            return None
        variance = max(self._squares - self._sum**2 / self.count, Fraction(0)) / (self.count - 1)
        return float((decimal.Decimal(variance.numerator) / variance.denominator).sqrt())

    def distribution(self, confidence: float) -> Distribution:
        pieces, ends, error = [], list[Number](), 0.0
        for storage, values in self._held.items():
            items = np.sort(values).tolist()
            pieces.append((storage, items, np.arange(1, values.size + 1)))
            ends += map(storage.value, (items[0], items[-1]))
        for storage, sketch in self._sketches.items():
            values, _, counts, extremes = sketch._distribution()
            pieces.append((storage, values.tolist(), counts))
            ends += map(storage.value, extremes.tolist())
            each = 1 - (1 - confidence) / len(self._sketches)
            error += sketch.rank_error(min(each, math.nextafter(1, 0))) * sketch.count / self.count
        if len(pieces) == 1:
            ((storage, items, counts),) = pieces
            return Distribution(items, storage.value, counts, (min(ends), max(ends)), error)
        points = sorted(
            (storage.value(item), weight)
            for storage, items, counts in pieces
            for item, weight in zip(items, np.diff(counts, prepend=0).tolist(), strict=True)
        )
        merged, weights = zip(*points, strict=True)
        return Distribution(merged, _itself, np.cumsum(weights), (min(ends), max(ends)), error)


def _itself(value: Number) -> Number:
    return value


def _sums(values: HostArray) -> tuple[Fraction, Fraction]:
    """The sum and the sum of squares, computed from differences from a typical value."""
    sample = sorted(values[:: values.size // 9 + 1].tolist())
    centre = float(sample[len(sample) // 2])
    total = squares = 0.0
    for run in runs(values.size, _CACHE_SIZED_RUN):
        differences = np.subtract(values[run], centre, dtype=float)
        total += differences.sum()
        squares += np.einsum("i,i", differences, differences)
    exact_centre, exact_total = Fraction(centre), Fraction(total)
    return (
        exact_total + values.size * exact_centre,
        Fraction(squares) + (2 * exact_total + values.size * exact_centre) * exact_centre,
    )
