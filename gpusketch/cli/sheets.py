"""Writes an Arrow table of answers as lines for a terminal, rows for JSON, CSV or Parquet."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow as pa

from gpusketch.cli import terminal
from gpusketch.cli.output import plain, printable, shown
from gpusketch.cli.times import NANOSECONDS
from gpusketch.core import saved
from gpusketch.core.inputs import arrow

NO_GROUP = "null"
"""How the group None is printed. Text files read it as missing, so no group has this name."""
_FORMULA = "^[\\s\u00a0\ufeff]*[-=+@\uff1d\uff0b\uff0d\uff20]|^[\\t\\r\\n]"
"""Matches text that a spreadsheet would run as a formula. Some accept full-width signs too."""
_NEGATIVE_NUMBER = r"^-\d+(\.\d+)?(e[-+]?\d+)?$"
"""A number in a column of mixed types is text here, but a spreadsheet reads it as a number."""


def check_name(output: str) -> None:
    if output != "-" and os.path.splitext(output)[1].lower() not in (".csv", ".parquet"):
        raise ValueError(f"the output must end in .csv or .parquet, or be - for CSV, got {output}")


def objects(column: Any) -> list[Any]:
    kind, types = column.type, pa.types
    if types.is_struct(kind):  # a composite key
        return list(zip(*map(objects, column.flatten()), strict=True))
    return list(map(arrow.as_object, column)) if types.is_temporal(kind) else column.to_pylist()


def records(table: Any) -> list[dict[str, Any]]:
    rows = zip(*map(objects, table.columns), strict=True)
    return [dict(zip(table.column_names, row, strict=True)) for row in rows]


def lines(table: Any, parts: int, key: int | None = None) -> Iterator[str]:
    """The table as aligned text.

    The first `parts` columns are the group. Those, and column number `key`, are never rounded.
    """

    def formatter(place: int) -> Callable[[Any], str]:
        if place < parts:
            return _group
        return _key if place == key else _cell

    columns = [
        [printable(name), *map(formatter(place), objects(column))]
        for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True))
    ]
    is_left = [
        place < parts or place == key or not _is_number(kind)
        for place, kind in enumerate(table.schema.types)
    ]
    return terminal.aligned(list(zip(*columns, strict=True)), is_left)


def _group(value: Any) -> str:
    return NO_GROUP if value is None else terminal.exactly(value)


def _key(value: Any) -> str:
    return "" if value is None else terminal.exactly(value)


def _cell(value: Any) -> str:
    return "" if value is None else shown(value)


def _is_number(kind: Any) -> bool:
    return arrow.number_type(kind) is not None or bool(pa.types.is_decimal(kind))


def _for_spreadsheets(column: Any) -> Any:
    """Text that could be taken for a formula gets an apostrophe. Durations are in seconds."""
    import pyarrow.compute as pc

    kind, types = column.type, pa.types
    is_literal = types.is_boolean(kind) or types.is_date(kind) or types.is_timestamp(kind)
    if _is_number(kind) or is_literal:
        return column
    if types.is_duration(kind):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, NANOSECONDS["s"] / NANOSECONDS[kind.unit])
    if not types.is_string(kind):
        write = shown if types.is_struct(kind) else plain
        column = pa.array(
            [each if each is None else str(write(each)) for each in objects(column)], pa.string()
        )
    is_formula = pc.and_not(
        pc.match_substring_regex(column, _FORMULA),
        pc.match_substring_regex(column, _NEGATIVE_NUMBER),
    )
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", column, ""), column)


def _write_csv(table: Any, file: IO[bytes]) -> None:
    import pyarrow.csv

    names = ["'" * bool(re.match(_FORMULA, name)) + name for name in table.column_names]
    pyarrow.csv.write_csv(pa.table(list(map(_for_spreadsheets, table.columns)), names), file)


def write(table: Any, output: str) -> None:
    """Write CSV or Parquet, by the suffix of `output`, atomically. "-" prints CSV."""
    import pyarrow.parquet as pq

    if output == "-":
        _write_csv(table, sys.stdout.buffer)
        return
    with saved.replacing(output) as file:
        (_write_csv if output.lower().endswith(".csv") else pq.write_table)(table, file)
