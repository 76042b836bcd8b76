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
    """None where the type is refused."""

    key: Callable[[Typed], Rows] | None
    """Gives the numbers and the text that have the same keys."""
    number: AsNumbers | None = None
    """As a weight, or as a value of a sketch of numbers."""
    timestamp: AsNumbers | None = None
    """As a value of a sketch whose `dtype` is a datetime64."""
    duration: AsNumbers | None = None
    """As a value of one whose `dtype` is a timedelta64."""

    def reader(self, dtype: DType) -> AsNumbers | None:
        return {"M": self.timestamp, "m": self.duration}.get(dtype.kind, self.number)


def _itself(rows: Typed) -> Rows:
    return rows


def _as_stored(rows: Typed, dtype: DType) -> Numbers:
    return Numbers(rows.layout.values, rows.valid)


def _no_keys(rows: Typed) -> Rows:
    return layouts.numbers(np.zeros(rows.size, np.uint64), np.zeros(rows.size, bool))


def _no_numbers(rows: Typed, dtype: DType) -> Numbers:
    return Numbers(np.zeros(rows.size, np.int64), np.zeros(rows.size, bool))


def _only_gaps(rows: Typed, dtype: DType) -> Numbers:
    """Among times, NaN is a gap, as pandas often writes one. Any other number is refused."""
    values = rows.layout.home.download(rows.layout.values)
    valid = layouts.valid_rows(rows) & (values == values)
    return Numbers(np.zeros(rows.size, np.int64), valid, valid * np.int8(layouts.WRONG_TYPE))


def _written_time(rows: Typed, dtype: DType) -> Numbers:
    from gpusketch.core.inputs import iso  # which imports Arrow

    return iso.as_times(rows, dtype)


def _same_in_print(rows: Typed) -> Rows:
    return objects.lay_out(list(map(decimals.canonical, rows.layout.items, range(rows.size))))


@functools.cache
def _hexadecimal() -> HostArray:
    """For each two bytes, read as a uint16, their four digits as a uint32."""
    return np.frombuffer(np.arange(2**16, dtype=np.uint16).tobytes().hex().encode(), np.uint32)


def _canonical_text(rows: Typed) -> Rows:
    """Lower-case hexadecimal, with four hyphens."""
    digits = _hexadecimal().take(rows.layout.values.view(np.uint16)).reshape(rows.size, 8)
    text = np.full((rows.size, 36), ord("-"), np.uint8)
    for group, start in enumerate(_UUID_DIGITS):
        text[:, start : start + 4].view(np.uint32)[:, 0] = digits[:, group]
    offsets = np.arange(0, text.size + 1, 36)
    return Typed("text", rows.size, Offsets(offsets, text.reshape(-1)), rows.valid)


MEANINGS: dict[TypeName, Meaning] = {
    "missing": Meaning(_no_keys, _no_numbers, _no_numbers, _no_numbers),
    "number": Meaning(_itself, number=_as_stored, timestamp=_only_gaps, duration=_only_gaps),
    # Integers beyond 64 bits are decimals too.
    "decimal": Meaning(_same_in_print, number=decimals.as_numbers),
    "text": Meaning(_itself, timestamp=_written_time, duration=_written_time),
    "uuid": Meaning(_canonical_text),
    "instant": Meaning(times.nanoseconds, timestamp=times.in_unit),
    "duration": Meaning(times.nanoseconds, duration=times.in_unit),
    "time of day": Meaning(times.nanoseconds, duration=times.in_unit),
    # A duration from `read_batches`, which is also the number of its file's units.
    "ticks": Meaning(times.nanoseconds, number=_as_stored, duration=times.in_unit),
    "other": Meaning(None),
}

PRIMITIVE: tuple[TypeName, ...] = ("number", "text")
"""The types that kernels turn into keys."""
