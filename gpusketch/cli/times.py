"""Writes instants, durations and times of day, from whole nanoseconds, so that nothing rounds."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from gpusketch.backends.interface import INT64_MAX

NANOSECONDS = {"D": 86400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
INFINITIES = {"D": 2**31 - 1, **dict.fromkeys(("s", "ms", "us", "ns"), INT64_MAX)}
"""The ticks that DuckDB and PostgreSQL write for the date or the timestamp 'infinity'."""
_INFINITE = frozenset(ticks * NANOSECONDS[unit] for unit, ticks in INFINITIES.items())
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_SAFE_SECONDS = -62_135_000_000, 253_402_000_000  # a few days inside the years 1 to 9999


def is_infinite(nanoseconds: int) -> bool:
    return abs(nanoseconds) in _INFINITE


def nanoseconds_of(time: np.datetime64 | np.timedelta64) -> int | None:
    """The time in nanoseconds, or None for NaT or a unit that no file format has."""
    scale = NANOSECONDS.get(np.datetime_data(time.dtype)[0])
    return None if scale is None or np.isnat(time) else int(time.astype(np.int64)) * scale


def zone_of(kind: Any) -> datetime.tzinfo:
    """The zone of an Arrow timestamp type, or UTC if this machine does not know it."""
    import pyarrow as pa

    try:
        return pa.scalar(0, pa.timestamp("s", kind.tz)).as_py().tzinfo
    except (ValueError, LookupError):
        return datetime.timezone.utc


def _fraction(nanoseconds: int, *, always: bool = False) -> str:
    if nanoseconds % 1000:
        return f".{nanoseconds:09}"
    return f".{nanoseconds // 1000:06}" if nanoseconds or always else ""


def instant(nanoseconds: int, zone: datetime.tzinfo | None, *, in_full: bool = False) -> str:
    """In ISO 8601. `in_full` gives the microseconds even if there are none."""
    if is_infinite(nanoseconds):
        return "infinity" if nanoseconds > 0 else "-infinity"
    (seconds, rest), mark = divmod(nanoseconds, 10**9), ""
    if zone is not None:
        near = datetime.timedelta(seconds=min(max(seconds, _SAFE_SECONDS[0]), _SAFE_SECONDS[1]))
        local = (_EPOCH + near).astimezone(zone)
        seconds += int((local.utcoffset() or datetime.timedelta()).total_seconds())
        mark = local.isoformat()[len("1970-01-01T00:00:00") :]
    days, seconds = divmod(seconds, 86400)
    within_day = clock(seconds * 10**9) + _fraction(rest, always=in_full)
    return f"{np.datetime64(days, 'D')}T{within_day}{mark}"


def clock(nanoseconds: int) -> str:
    seconds, rest = divmod(nanoseconds, 10**9)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{_fraction(rest)}"


def duration(nanoseconds: int) -> str:
    """Format it as Python does a timedelta, but with no limit on range or precision."""
    days, rest = divmod(nanoseconds, NANOSECONDS["D"])
    within = clock(rest).removeprefix("0")
    return f"{days} day{'s' * (abs(days) != 1)}, {within}" if days else within
