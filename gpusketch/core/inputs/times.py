"""Timestamps, durations and times of day, as ticks of any length."""

from __future__ import annotations

import datetime
import operator
from collections.abc import Sequence
from fractions import Fraction
from itertools import repeat
from typing import Any

import numpy as np

from gpusketch.backends.interface import INT64_MAX, DType, HostArray
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.errors import KEY, Fault
from gpusketch.core.inputs.layouts import INEXACT, OUT_OF_RANGE, Fixed, Numbers, Typed, TypeName

_SECOND = 10**18
ATTOSECONDS = {
    **{"W": 7 * 86400 * _SECOND, "D": 86400 * _SECOND, "h": 3600 * _SECOND, "m": 60 * _SECOND},
    **{"s": _SECOND, "ms": 10**15, "us": 10**12, "ns": 10**9, "ps": 10**6, "fs": 10**3, "as": 1},
}
"""The length of each of NumPy's units in attoseconds. Months and years have no fixed length."""
_NOT_A_TIME = -(2**63)
_DAY_MICROSECONDS = 86400 * 10**6
_EPOCH = datetime.datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=datetime.timezone.utc)


def of_ticks(name: TypeName, ticks: HostArray, unit: str, valid: layouts.Validity = None) -> Typed:
    return Typed(name, ticks.size, Fixed(ticks), valid, ATTOSECONDS[unit])


def of_array(values: HostArray, valid: HostArray | None = None) -> Typed:
    """Lay out a contiguous datetime64 or timedelta64 array. NaT is missing."""
    if values.view(np.int64).min() == _NOT_A_TIME:
        valid = ~np.isnat(values) if valid is None else valid & ~np.isnat(values)
    unit, multiple = np.datetime_data(values.dtype)
    is_instant = values.dtype.kind == "M"
    if unit not in ATTOSECONDS:
        if not is_instant:
            found = f"a duration of no fixed length, of type {values.dtype}"
            return Typed("other", values.size, found, valid)
        values, unit, multiple = values.astype("datetime64[D]"), "D", 1
    rows = of_ticks("instant" if is_instant else "duration", values.view(np.int64), unit, valid)
    return rows._replace(tick=rows.tick * multiple)


def _field(items: Sequence[Any], name: str) -> HostArray:
    return np.fromiter(map(operator.attrgetter(name), items), np.int64, len(items))


def of_timedeltas(items: Sequence[datetime.timedelta], name: TypeName = "duration") -> Typed:
    days = _field(items, "days")
    if np.abs(days).max() >= INT64_MAX // _DAY_MICROSECONDS:
        days = days.astype(object)  # Python's integers cannot overflow
    within_day = _field(items, "seconds") * 10**6 + _field(items, "microseconds")
    return of_ticks(name, days * _DAY_MICROSECONDS + within_day, "us")


def of_datetimes(items: Sequence[datetime.datetime]) -> Typed:
    """Lay out datetimes. One with no zone is taken as UTC."""
    try:
        since = list(map(operator.sub, items, repeat(_EPOCH)))
    except TypeError:  # some have a zone
        since = [item - (_EPOCH if item.utcoffset() is None else _UTC_EPOCH) for item in items]
    return of_timedeltas(since, "instant")


def of_dates(items: Sequence[datetime.date]) -> Typed:
    ordinals = np.fromiter(map(datetime.date.toordinal, items), np.int64, len(items))
    return of_ticks("instant", ordinals - _EPOCH.toordinal(), "D")


def of_times(items: Sequence[datetime.time]) -> Typed:
    """Lay out times of day. One with an offset is converted to UTC."""
    on_first_day = [
        datetime.datetime.combine(_EPOCH, item, None) - (item.utcoffset() or datetime.timedelta())
        for item in items
    ]
    ticks = of_datetimes(on_first_day).layout.values % _DAY_MICROSECONDS
    return of_ticks("time of day", ticks, "us")


def _rescaled(ticks: HostArray, ratio: Fraction) -> tuple[HostArray, HostArray | None]:
    """Multiply ticks by a fraction, rounding down. Also says which results were rounded."""
    if ratio.numerator > 1 or ratio.denominator > INT64_MAX:
        ticks = ticks.astype(object) * ratio.numerator
    else:
        ticks = ticks if ticks.dtype == object else ticks.astype(np.int64, copy=False)
    whole = ticks // ratio.denominator
    return whole, whole * ratio.denominator != ticks


def nanoseconds(rows: Typed) -> Typed:
    """The keys of times, which are their counts of nanoseconds modulo 2^64."""
    ticks, ratio = rows.layout.values, Fraction(rows.tick, ATTOSECONDS["ns"])
    if ratio.denominator > 1:
        ticks, inexact = _rescaled(ticks, ratio)
        if (bad := np.flatnonzero(inexact & layouts.valid_rows(rows))).size:
            predicate = "is too fine: times as keys must be whole nanoseconds. Round them first."
            raise Fault(KEY, int(bad[0]), "the key", predicate).error(ValueError)
        ratio = Fraction(1)
    if ticks.dtype == object:
        ticks = (ticks % 2**64).astype(np.uint64)
    if ratio != 1:
        ticks = np.multiply(ticks, ratio.numerator % 2**64, dtype=np.uint64, casting="unsafe")
    return layouts.numbers(ticks, rows.valid)


def in_unit(rows: Typed, dtype: DType) -> Numbers:
    """Convert times to the int64 ticks of a datetime64 or timedelta64 type."""
    unit, multiple = np.datetime_data(dtype)
    is_calendar = unit not in ATTOSECONDS
    ratio = Fraction(rows.tick, ATTOSECONDS["D"] if is_calendar else ATTOSECONDS[unit] * multiple)
    ticks, inexact, factor = rows.layout.values, None, ratio.numerator
    if ratio.denominator > 1:
        (ticks, inexact), factor = _rescaled(ticks, ratio), 1
    unfit = None if inexact is None else inexact * np.int8(INEXACT)
    limit = INT64_MAX // factor
    if not -limit <= int(ticks.min()) <= int(ticks.max()) <= limit:
        low, high = ticks < -limit, ticks > limit
        unfit = np.where(low | high, np.int8(OUT_OF_RANGE), np.int8(0) if unfit is None else unfit)
        inside = np.where(low | high, 0, ticks).astype(np.int64) * min(factor, INT64_MAX)
        ticks = np.select([low, high], [_NOT_A_TIME, INT64_MAX], inside)
    else:
        ticks = ticks.astype(np.int64, copy=False)
        ticks = ticks if factor == 1 else ticks * min(factor, INT64_MAX)
    if is_calendar:
        days = ticks.view("datetime64[D]")
        periods = days.astype(dtype)
        between = (periods.astype(days.dtype) != days) * np.int8(INEXACT)
        ticks, unfit = (
            periods.view(np.int64),
            between if unfit is None else np.maximum(unfit, between),
        )
    return Numbers(ticks, rows.valid, None if unfit is None else unfit * layouts.valid_rows(rows))
