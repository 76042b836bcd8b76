"""Dates and times in the spellings that people use, and their text in ISO 8601.

A cell that is in ISO 8601 already is never changed, so it has the key of its own text.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs import iso, layouts
from gpusketch.core.inputs.iso import Fields
from gpusketch.files.columns import in_numpy

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, len(name))
} | {"sept": 9}
_MONTH = "|".join(_MONTH_NUMBERS)
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969

_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    "(?:[ \u00a0\u202f]?(?P<half>[ap])\\.?m\\.?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_AND_CLOCK = rf"(?:(?:T|:|,? +| at ){_CLOCK}{iso.ZONE})?"
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_NAME = rf"(?P<name>{_MONTH})\.?"
_NUMERIC = (
    r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.年]) ?(?P<b>\d\d?)(?P<same>[-/.月]) ?(?P<c>\d{4}|\d\d?)日?"
    + _AND_CLOCK
)
_NAMED = (
    rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_AND_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}{_AND_CLOCK}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_AND_CLOCK}",
)


@functools.cache
def _date_patterns() -> list[re.Pattern[str]]:
    return [re.compile(each, re.ASCII | re.IGNORECASE) for each in (iso.INSTANT, _NUMERIC, *_NAMED)]


def looks_like_date(cell: str) -> bool:
    return any(shape.fullmatch(cell) for shape in _date_patterns())


def looks_like_clock(cell: str) -> bool:
    found = re.fullmatch(_CLOCK, cell, re.ASCII | re.IGNORECASE)
    return bool(found and int(found["hour"]) < 24 and int(found["minute"]) < 60)


def _fields(cells: Any, pattern: str) -> Fields:
    return Fields(cells, f"(?i:{pattern})")


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, "")


def _two_digits(numbers: HostArray) -> Any:
    return pc.ascii_lpad(pa.array(numbers).cast(pa.string()), 2, "0")


def _clock_text(fields: Fields, *, with_seconds: bool) -> tuple[Any, HostArray]:
    """Each time of day as text on the 24-hour clock, and whether it is a valid time."""
    hour, minute, second = map(fields.number, ("hour", "minute", "second"))
    is_12_hour, is_pm = fields.has("half"), pc.equal(pc.ascii_lower(fields.text("half")), "p")
    is_real = np.where(is_12_hour, (hour >= 1) & (hour <= 12), hour < 24)
    hour = np.where(is_12_hour, hour % 12 + 12 * in_numpy(is_pm), hour)
    seconds = pc.if_else(fields.has("second") | with_seconds, _joined(":", _two_digits(second)), "")
    fraction = pc.if_else(fields.has("fraction"), _joined(".", fields.text("fraction")), "")
    text = _joined(_two_digits(hour), ":", fields.text("minute"), seconds, fraction)
    return text, is_real & (minute < 60) & (second < 60)


class _Dates(NamedTuple):
    """The dates that some cells stand for, if their fields are read in one particular order."""

    fields: Fields
    days: HostArray
    is_real: HostArray

    @classmethod
    def of(cls, fields: Fields, year: str, month: HostArray, day: str) -> _Dates:
        years, digits = fields.number(year), fields.length(year)
        years = years + (digits == 2) * np.where(years > _LAST_SHORT_YEAR, 1900, 2000)
        days, is_real = iso.days(years, month, fields.number(day))
        return cls(fields, days, fields.matched & is_real & (digits > 1) & (fields.length(day) < 3))

    def text(self) -> Any:
        """Each date in ISO 8601, or null where the cell is not a valid date."""
        fields, is_real = self.fields, self.is_real
        text = pa.array((self.days * is_real).astype(np.int32), pa.date32()).cast(pa.string())
        if (has_clock := fields.has("hour")).any():
            clock, is_time = _clock_text(fields, with_seconds=True)
            hours, minutes = (_two_digits(fields.number(f"zone_{x}")) for x in ("hour", "minute"))
            offset = _joined(fields.text("sign"), hours, ":", minutes)
            zone = pc.if_else(fields.has("sign"), offset, pc.if_else(fields.has("zone"), "Z", ""))
            text = pc.if_else(has_clock, _joined(text, "T", clock, zone), text)
            is_real = is_real & is_time
        return pc.if_else(is_real, text, None)


def _read_in_each_order(cells: Any) -> tuple[dict[str, _Dates], HostArray]:
    """Read dates in digits in all three orders. Also says which start with a four-digit year."""
    fields = _fields(cells, _NUMERIC)
    marks, a, b = fields.text("mark"), fields.number("a"), fields.number("b")
    is_year_first = fields.length("a") == 4
    marks_agree = in_numpy(pc.equal(pc.replace_substring(marks, "年", "月"), fields.text("same")))
    # With a short year, 1.2.24 is more likely the number of a version.
    is_padded = (fields.length("a") > 1) & (fields.length("b") > 1) & (fields.length("c") > 1)
    has_slash = in_numpy(pc.equal(marks, "/"))
    fields.matched &= marks_agree & (
        is_padded | has_slash | is_year_first | (fields.length("c") == 4)
    )
    readings = {
        "dmy": _Dates.of(fields, "c", b, "a"),
        "mdy": _Dates.of(fields, "c", a, "b"),
        "ymd": _Dates.of(fields, "a", b, "c"),
    }
    return readings, is_year_first


def possible_orders(cells: Any) -> Iterator[frozenset[str]]:
    """Yield, for each cell, the set of orders in which it is a valid date, without repeats.

    Cells that start with a four-digit year, or are not dates in any order, are skipped.
    """
    readings, is_year_first = _read_in_each_order(pc.unique(cells))
    kinds = sum(dates.is_real << bit for bit, dates in enumerate(readings.values()))
    for kind in set(np.asarray(kinds)[~is_year_first].tolist()) - {0}:
        yield frozenset(order for bit, order in enumerate(readings) if kind >> bit & 1)


class Respelled(NamedTuple):
    cells: Any
    is_unordered: HostArray
    """For each cell, whether it is a date in digits that was left as it is, because the order is
    unknown or does not fit it."""


def _with_month_names(cells: Any, pattern: str) -> Any:
    """The ISO text of the cells that match one of the `_NAMED` patterns. The rest are null."""
    fields = _fields(cells, pattern)
    place = pc.index_in(pc.ascii_lower(fields.text("name")), pa.array(_MONTH_NUMBERS.keys()))
    month = np.array([*_MONTH_NUMBERS.values()])[place.fill_null(0).to_numpy()]
    return _Dates.of(fields, "year", month, "day").text()


def is_iso(cells: Any) -> HostArray:
    return layouts.valid_rows(iso.instants(cells))


def in_iso(cells: Any, order: str | None) -> Respelled:
    """Rewrite dates in ISO 8601. `order` is that of dates in digits, if it is known.

    No cell may be null, or in ISO 8601 already.
    """
    distinct = cells.dictionary_encode()
    cells, codes = distinct.dictionary, distinct.indices.to_numpy()
    readings, is_year_first = _read_in_each_order(cells)
    found = pc.if_else(is_year_first, readings["ymd"].text(), None) if is_year_first.any() else None
    if order is not None:
        found = (
            readings[order].text() if found is None else pc.coalesce(found, readings[order].text())
        )
    found = pa.nulls(len(cells), pa.string()) if found is None else found
    could_be = np.logical_or.reduce([dates.is_real for dates in readings.values()])
    is_unordered = could_be & in_numpy(found.is_null())
    if order is not None:  # a valid date with an invalid time is not a problem of order
        is_unordered &= ~readings[order].is_real
    for pattern in _NAMED:
        if found.null_count > is_unordered.sum():
            found = pc.coalesce(found, _with_month_names(cells, pattern))
    return Respelled(pc.coalesce(found, cells).take(codes), (is_unordered & ~is_year_first)[codes])


def clocks_in_iso(cells: Any) -> Any:
    """Rewrite times of day with two digits for the hour, and no AM or PM."""
    distinct = cells.dictionary_encode()
    fields = _fields(distinct.dictionary, _CLOCK)
    text, is_real = _clock_text(fields, with_seconds=False)
    is_other = fields.matched & is_real & (fields.has("half") | (fields.length("hour") == 1))
    return pc.if_else(is_other, text, distinct.dictionary).take(distinct.indices)
