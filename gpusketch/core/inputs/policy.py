"""What each logical type means as a key, as a value and as a weight. Nothing else decides that.

The keys are part of the saved format: see docs/format.md.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.core.inputs import decimals, layouts, objects, times
from gpusketch.core.inputs.layouts import Numbers, Offsets, Rows, Typed, TypeName

AsNumbers: TypeAlias = Callable[[Typed, DType], Numbers]

_UUID_DIGITS = (0, 4, 9, 14, 19, 24, 28, 32)
"""Where each four digits start in a UUID's text."""


class Meaning(NamedTuple):
    """How to read one logical type for each use. A field is None if that use is refused."""

    key: Callable[[Typed], Rows] | None
    """Converts the rows to the numbers or text that have the same keys."""
    number: AsNumbers | None = None
    """Reads them as weights, or as the values of a sketch of numbers."""
    timestamp: AsNumbers | None = None
    """Reads them as the values of a sketch whose `dtype` is a datetime64."""
    duration: AsNumbers | None = None
    """Reads them as the values of a sketch whose `dtype` is a timedelta64."""

    def reader(self, dtype: DType) -> AsNumbers | None:
        return {"M": self.timestamp, "m": self.duration}.get(dtype.kind, self.number)


def _itself(rows: Typed) -> Rows:
    return rows


def _as_stored(rows: Typed, dtype: DType) -> Numbers:
    return Numbers(rows.layout.values, rows.valid)


def _missing_keys(rows: Typed) -> Rows:
    return layouts.numbers(np.zeros(rows.size, np.uint64), np.zeros(rows.size, bool))


def _missing_numbers(rows: Typed, dtype: DType) -> Numbers:
    return Numbers(np.zeros(rows.size, np.int64), np.zeros(rows.size, bool))


def _nan_as_missing_time(rows: Typed, dtype: DType) -> Numbers:
    """In a sketch of times, NaN is missing, as pandas often writes it. Other numbers are unfit."""
    values = rows.layout.home.download(rows.layout.values)
    valid = layouts.valid_rows(rows) & (values == values)
    return Numbers(np.zeros(rows.size, np.int64), valid, valid * np.int8(layouts.WRONG_TYPE))


def _parsed_times(rows: Typed, dtype: DType) -> Numbers:
    from gpusketch.core.inputs import iso  # which imports Arrow

    return iso.as_times(rows, dtype)


def _canonical_decimals(rows: Typed) -> Rows:
    return objects.lay_out(list(map(decimals.canonical, rows.layout.items, range(rows.size))))


@functools.cache
def _hexadecimal() -> HostArray:
    """For each two bytes, read as a uint16, their four digits as a uint32."""
    return np.frombuffer(np.arange(2**16, dtype=np.uint16).tobytes().hex().encode(), np.uint32)


def _uuid_text(rows: Typed) -> Rows:
    """Write UUIDs in their usual form: lower-case hexadecimal, with four hyphens."""
    digits = _hexadecimal().take(rows.layout.values.view(np.uint16)).reshape(rows.size, 8)
    text = np.full((rows.size, 36), ord("-"), np.uint8)
    for group, start in enumerate(_UUID_DIGITS):
        text[:, start : start + 4].view(np.uint32)[:, 0] = digits[:, group]
    offsets = np.arange(0, text.size + 1, 36)
    return Typed("text", rows.size, Offsets(offsets, text.reshape(-1)), rows.valid)


MEANINGS: dict[TypeName, Meaning] = {
    "missing": Meaning(_missing_keys, _missing_numbers, _missing_numbers, _missing_numbers),
    "number": Meaning(
        _itself, number=_as_stored, timestamp=_nan_as_missing_time, duration=_nan_as_missing_time
    ),
    # Integers beyond 64 bits are decimals too.
    "decimal": Meaning(_canonical_decimals, number=decimals.as_numbers),
    "text": Meaning(_itself, timestamp=_parsed_times, duration=_parsed_times),
    "uuid": Meaning(_uuid_text),
    "instant": Meaning(times.nanoseconds, timestamp=times.in_unit),
    "duration": Meaning(times.nanoseconds, duration=times.in_unit),
    "time of day": Meaning(times.nanoseconds, duration=times.in_unit),
    # A duration from `read_batches`. As a number, it is a count of its file's unit of time.
    "ticks": Meaning(times.nanoseconds, number=_as_stored, duration=times.in_unit),
    "other": Meaning(None),
}

PRIMITIVE: tuple[TypeName, ...] = ("number", "text")
"""The types that kernels turn into keys."""
