"""JSON Lines. Arrow parses a block whose columns each have one type, and Python any other."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from gpusketch.files.cells import Numbers, Place
from gpusketch.files.columns import without
from gpusketch.files.delimited import lines_of
from gpusketch.files.parts import Part, Reading, as_text, find
from gpusketch.files.spelling import Cells
from gpusketch.files.text import Block


def _parse_with_arrow(data: bytes, rows: int) -> dict[str, Any] | None:
    """The columns of a block of `rows` lines, or None if Arrow cannot read them exactly."""

    def read(texts: list[str]) -> Any:
        schema = pa.schema([(name, pa.string()) for name in texts])
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
        return pyarrow.json.read_json(
            pa.py_buffer(data), reading, pyarrow.json.ParseOptions(schema)
        )

    def is_exact(column: Any) -> bool:
        if pa.types.is_floating(column.type):  # a long integer may have been rounded
            return not pc.any(pc.greater_equal(pc.abs(column), 2.0**53)).as_py()
        return True

    # Nested values are left to Python, as Arrow recurses into them without a limit.
    if data.count(b"{") != rows or b"[" in data:
        return None
    try:
        table = read([])
        names = table.column_names
        if times := [field.name for field in table.schema if pa.types.is_timestamp(field.type)]:
            table = read(times)
        table.validate(full=True)
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if len(table) != rows or not all(map(is_exact, table.columns)):
        return None
    return {name: table[name].combine_chunks() for name in names}


def _escape_surrogates(text: str | None, place: Place, row: int, reading: Reading) -> str | None:
    """Replace each half of a surrogate pair that stands alone with its escape, and warn."""
    if text is None or text.isascii():
        return text
    if (escaped := text.encode(errors="backslashreplace").decode()) != text:
        message = f"{place.where(row)} has half of a character in column {place.column!r}"
        reading.warn("surrogate", place.column, f"{message}, which is kept as its escape.")
    return escaped


def _parse_with_python(lines: Any, where: Callable[[int], str], reading: Reading) -> dict[str, Any]:
    columns: dict[str, list[str | None]] = {}
    for row, line in enumerate(lines.to_pylist()):
        try:
            record = json.loads(line)
            if not isinstance(record, dict):
                raise ValueError("each line must be one object")
            for name, value in record.items():
                if name not in columns:
                    columns[name] = [None] * len(lines)
                name.encode()  # raises if an escape in the name is half of a surrogate pair
                columns[name][row] = _escape_surrogates(
                    as_text(value), Place(name, where), row, reading
                )
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise ValueError(f"{where(row)} is not valid JSON Lines: {cause}") from None
    return {name: pa.array(texts, pa.string()) for name, texts in columns.items()}


def read_jsonl(blocks: Iterator[Block], reading: Reading) -> Iterator[Part]:
    options, seen = reading.options, dict[str, None]()
    cells = Cells(reading, Numbers(reading, ".", ".", grouped=False), None)
    for block in blocks:
        lines, where = lines_of(block)
        if not len(lines):
            continue
        columns = _parse_with_arrow(block.data, len(lines)) or _parse_with_python(
            lines, where, reading
        )
        names, arrays = list(columns), list(columns.values())
        seen.update(dict.fromkeys(names))
        places: dict[str, Any] = {name: find(name, names) for name in options.columns or ()}
        values = {}
        for name, place in (places or reading.chosen(names)).items():
            array = pa.nulls(len(lines)) if place is None else arrays[place]
            if pa.types.is_boolean(array.type) or options.keeps_as_text(name):
                array = array.cast(pa.string())
            array = without(array, options.chosen_missing)
            is_text = pa.types.is_string(array.type)
            values[name] = cells(array, Place(name, where)) if is_text else array
        yield Part(values, len(lines), where, names=names)
    reading.chosen(list(seen))  # a field may first appear on any line
