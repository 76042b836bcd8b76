"""``gpusketch summarize --by``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

import gpusketch as gs
from gpusketch.backends.devices import resolve
from gpusketch.cli import sheets
from gpusketch.cli.columns import Settings
from gpusketch.cli.feeding import check_output, errors_located_in, feed
from gpusketch.cli.group_columns import GroupedColumn
from gpusketch.cli.output import echo, printable, report
from gpusketch.core import checks
from gpusketch.files.parts import Options, Part, find, folded, no_column, unique_names
from gpusketch.files.tables import Table
from gpusketch.grouping.directory import Directory
from gpusketch.grouping.keys import group_column
from gpusketch.grouping.tables import group_columns, renamed_apart

_SHOWN = ("count", "missing", "distinct", "min", "p50", "p99", "max", "mean", "top", "top_count")


class _Summaries:
    """The groups are numbered once, for the sketches of all the columns."""

    def __init__(self, by: list[str], settings: Settings, reading: Options) -> None:
        self._by, self._settings, self._reading = by, settings, reading
        self._backend = resolve(settings.device)
        self._directory, self._rows = Directory(self._backend), np.zeros(0, np.int64)
        self._columns: dict[str, GroupedColumn] = {}
        self._seen: dict[str, None] = {}

    def add(self, part: Part) -> None:
        backend, names = self._backend, list(part.columns)
        self._seen |= dict.fromkeys(names)
        places = [find(name, names) for name in self._by]
        others = {
            name: self._column(name, part) for at, name in enumerate(names) if at not in places
        }
        if not part.rows:
            return
        keys = [pa.nulls(part.rows) if at is None else part.columns[names[at]] for at in places]
        with errors_located_in(part, self._by):
            column = group_column(gs.composite(*keys) if keys[1:] else keys[0], backend)
            groups = self._directory.number_rows(column, slice(0, part.rows))
        rows = backend.download(backend.count_codes(groups, None, self._directory.size))
        self._rows = rows + np.pad(self._rows, (0, rows.size - self._rows.size))
        for name, summary in others.items():
            with errors_located_in(part, [name]):
                summary.update(groups, part.columns[name])

    def _column(self, name: str, part: Part) -> GroupedColumn:
        """The summary of a column, whose name other files may spell differently."""
        if name not in self._columns:
            earlier = (each for each in self._columns if each not in part.columns)
            name = next((each for each in earlier if folded(each) == folded(name)), name)
        if name not in self._columns:
            is_plain_text = self._reading.keeps_as_text(name)
            self._columns[name] = GroupedColumn(self._settings, is_plain_text=is_plain_text)
        return self._columns[name]

    def tables(self, confidence: float) -> tuple[Any, dict[str, dict[str, Any]]]:
        """The groups with their `rows`, and each column's fields."""
        for name in self._by:
            if folded(name) not in map(folded, self._seen):
                raise no_column(name, list(self._seen))
        order = self._directory.order()
        groups, rows = group_columns(self._directory.keys()[order], self._by), self._rows[order]
        names = renamed_apart(groups, ["rows"])
        columns = {
            name: each.result(order, rows, confidence) for name, each in self._columns.items()
        }
        return pa.table([*groups.values(), rows], [*names, "rows"]), columns


def _with_one_top(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with only each group's commonest value and its count in place of the list."""
    top = fields["top"]
    starts = top.offsets.to_numpy()
    key, count, _, most = top.values.take(
        pa.array(starts[:-1], mask=np.diff(starts) == 0)
    ).flatten()
    return {**fields, "top": key, "top_count": count, "top_count_upper": most}


def _side_by_side(groups: Any, columns: dict[str, dict[str, Any]]) -> Any:
    names, arrays = groups.column_names, groups.columns
    for name, fields in columns.items():
        for field, values in _with_one_top(fields).items():
            names.append(f"{name}_{field}")
            arrays.append(values)
    return pa.table(arrays, unique_names(names))


def _hits(top: Any) -> list[list[dict[str, Any]]]:
    """Each group's top values, in the form that a whole table's summary uses."""
    names, starts = ["value", "count", "lower", "upper"], top.offsets.to_pylist()
    hits = sheets.records(pa.table(top.values.flatten(), names))
    return [hits[starts[row] : starts[row + 1]] for row in range(len(top))]


def _as_json(groups: Any, columns: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    rows = [
        {"rows": row.pop("rows"), "group": row, "columns": {}} for row in sheets.records(groups)
    ]
    for name, fields in columns.items():
        plain = sheets.records(
            pa.table({key: each for key, each in fields.items() if key != "top"})
        )
        for row, found, hits in zip(rows, plain, _hits(fields["top"]), strict=True):
            row["columns"][name] = {**found, "top": hits}
    return rows


def _estimated_fields(fields: dict[str, Any]) -> set[str]:
    """The names of the fields that are inexact for at least one group."""
    found = {"p50", "p99"} if np.any(fields.get("rank_error", 0)) else set()
    if not np.array_equal(fields["distinct_lower"], fields["distinct_upper"]):
        found.add("distinct")
    return found if fields["top_count"].equals(fields["top_count_upper"]) else {*found, "top_count"}


def _note_of_other_values(fields: dict[str, Any]) -> str:
    """Says so if some values, such as text among numbers, have no part in the spread."""
    if "ordered" not in fields or not (others := int((fields["count"] - fields["ordered"]).sum())):
        return ""
    ranked = "numbers" if pa.types.is_floating(fields["min"].type) else "times"
    last, values = "mean" if "mean" in fields else "max", f"value{'s' * (others != 1)}"
    return f" (min to {last} cover only the {ranked}, and leave out {others:,} other {values})"


def _lines(groups: Any, columns: dict[str, dict[str, Any]]) -> Iterator[str]:
    parts = groups.num_columns - 1
    yield ""
    yield from sheets.lines(groups, parts)
    for name, fields in columns.items():
        fields = _with_one_top(fields)
        shown, estimated = [each for each in _SHOWN if each in fields], _estimated_fields(fields)
        labels = ["~" * (each in estimated) + each for each in shown]
        table = pa.table(
            [*groups.columns[:parts], *map(fields.get, shown)],
            [*groups.column_names[:parts], *labels],
        )
        yield f"\n{printable(name)}{_note_of_other_values(fields)}"
        yield from (f"  {line}" for line in sheets.lines(table, parts, table.num_columns - 2))


def print_group_summary(
    files: list[str],
    reading: Options,
    by: list[str],
    top: int,
    confidence: float,
    as_json: bool,
    device: str,
    seed: int,
    output: str | None,
) -> None:
    checks.fraction("confidence", confidence)
    settings = Settings.checked(top, seed, device)
    if reading.columns is not None:
        others = [name for name in reading.columns if folded(name) not in map(folded, by)]
        reading = reading._replace(columns=[*by, *others])
    table, summaries = Table(files, reading, is_for_summary=True), _Summaries(by, settings, reading)
    if output is not None:
        sheets.check_name(output)
        check_output(output, table)
    feed(table, device, summaries.add)
    groups, columns = summaries.tables(confidence)
    whole = {"rows": int(groups["rows"].to_numpy().sum()), "confidence": confidence}
    if output is not None:
        sheets.write(_side_by_side(groups, columns), output)
        if output != "-":
            report({"output": output, "rows": whole["rows"], "groups": len(groups)}, as_json)
    elif as_json:
        report({**whole, "by": by, "groups": _as_json(groups, columns)}, as_json)
    else:
        count = f"{len(groups):,} group{'s' * (len(groups) != 1)}"
        heading = (
            f"{whole['rows']:,} row{'s' * (whole['rows'] != 1)} in {count}. ~ marks estimates."
        )
        echo("\n".join([heading, *_lines(groups, columns)]))
