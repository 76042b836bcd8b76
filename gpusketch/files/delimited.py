"""CSV and its relatives, and plain lines.

Arrow parses a regular block. Python's `csv` takes any other, and repairs it or names the bad line.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpusketch.files import margins
from gpusketch.files.ahead import worked_ahead
from gpusketch.files.cells import Numbers, Place, may_be_blank
from gpusketch.files.dialect import Dialect, Record, UnclosedQuote, records, sniff
from gpusketch.files.parts import Options, Part, Reading, flag
from gpusketch.files.quotes import quotes_are_regular
from gpusketch.files.spelling import Cells
from gpusketch.files.text import LONGEST_LINE, Block

_TAIL_BYTES = 2**13
_COLUMN_BYTES, _LARGEST_BLOCK = 2**14, 2**25 + 2**24


def _may_have_blank_rows(data: bytes, column: Any, delimiter: str) -> bool:
    """Whether the block may have a row of only spaces, quotes and delimiters.

    Arrow keeps such a row, with blank cells. So if `column` has no blank cell, there is none.
    """
    if not len(column) or not may_be_blank(column.chunk(0)):
        return False
    blank = rf'[ \t"{re.escape(delimiter)}]+\n'.encode()
    return bool(re.match(blank, data) or re.search(b"\n" + blank, data))


def _parse_with_arrow(
    data: bytes, dialect: Dialect, places: list[int], options: Options
) -> list[Any] | None:
    """The columns at `places`, as text, or None if the block is too irregular for Arrow."""
    if not quotes_are_regular(data, dialect.delimiter):
        return None
    names = [str(place) for place in range(len(dialect.names) + dialect.padding)]
    padding = names[len(dialect.names) :]
    wanted = sorted({*map(str, places), *padding})
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                null_values=list(options.missing),
                strings_can_be_null=True,
                include_columns=wanted,
            ),
        )
    except pa.ArrowInvalid:
        return None
    fullest = min(table.columns, key=lambda column: column.null_count)
    has_data_in_padding = any(table[name].null_count < len(table) for name in padding)
    if has_data_in_padding or _may_have_blank_rows(data, fullest, dialect.delimiter):
        return None
    return [
        table[str(place)].chunk(0) if len(table) else pa.array([], pa.string()) for place in places
    ]


def _parse_with_python(
    block: Block, dialect: Dialect, places: list[int], options: Options
) -> tuple[list[Any], UnclosedQuote | None]:
    """The columns, up to any row whose quotes are still open where the block ends."""
    rows, width, unclosed, missing = [], len(dialect.names), None, set(options.missing)
    try:
        for line, _, cells in _records(block, dialect):
            if len(cells) < width or any(cells[width:]):
                raise ValueError(
                    f"line {line} has {len(cells)} field{'s' * (len(cells) != 1)} where {width} "
                    f"are expected. If the line is right, pass {flag('delimiter')} or "
                    f"{flag('header_line')}."
                )
            rows.append(cells)
    except UnclosedQuote as error:
        unclosed = error
    columns = ([None if row[place] in missing else row[place] for row in rows] for place in places)
    return [pa.array(column, pa.string()) for column in columns], unclosed


def _from_line(block: Block, line: int) -> Block:
    return Block(block.data.split(b"\n", line - block.line)[-1], line)


def _records(block: Block, dialect: Dialect) -> Iterator[Record]:
    return records(block.data.decode(), dialect.delimiter, block.line, width=len(dialect.names))


def _line_of(block: Block, dialect: Dialect, row: int) -> str:
    return f"line {next(itertools.islice(_records(block, dialect), row, None)).line}"


def _last_rows(block: Block, dialect: Dialect) -> list[list[str]]:
    """The block's last few rows.

    They are only for warnings, so it does no harm if the cut falls inside a quoted cell.
    """
    start = block.data.rfind(b"\n", 0, max(len(block.data) - _TAIL_BYTES, 0)) + 1
    text = block.data[start:].decode()
    return [row.cells for row in records(text, dialect.delimiter, 1, strict=False)]


def _joined_blocks(blocks: Iterator[Block], least_bytes: int) -> Iterator[Block]:
    """Join blocks up to `least_bytes`, to spread each column's fixed cost in a wide table."""
    for first in blocks:
        pieces = [first.data]
        while sum(map(len, pieces)) < least_bytes and (more := next(blocks, None)):
            pieces.append(more.data)
        yield first if len(pieces) == 1 else Block(b"".join(pieces), first.line)


def read_table(blocks: Iterator[Block], reading: Reading, preferred: str) -> Iterator[Part]:
    """Read a delimited file. `preferred` is the delimiter to choose if several fit as well."""
    options = reading.options
    first = next((block for block in blocks if block.data.strip()), None)
    dialect = first and sniff(b"\n" * (first.line - 1) + first.data, options, preferred)
    if first is None or dialect is None:
        reading.chosen([])
        return
    columns = reading.chosen(dialect.names)
    places = list(columns.values()) or [0]  # if no column is wanted, read one to count the rows
    numbers = Numbers(reading, options.decimal, None if dialect.delimiter == ";" else ".")
    sample = [row.cells for row in dialect.sample]
    numbers.notice(pa.array(itertools.chain.from_iterable(sample), pa.string()))
    if sample and dialect.last_line:
        margins.warn_of_units(reading, dialect.sample[0].line, sample)
    cells, totals = Cells(reading, numbers, options.missing), margins.Totals(reading)
    body: Iterator[Block] = itertools.chain(
        [_from_line(first, max(dialect.last_line + 1, first.line))], blocks
    )
    held, unclosed, last = None, None, first
    body = _joined_blocks(body, min(_COLUMN_BYTES * (len(places) // 256 * 256), _LARGEST_BLOCK))

    def parsed(block: Block) -> list[Any] | None:
        return _parse_with_arrow(block.data, dialect, places, options)

    for block, texts in worked_ahead(parsed, body):
        if held and unclosed:  # the block began inside a quoted cell
            if len(held.data) > LONGEST_LINE:
                raise ValueError(f"{unclosed} within the limit of {LONGEST_LINE // 2**20} MiB")
            block = Block(held.data + block.data, held.line)
            texts, unclosed = parsed(block), None
        if texts is None:
            texts, unclosed = _parse_with_python(block, dialect, places, options)
            held = unclosed and _from_line(block, unclosed.line)
        where = functools.partial(_line_of, block, dialect)
        values = {
            name: cells(text, Place(name, where))
            for name, text in zip(columns, texts, strict=False)
        }
        totals.add(part := Part(values, len(texts[0]), where, names=dialect.names))
        last = block if part.rows else last
        yield part
    if unclosed:
        raise unclosed
    totals.warn(_last_rows(last, dialect))


def lines_of(block: Block) -> tuple[Any, Callable[[int], str]]:
    """The lines that are not blank, trimmed, and a function that names each one's place."""
    ends = np.flatnonzero(np.frombuffer(block.data, np.uint8) == ord("\n")) + 1
    offsets = pa.py_buffer(np.append(0, ends).astype(np.int32))
    lines = pc.utf8_trim_whitespace(
        pa.StringArray.from_buffers(ends.size, offsets, pa.py_buffer(block.data))
    )
    kept = np.flatnonzero(pc.binary_length(lines).to_numpy())
    if kept.size < ends.size:
        lines = lines.take(kept)
    return lines, lambda row: f"line {block.line + kept[row]}"


def read_lines(blocks: Iterator[Block], reading: Reading) -> Iterator[Part]:
    options, names = reading.options, reading.chosen(["line"])
    cells = Cells(reading, Numbers(reading, options.decimal or ".", "."), None)
    missing = pa.array(options.missing, pa.string())
    for block in blocks:
        lines, where = lines_of(block)
        lines = pc.if_else(pc.is_in(lines, missing), None, lines)
        values = {name: cells(lines, Place(name, where)) for name in names}
        yield Part(values, len(lines), where, names=["line"])
