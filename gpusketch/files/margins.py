"""Notices the rows of a table that are not data: units under the header, and totals at the end."""

from __future__ import annotations

import collections
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.files.amounts import looks_like_amount
from gpusketch.files.parts import Part, Reading
from gpusketch.files.unions import pieces_of

_TOTAL = re.compile(
    r"(?i)\W*(?:(?:grand|sub|overall)[- ]?)?"
    r"(?:totals?|totale|totaal|totalt|sum|summe|somme|suma|gesamt|gesamtsumme|итого|всего|合計|合计|总计)"
    r"(?: general| général)?\W*"
)
_LONGEST_UNIT = 20


def warn_of_units(reading: Reading, line: int, rows: Sequence[list[str]]) -> None:
    """Warn if the first row under the header looks like a row of units.

    `rows` are the first few under the header, and the very first is on `line`.
    """
    missing = {"", *reading.options.missing}
    if len(rows) < 3 or any(map(looks_like_amount, rows[0])):
        return
    for place, cell in enumerate(rows[0]):
        if cell not in missing and len(cell) <= _LONGEST_UNIT:
            below = [row[place] for row in rows[1:] if row[place:] and row[place] not in missing]
            if len(below) > 1 and all(map(looks_like_amount, below)):
                message = (
                    f"line {line} has {cell!r} above a column of numbers, so it looks like a row "
                    "of units or a second header. It is read as data: remove it if it is not."
                )
                reading.warn("units", "", message)
                return


class Totals:
    """Adds up each column as it goes by, to tell whether the last row is the sum of the others."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._rows = reading, 0
        self._sums: dict[str, float] = collections.defaultdict(float)
        self._last: Part | None = None

    def add(self, part: Part) -> None:
        if part.rows:
            self._rows, self._last = self._rows + part.rows, part
            for name, array in part.columns.items():
                self._sums[name] += sum(map(_sum, pieces_of(array)))

    def warn(self, last_rows: Sequence[list[str]]) -> None:
        """At the end of the file, warn if its last row looks like a row of totals.

        `last_rows` have all the cells, including those of columns that were not chosen.
        """
        if self._last is None or self._rows < 3 or not last_rows:
            return
        *above, cells = last_rows
        labels = set(filter(_TOTAL.fullmatch, cells)).difference(*above)
        if (labels and any(map(looks_like_amount, cells))) or self._adds_up(self._last, cells):
            message = (
                f"{self._last.where(self._last.rows - 1)} looks like a row of totals. It is read "
                "as data: remove it if it is not."
            )
            self._reading.warn("totals", "", message)

    def _adds_up(self, part: Part, cells: list[str]) -> bool:
        """Whether the last row has the sums of the rows above it.

        One matching sum may be chance. So it takes two, or one and an empty cell.
        """
        sums = 0
        for name, array in part.columns.items():
            value = array[part.rows - 1].as_py()
            if isinstance(value, int | float) and value and math.isfinite(value):
                sums += math.isclose(self._sums[name], 2 * value, rel_tol=1e-9, abs_tol=1e-9)
        return self._rows > 3 and sums + ("" in cells) >= 2


def _sum(array: Any) -> float:
    if not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        return 0.0
    values = np.asarray(pc.drop_null(array) if array.null_count else array)
    with np.errstate(all="ignore"):
        return float(values.sum(dtype=float))
