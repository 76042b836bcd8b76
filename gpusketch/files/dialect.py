"""Works out a table's delimiter and header from its first lines."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusketch.files.cells import looks_numeric
from gpusketch.files.parts import Options, flag, folded
from gpusketch.files.text import LONGEST_LINE

_DELIMITERS = ",;\t|"
_SAMPLE_ROWS, _SAMPLE_BYTES = 100, 2**18


class Record(NamedTuple):
    line: int
    last_line: int
    cells: list[str]
    """Trimmed."""


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    padding: int
    """Empty fields at the end of every row."""
    last_line: int
    """Of the header and whatever is above it."""
    sample: list[Record]
    """The first rows under the header."""


class UnclosedQuote(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(f"line {line} opens a quote that is never closed")
        self.line = line


def records(
    text: str, delimiter: str, first_line: int, *, strict: bool = True, width: int = 0
) -> Iterator[Record]:
    """The rows that are not blank. It is slow, but forgiving, and knows their lines.

    In a table whose `width` is 1, a pair of quotes is a row: it is how a missing value is written.
    """
    if csv.field_size_limit() < LONGEST_LINE:
        csv.field_size_limit(LONGEST_LINE)
    # Spaces after a closing quote are harmless, and a NUL is an error before Python 3.11.
    text = re.sub(rf'"(?<!\s") +(?=[{re.escape(delimiter)}\n])', '"', text).replace("\0", "\ud800")
    lines = [f"{line}\n" for line in text.split("\n")[:-1]]
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict
    )
    line = first_line
    try:
        for row in reader:
            cells = [cell.strip().replace("\ud800", "\0") for cell in row]
            if any(cells) or (width == len(cells) == 1 and '"' in lines[line - first_line]):
                yield Record(line, first_line + reader.line_num - 1, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        if "end of data" in str(error) or "field limit" in str(error):
            raise UnclosedQuote(line) from None
        raise ValueError(f"line {line} has a quote out of place ({error})") from None


def _sample(text: str, delimiter: str, first_line: int) -> list[Record]:
    return list(itertools.islice(records(text, delimiter, first_line, strict=False), _SAMPLE_ROWS))


def _head(data: bytes, lines_to_skip: int = 0) -> str:
    """At least three lines, however long they are."""
    *lines, rest = data.split(b"\n", lines_to_skip + 3)
    lines = [*lines[lines_to_skip:], rest[: rest.rfind(b"\n", 0, _SAMPLE_BYTES) + 1]]
    return b"\n".join(lines).decode()


def _fit(rows: Sequence[Record]) -> tuple[float, int]:
    """The share of the rows that have the commonest width, and that width."""
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda w: widths[w] + (w > 1) / 2, default=1)
    return widths[width] / max(len(rows), 1), width


def is_table(data: bytes, wanted: Sequence[str] | None) -> bool:
    """Whether text of no stated format has columns, or is just lines."""
    text = _head(data)
    for delimiter in _DELIMITERS:
        rows = _sample(text, delimiter, 1)
        share, width = _fit(rows)
        if _named(rows, wanted) is not None or (width > 1 and len(rows) > 1 and share >= 0.75):
            return True
    return False


def _named(rows: Sequence[Record], wanted: Sequence[str] | None) -> int | None:
    """The first of the top rows that has all the wanted names."""
    names = {folded(name) for name in wanted or () if not name.isdecimal()}
    found = (i for i, row in enumerate(rows[:20]) if names <= set(map(folded, row.cells)))
    return next(found, None) if names else None


def _is_title(rows: Sequence[Record], width: int) -> bool:
    """Whether the first row is above the header."""
    first, second, *data = rows
    if len(first.cells) < width and data and _is_title(rows[1:], width):
        return True
    filled, later = (sum(map(bool, row.cells)) for row in (first, second))
    sparse = filled <= max(1, width // 2) and (len(first.cells) < width or not first.cells[-1])
    if (sparse and width > 1 and (filled < later or later < width)) or (
        first.cells[0].startswith("#") and len(first.cells) != width
    ):
        return True
    stands_apart = len(first.cells) != width or second.line > first.last_line + 1
    has_numbers = any(looks_numeric(cell) for row in data for cell in row.cells)
    return (
        stands_apart
        and has_numbers
        and later == width
        and not any(map(looks_numeric, second.cells))
    )


def _header(rows: list[Record], options: Options) -> int | None:
    """The header's place among the rows, or None if they are all data."""
    if options.header_line is not None:
        return 0 if options.header_line else None
    if (place := _named(rows, options.columns)) is not None:
        return place
    place, width = 0, _fit(rows)[1]
    while len(rows) - place > 1 and _is_title(rows[place:], width):
        place += 1
    cells = [cell for cell in rows[place].cells if cell]
    if not all(map(looks_numeric, cells)):
        return place
    if place or (width > 1 and cells == [str(i) for i in range(len(cells))]):
        line = rows[place].line
        raise ValueError(
            f"line {line} could be the header or data. Give the header's line with "
            f"{flag('header_line')}, or 0 if there is none."
        )
    return None


def sniff(data: bytes, options: Options, preferred: str) -> Dialect | None:
    """None if there are no rows."""
    skipped, delimiter = max((options.header_line or 1) - 1, 0), options.delimiter
    if hint := re.match(rb'"?sep=([\t -~])"?\n', data):  # as Excel writes and reads it
        skipped, delimiter = max(skipped, 1), delimiter or hint[1].decode()
    text = _head(data, skipped)
    samples = {
        each: _sample(text, each, skipped + 1) for each in delimiter or preferred + _DELIMITERS
    }

    def merit(each: str) -> tuple[float, int]:
        share, width = _fit(samples[each])
        return share * (width > 1), width

    delimiter = max(samples, key=merit)
    if not (rows := samples[delimiter]):
        return None
    place = _header(rows, options)
    body = rows[0 if place is None else place + 1 :]
    names = [""] * len(rows[0].cells) if place is None else rows[place].cells
    width = len(names)
    while width > 1 and not any(
        cell for row in [rows[place or 0], *body] for cell in row.cells[width - 1 : width]
    ):
        width -= 1
    names, padding = (
        [name or str(i + 1) for i, name in enumerate(names[:width])],
        len(names) - width,
    )
    last_line = skipped if place is None else rows[place].last_line
    return Dialect(delimiter, names, padding, last_line, body)
