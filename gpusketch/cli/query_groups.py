"""``gpusketch query`` of a sketch for each group."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pyarrow as pa

import gpusketch as gs
from gpusketch.cli import sheets
from gpusketch.cli.output import echo, report
from gpusketch.cli.words import candidates
from gpusketch.core.answers import SHARES
from gpusketch.grouping.tables import renamed_apart


def _first_answer(template: object) -> str:
    """The name of the first column after the groups, in `GroupBy.to_arrow`."""
    if isinstance(template, gs.DistinctCounter):
        return "estimate"
    return "count" if isinstance(template, gs.QuantileEstimator) else "total"


def _chosen_rows(by: gs.GroupBy, words: list[str], as_text: bool) -> list[int]:
    """The table's rows for the groups that were typed. Each part of a group takes one word."""
    first = next(iter(by), None)
    parts, rows = len(first) if isinstance(first, tuple) else 1, []
    if len(words) % parts:
        raise ValueError(f"each group has {parts} parts, so give the words {parts} at a time")
    places = np.argsort(by._order())
    for start, keys in enumerate(candidates(words, as_text, parts, missing=sheets.NO_GROUP)):
        numbers = dict.fromkeys(number for number in map(by._number, keys) if number is not None)
        if not numbers:
            raise ValueError(f"there is no group {' '.join(words[start * parts :][:parts])!r}")
        rows += [int(places[number]) for number in numbers]
    return rows


def _with_a_row_for_each_hit(table: Any) -> Any:
    """Expand each group's list of top keys into rows. A group with none keeps one row."""
    top = table["top"].combine_chunks()
    starts = top.offsets.to_numpy()
    sizes = np.diff(starts)
    rows = np.repeat(np.arange(sizes.size), np.maximum(sizes, 1))
    places = starts[rows] + np.arange(rows.size) - rows.searchsorted(rows)
    hits = top.values.take(pa.array(places, mask=sizes[rows] == 0))
    table = table.drop_columns("top").take(rows)
    names = renamed_apart(table.column_names, gs.HeavyHitter._fields)
    return pa.table([*table.columns, *hits.flatten()], [*names, *gs.HeavyHitter._fields])


def print_groups(
    by: gs.GroupBy,
    words: list[str],
    as_text: bool,
    shares: list[float] | None,
    confidence: float,
    as_json: bool,
    output: str | None,
) -> None:
    template = by.template
    kind, has_top_keys = type(template).__name__, isinstance(template, gs.TopK)
    if shares and not isinstance(template, gs.QuantileEstimator):
        raise ValueError(f"this {kind} has no quantile")
    table = by.to_arrow(quantiles=shares or SHARES, confidence=confidence)
    parts = table.column_names.index(_first_answer(template))
    if words:
        table = table.take(_chosen_rows(by, words, as_text))
    if has_top_keys:
        table = _with_a_row_for_each_hit(table)
    if output is not None:
        sheets.write(table, output)
        if output != "-":
            report(
                {"output": output, "rows": len(table), "bytes": os.path.getsize(output)}, as_json
            )
    elif as_json:
        report({"kind": "GroupBy", "template": kind, "groups": sheets.records(table)}, as_json)
    else:
        echo("\n".join(sheets.lines(table, parts, parts + 1 if has_top_keys else None)))
