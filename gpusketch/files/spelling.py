"""Decides how each column of a text file is spelled, and reads its cells accordingly.

The first block in which a column has values decides what it holds, for the whole file. So a cell
has the same key wherever it is.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.files import amounts, dates
from gpusketch.files.cells import Bytes, Numbers, Place
from gpusketch.files.parts import EVERY_COLUMN, Part, Reading, flag

_SAMPLE = 64
_ANY_ORDER = frozenset(dates.ORDERS)
_NUMERIC_DATE = re.compile(r"\d\d?[-/.] ?\d\d?[-/.]")
_COULD_BE_MORE_THAN_TEXT = re.compile(r"(?i)[\d∞]|inf|^-|-$")
_TEST_FOR_KIND: dict[str, Callable[[str], bool]] = {
    "dates": dates.looks_like_date,  # first, as 15.03.2024 has only digits and points
    "clocks": dates.looks_like_clock,
    "numbers": amounts.looks_like_amount,
}


def _sample(cells: Any) -> list[str]:
    """Up to `_SAMPLE` cells that are not null, spread evenly over the block."""
    cells = cells.drop_null() if cells.null_count else cells
    return cells[:: -(-len(cells) // _SAMPLE)].to_pylist() if len(cells) else []


def _majority_kind(sample: list[str]) -> str:
    """The first kind whose test more than half of the cells pass, or else "text"."""
    candidates = list(filter(_COULD_BE_MORE_THAN_TEXT.search, sample))
    for kind, test in _TEST_FOR_KIND.items():
        misses_left = len(candidates) - len(sample) // 2 - 1
        for cell in candidates:
            if (misses_left := misses_left - (not test(cell))) < 0:
                break
        if misses_left >= 0:
            return kind
    return "text"


class Cells:
    """Converts one file's cells of text, according to what each column holds.

    If `missing` is given, cells are trimmed, and those that are among its words become null.
    """

    def __init__(self, reading: Reading, numbers: Numbers, missing: Sequence[str] | None) -> None:
        self._reading, self._numbers = reading, numbers
        self._missing = None if missing is None else pa.array(missing, pa.string())
        self._kinds: dict[str, str] = {}
        self._orders: dict[str, str | None] = {}
        self._look_ahead = _LookAhead(reading)

    def __call__(self, cells: Any, place: Place) -> Any:
        if cells.null_count == len(cells):
            return cells
        column = place.column
        if self._reading.options.keeps_as_text(column):
            return self._trimmed(cells)
        if self._kinds.get(column) == "text" and Bytes(cells).start_and_end_as_words():
            return cells
        numbers = self._numbers.plain(cells)
        if numbers is None and (trimmed := self._trimmed(cells)) is not cells:
            if (cells := trimmed).null_count == len(cells):
                return cells
            numbers = self._numbers.plain(cells)
        if numbers is not None:
            self._kinds.setdefault(column, "numbers")
            return numbers
        if column not in self._kinds:
            self._kinds[column] = _majority_kind(_sample(cells))
        if (kind := self._kinds[column]) == "numbers":
            return self._numbers.amounts(cells, place)
        if kind == "dates":
            return self._dates(cells, place)
        return self._numbers.among(dates.clocks_in_iso(cells) if kind == "clocks" else cells, place)

    def _trimmed(self, cells: Any) -> Any:
        if self._missing is None or not Bytes(cells).may_need_trimming():
            return cells
        cells = pc.utf8_trim_whitespace(cells)
        return pc.if_else(pc.is_in(cells, self._missing), None, cells)

    def _dates(self, cells: Any, place: Place) -> Any:
        is_iso = dates.is_iso(cells)
        others = np.flatnonzero(~is_iso & cells.is_valid().to_numpy(zero_copy_only=False))
        if others.size:
            some = cells.take(others)
            respelled, is_unordered = dates.in_iso(some, self._order(some, place.column))
            if is_unordered.any():
                self._warn_of_order(cells, int(others[np.argmax(is_unordered)]), place)
            is_other = np.zeros(len(cells), bool)
            is_other[others] = True
            cells = pc.replace_with_mask(cells, is_other, respelled)
        self._note_separators(cells, place.column)
        return self._numbers.among(cells, place) if others.size else cells

    def _order(self, cells: Any, column: str) -> str | None:
        """The column's date order. The first cells that need one settle it for the whole file."""
        if (given := self._reading.options.date_order) is not None:
            return given
        if column not in self._orders:
            if not (each := list(dates.possible_orders(cells))):
                return None
            if len(possible := _ANY_ORDER.intersection(*each)) > 1:
                possible &= self._look_ahead.orders(column)
            self._orders[column] = min(possible) if len(possible) == 1 else None
            self._note_orders(possible, column)
        return self._orders[column]

    def _note_orders(self, possible: frozenset[str], column: str) -> None:
        if not possible:
            self._reading.warn(
                "order",
                column,
                f"the dates in column {column!r} fit no one order of day and month, so they stay "
                f"text. To read those of one order, as dmy, mdy or ymd, pass {flag('date_order')}.",
            )
        settled = possible if len(possible) == 1 else ()
        if len(seen := self._reading.all_spellings("orders", column, settled)) > 1:
            self._reading.warn(
                "orders",
                column,
                f"the files have dates in the orders {' and '.join(sorted(seen))} in column "
                f"{column!r}. Each file is read in its own.",
            )

    def _warn_of_order(self, cells: Any, row: int, place: Place) -> None:
        order = self._reading.options.date_order or self._orders.get(place.column)
        if ("order", place.column) in self._reading.warned:
            return
        why = (
            f"is no date in the order {order} of the others, so it stays text"
            if order
            else "does not show which is the day and which the month, so such dates stay text"
        )
        self._reading.warn(
            "order",
            place.column,
            f"{place.where(row)} has {cells[row]} in column {place.column!r}, which {why}. "
            f"Give the order, as dmy, mdy or ymd, with {flag('date_order')}.",
        )

    def _note_separators(self, cells: Any, column: str) -> None:
        """Warn if a column's timestamps separate the date from the time in both ways."""
        eleventh = Bytes(cells).after_iso_date()
        found = (mark for mark in "T " if (eleventh == ord(mark)).any())
        if len(self._reading.all_spellings("separators", column, found)) > 1:
            self._reading.warn(
                "separators",
                column,
                f"the column {column!r} has times with a T after the date and times with a space. "
                "The same time is a different key in each.",
            )


class _LookAhead:
    """A second reading of a file, which goes only as far as it takes to settle a date's order."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parts: Iterator[Part] | None = None
        self._possible: dict[str, frozenset[str]] = {}

    def orders(self, column: str) -> frozenset[str]:
        """The orders that fit the column's dates, after reading on until at most one is left."""
        if self._reading.again is None:
            return _ANY_ORDER
        if self._parts is None:
            self._parts = self._reading.again(self._reading.options._replace(text=[EVERY_COLUMN]))
        while len(self._possible.get(column, _ANY_ORDER)) > 1 and (part := next(self._parts, None)):
            for name, cells in part.columns.items():
                possible = self._possible.get(name, _ANY_ORDER)
                if len(possible) > 1 and any(map(_NUMERIC_DATE.match, _sample(cells))):
                    self._possible[name] = possible.intersection(*dates.possible_orders(cells))
        return self._possible.get(column, _ANY_ORDER)
