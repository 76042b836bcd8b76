"""A timestamp's key is its nanoseconds since 1970 UTC, modulo 2^64."""

from __future__ import annotations

import datetime

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs.column import Numbers

_SECOND = 10**9
NANOSECONDS = {
    "W": 7 * 86400 * _SECOND,
    "D": 86400 * _SECOND,
    "h": 3600 * _SECOND,
    "m": 60 * _SECOND,
    "s": _SECOND,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)


def from_ticks(ticks: HostArray, unit: str, multiple: int = 1) -> HostArray:
    return ticks.astype(np.uint64) * (NANOSECONDS[unit] * multiple % 2**64)


def from_datetime64(values: HostArray) -> Numbers:
    valid = ~np.isnat(values)
    unit, multiple = np.datetime_data(values.dtype)
    if unit in ("Y", "M", "generic"):
        values, unit, multiple = values.astype("datetime64[D]"), "D", 1
    elif unit not in NANOSECONDS:
        rounded = values.astype("datetime64[ns]")
        if (rounded != values)[valid].any():
            raise ValueError("timestamp keys must be whole nanoseconds; round them first")
        values, unit, multiple = rounded, "ns", 1
    instants = from_ticks(values.view(np.int64), unit, multiple)
    return Numbers(instants, None if valid.all() else valid)


def from_object(value: datetime.date | np.datetime64) -> int | None:
    """None for NaT. A date is its midnight, and a time with no zone is taken as UTC."""
    if hasattr(value, "to_datetime64"):  # pandas' Timestamp, which has nanoseconds, and its NaT
        value = value.to_datetime64()
    if isinstance(value, np.datetime64):
        instants, valid = from_datetime64(np.array([value]))
        return int(instants[0]) if valid is None else None
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime(value.year, value.month, value.day)
    if value.utcoffset() is None:
        value = value.replace(tzinfo=datetime.timezone.utc)
    return (value - _EPOCH) // datetime.timedelta(microseconds=1) * 1000 % 2**64
