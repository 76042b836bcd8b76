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
    """One row of a table. Quoted cells can make it span the lines from `line` to `last_line`."""

    line: int
    last_line: int
    cells: list[str]
    """The cells, without the spaces around them."""


class Dialect(NamedTuple):
    """How a delimited file is laid out."""

    delimiter: str
    names: list[str]
    padding: int
    """How many empty fields end every row."""
    last_line: int
    """The last line of the header, or of whatever else comes before the data. It may be 0."""
    sample: list[Record]
    """The first rows under the header."""


class UnclosedQuote(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(f"line {line} opens a quote that is never closed")
        self.line = line


def _is_unclosed_quote(error: csv.Error) -> bool:
    """The `csv` module has one type of error, so only the text tells its causes apart."""
    return "end of data" in str(error) or "field limit" in str(error)


def records(
    text: str, delimiter: str, first_line: int, *, strict: bool = True, width: int = 0
) -> Iterator[Record]:
    """Parse the rows that are not blank. This is slow, but forgiving, and keeps line numbers.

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
        if _is_unclosed_quote(error):
            raise UnclosedQuote(line) from None
        raise ValueError(f"line {line} has a quote out of place ({error})") from None


def _sample(text: str, delimiter: str, first_line: int) -> list[Record]:
    return list(itertools.islice(records(text, delimiter, first_line, strict=False), _SAMPLE_ROWS))


def _head(data: bytes, lines_to_skip: int = 0) -> str:
    """The first lines after `lines_to_skip`, as text: three of any length, and a sample more."""
    *lines, rest = data.split(b"\n", lines_to_skip + 3)
    lines = [*lines[lines_to_skip:], rest[: rest.rfind(b"\n", 0, _SAMPLE_BYTES) + 1]]
    return b"\n".join(lines).decode()


def _commonest_width(rows: Sequence[Record]) -> tuple[float, int]:
    """The share of the rows that have the commonest width, and that width."""
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda w: widths[w] + (w > 1) / 2, default=1)
    return widths[width] / max(len(rows), 1), width


def is_table(data: bytes, wanted: Sequence[str] | None) -> bool:
    """Whether text of no stated format has columns, or is just lines."""
    text = _head(data)
    for delimiter in _DELIMITERS:
        rows = _sample(text, delimiter, 1)
        share, width = _commonest_width(rows)
        if _row_with_names(rows, wanted) is not None or (
            width > 1 and len(rows) > 1 and share >= 0.75
        ):
            return True
    return False


def _row_with_names(rows: Sequence[Record], wanted: Sequence[str] | None) -> int | None:
    """The index of the first of the top rows that has all the wanted names, if any does."""
    names = {folded(name) for name in wanted or () if not name.isdecimal()}
    found = (i for i, row in enumerate(rows[:20]) if names <= set(map(folded, row.cells)))
    return next(found, None) if names else None


def _is_title(rows: Sequence[Record], width: int) -> bool:
    """Whether the first row is a title or a comment above the header."""
    first, second, *data = rows
    if len(first.cells) < width and data and _is_title(rows[1:], width):
        return True
    filled, filled_below = (sum(map(bool, row.cells)) for row in (first, second))
    ends_early = len(first.cells) < width or not first.cells[-1]
    is_sparse = width > 1 and filled <= width // 2 and ends_early
    is_comment = first.cells[0].startswith("#") and len(first.cells) != width
    if is_comment or (is_sparse and (filled < filled_below or filled_below < width)):
        return True
    stands_apart = len(first.cells) != width or second.line > first.last_line + 1
    has_numbers = any(looks_numeric(cell) for row in data for cell in row.cells)
    second_is_like_header = filled_below == width and not any(map(looks_numeric, second.cells))
    return stands_apart and has_numbers and second_is_like_header


def _header_index(rows: list[Record], options: Options) -> int | None:
    """The header's place among the rows, or None if they are all data."""
    if options.header_line is not None:
        return 0 if options.header_line else None
    if (place := _row_with_names(rows, options.columns)) is not None:
        return place
    place, width = 0, _commonest_width(rows)[1]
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


def _is_empty_column(rows: Sequence[Record], column: int) -> bool:
    return not any(row.cells[column] for row in rows if column < len(row.cells))


def sniff(data: bytes, options: Options, preferred: str) -> Dialect | None:
    """Work out the dialect from a file's first block. Returns None if there are no rows."""
    skipped, delimiter = max((options.header_line or 1) - 1, 0), options.delimiter
    if hint := re.match(rb'"?sep=([\t -~])"?\n', data):  # as Excel writes and reads it
        skipped, delimiter = max(skipped, 1), delimiter or hint[1].decode()
    text = _head(data, skipped)
    samples = {
        each: _sample(text, each, skipped + 1) for each in delimiter or preferred + _DELIMITERS
    }

    def merit(each: str) -> tuple[float, int]:
        share, width = _commonest_width(samples[each])
        return share * (width > 1), width

    delimiter = max(samples, key=merit)
    if not (rows := samples[delimiter]):
        return None
    place = _header_index(rows, options)
    body = rows[0 if place is None else place + 1 :]
    names = [""] * len(rows[0].cells) if place is None else rows[place].cells
    width = len(names)
    while width > 1 and _is_empty_column([rows[place or 0], *body], width - 1):
        width -= 1
    names, padding = (
        [name or str(i + 1) for i, name in enumerate(names[:width])],
        len(names) - width,
    )
    last_line = skipped if place is None else rows[place].last_line
    return Dialect(delimiter, names, padding, last_line, body)
