"""Dates and times that are written in ISO 8601, as the values of a sketch of times."""

from __future__ import annotations

import contextlib
import itertools
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.backends.interface import DType, HostArray
from gpusketch.core.inputs import arrow, layouts, times
from gpusketch.core.inputs.layouts import WRONG_TYPE, Numbers, Padded, Typed, Views

_SECONDS = r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
ZONE = r"(?: ?(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?))?"
CLOCK = rf"(?P<hour>\d\d):(?P<minute>\d\d){_SECONDS}"
INSTANT = (
    r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)"
    rf"(?:[T ](?P<hour>\d\d)(?::(?P<minute>\d\d){_SECONDS})?{ZONE})?"
)
_TRIAL = 32  # how many cells to try a cast on first, as Arrow is slow to fail on many


class Fields:
    """The named groups of a regular expression, matched against each of some strings.

    A group that did not match is the empty string, and its `number` is 0.
    """

    def __init__(self, texts: Any, pattern: str) -> None:
        self._groups = pc.extract_regex(texts, f"^(?:{pattern})$")
        self.matched: HostArray = self._groups.is_valid().to_numpy(zero_copy_only=False)

    def text(self, name: str) -> Any:
        return pc.struct_field(self._groups, name).cast(pa.string()).fill_null("")

    def has(self, name: str) -> HostArray:
        return self.length(name) > 0

    def length(self, name: str) -> HostArray:
        return pc.binary_length(self.text(name)).to_numpy()

    def number(self, name: str) -> HostArray:
        return pc.ascii_lpad(self.text(name), 1, "0").cast(pa.int64()).to_numpy()


def days(year: HostArray, month: HostArray, day: HostArray) -> tuple[HostArray, HostArray]:
    """The days since 1970 of each date, and whether the calendar has such a date."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    first, following = (each.astype("M8[D]").view(np.int64) for each in (months, months + 1))
    return first + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following)


def _with_clock(name: layouts.TypeName, fields: Fields, seconds: Any, valid: HostArray) -> Typed:
    """Add the time of day in `fields` to `seconds`.

    The result is in microseconds, or in nanoseconds if some fraction needs them.
    """
    hour, minute, second = map(fields.number, ("hour", "minute", "second"))
    valid = valid & (hour < 24) & (minute < 60) & (second < 60)
    seconds = (seconds + (hour * 60 + minute) * 60 + second) * valid
    nanoseconds = fields.number("fraction") * 10 ** (9 - fields.length("fraction").astype(int))
    if not (nanoseconds % 1000).any():
        return times.of_ticks(name, seconds * 10**6 + nanoseconds // 1000, "us", valid)
    if np.abs(seconds).max() >= 2**63 // 10**9:
        seconds, nanoseconds = seconds.astype(object), nanoseconds.astype(object)
    return times.of_ticks(name, seconds * 10**9 + nanoseconds, "ns", valid)


def instants(texts: Any) -> Typed:
    """Parse Arrow strings as dates or timestamps. One with no zone is taken as UTC.

    A string that is neither becomes a missing row.
    """
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with contextlib.suppress(pa.ArrowInvalid):
            texts[:_TRIAL].cast(kind)
            found = texts.cast(kind)
            ticks = arrow.elements(found, np.int64)
            return times.of_ticks("instant", ticks, "us", arrow.validity(found))
    fields = Fields(texts, INSTANT)
    day, is_real = days(*map(fields.number, ("year", "month", "day")))
    hours, minutes = fields.number("zone_hour"), fields.number("zone_minute")
    is_west = pc.equal(fields.text("sign"), "-").to_numpy(zero_copy_only=False)
    offset = np.where(is_west, -60, 60) * (hours * 60 + minutes)
    valid = fields.matched & is_real & (hours < 24) & (minutes < 60)
    return _with_clock("instant", fields, day * 86400 - offset, valid)


def times_of_day(texts: Any) -> Typed:
    """Parse Arrow strings as times of day. Any other string becomes a missing row."""
    fields = Fields(texts, CLOCK)
    return _with_clock("time of day", fields, 0, fields.matched)


def _as_arrow(rows: Typed) -> Any:
    layout = rows.layout
    if isinstance(layout, Views):
        layout = layout.pack(slice(0, rows.size))
    if isinstance(layout, Padded):
        plain = np.minimum(layout.characters, 127).astype(np.uint8)  # a valid time is all ASCII
        items = [row.tobytes().rstrip(b"\0") for row in plain]
        return pa.array(items, pa.binary()).view(pa.string())
    buffers = map(pa.py_buffer, (layout.offsets.astype(np.int64), layout.data))
    if not layout.gap:
        return pa.LargeStringArray.from_buffers(rows.size, *buffers)
    ends, data = layout.offsets.tolist(), layout.data.tobytes()
    items = [data[start : stop - layout.gap] for start, stop in itertools.pairwise(ends)]
    return pa.array(items, pa.binary()).view(pa.string())


def as_times(rows: Typed, dtype: DType) -> Numbers:
    """Parse text into the ticks of a datetime64 or timedelta64 type."""
    present, texts = layouts.valid_rows(rows), _as_arrow(rows)
    if not present.all():
        texts = pc.if_else(pa.array(present), texts, None)
    found = (instants if dtype.kind == "M" else times_of_day)(texts)
    ticks, _, unfit = times.in_unit(found, dtype)
    others = (present & ~layouts.valid_rows(found)) * np.int8(WRONG_TYPE)
    return Numbers(ticks, rows.valid, others if unfit is None else others + unfit)
