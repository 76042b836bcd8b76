"""Reads the keys and values that are typed on the command line."""

from __future__ import annotations

import contextlib
import decimal
import re
from typing import Any

import numpy as np

from gpusketch.backends.interface import DType
from gpusketch.core.inputs import decimals

_CLOCK = r"(?:(-?\d{1,9}) days?, )?(\d\d?):(\d\d):(\d\d)(?:\.(\d{1,9}))?"
_COUNTED = r"(-?\d{1,18}) (days|hours|minutes|seconds|milliseconds|microseconds|nanoseconds)"
_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_UNITS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_TIMESTAMP = (
    r"(\d{4,6}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?)(?:Z|([-+]\d\d):(\d\d))?"
)


def as_in_text(words: list[str]) -> list[Any]:
    """As they would be in a text file."""
    import pyarrow as pa

    from gpusketch.files.cells import Cells

    return Cells(".", ".", None)(pa.array(words, pa.string()), str).to_pylist()


def _duration(word: str) -> Any:
    """A duration or a time of day, as `summarize` prints those, or None."""
    if counted := re.fullmatch(_COUNTED, word):
        return np.array(int(counted[1]), f"m8[{_UNITS[counted[2]]}]")[()]
    if not (found := re.fullmatch(_CLOCK, word)):
        return None
    days, hours, minutes, seconds, fraction = found.groups("")
    whole = ((int(days or 0) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
    unit, digits = ("ns", 9) if len(fraction) > 6 else ("us", 6) if fraction else ("s", 0)
    ticks = whole * 10**digits + int(fraction.ljust(digits, "0") or 0)
    return np.array(ticks, f"m8[{unit}]")[()] if abs(ticks) < 2**63 else None


def _timestamp(word: str) -> Any:
    """A date or a time in ISO 8601, or None."""
    if found := re.fullmatch(_TIMESTAMP, word):
        with contextlib.suppress(ValueError):  # such as the 30th of February
            local, hours, minutes = found.groups("0")
            offset = int(hours) * 60 + int(minutes) * (-1 if hours[0] == "-" else 1)
            return np.datetime64(local) - np.timedelta64(offset, "m")
    return None


def as_in_parquet(word: str) -> Any:
    """The time or the long decimal that is printed so, or None. A text file has another key."""
    if re.fullmatch(r"-?\d+\.\d+", word):
        key = decimals.canonical(decimal.Decimal(word))
        return key if isinstance(key, str) else None
    return _timestamp(word) if "-" in word[1:] else _duration(word)


def as_time(word: str, dtype: DType) -> Any:
    """A value for a sketch of times to rank. A bare integer counts a duration's units."""
    if dtype.kind == "m" and re.fullmatch(r"-?\d{1,18}", word):
        return np.array(int(word), dtype)[()]
    if (found := _timestamp(word) if dtype.kind == "M" else _duration(word)) is None:
        example = "2024-03-15T12:00" if dtype.kind == "M" else "0:00:45"
        raise ValueError(f"a sketch of {dtype} ranks a time such as {example}, got {word!r}")
    return found
