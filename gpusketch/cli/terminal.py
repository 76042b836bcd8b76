"""Prints a summary for people to read."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gpusketch.cli.output import echo, printable, shown

_BARS = " ▁▂▃▄▅▆▇█"
_LONGEST_VALUE, _LONGEST_NAME, _LONGEST_CELL = 400, 40, 26
_HEADINGS = ("column", "type", "missing", "distinct", "min", "median", "max", "mean", "std", "top")
_LEFT_ALIGNED = ("column", "type", "top", "histogram")


def heading(summary: dict[str, Any]) -> str:
    rows, confidence = summary["rows"], summary["confidence"]
    return f"{rows:,} row{'s' * (rows != 1)}. Estimates have {100 * confidence:g}% bounds."


def exactly(value: Any) -> str:
    """The value with every digit, so that it can be pasted into ``gpusketch query``."""
    return str(value) if isinstance(value, float) else shown(value)


def bounded(value: Any, bounds: Sequence[Any], form: Callable[[Any], str] = "{:,}".format) -> str:
    """The value, followed by its bounds unless they are equal."""
    lower, upper = bounds
    return form(value) + f" ({form(lower)} to {form(upper)})" * bool(lower != upper)


def show(summary: dict[str, Any], *, compact: bool) -> None:
    draws_bars = (
        sys.stdout.isatty() and _BARS.encode(sys.stdout.encoding, "replace").count(b"?") == 0
    )
    lines = (_table if compact else _blocks)(summary["columns"], draws_bars)
    echo("\n".join([heading(summary), *lines]))


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def _bars(result: dict[str, Any]) -> str:
    """The histogram as block characters. A bin with anything in it is never blank."""
    counts = result["histogram"]["counts"] if "histogram" in result else []
    most = max(counts, default=0) or 1
    return "".join(_BARS[-(-count * (len(_BARS) - 1) // most)] for count in counts)


def _blocks(columns: dict[str, Any], draws_bars: bool) -> Iterator[str]:
    for name, result in columns.items():
        yield f"\n{printable(name)}"
        yield from (f"  {label:<11}{line}" for label, line in _lines(result, draws_bars))


def _lines(result: dict[str, Any], draws_bars: bool) -> Iterator[tuple[str, str]]:
    count, distinct = result["count"], bounded(result["distinct"], result["distinct_bounds"])
    yield "type", result["type"]
    yield "values", f"{count:,} present, {result['missing']:,} missing, {distinct} distinct"
    hits = (
        f"{_cut(exactly(hit['value']), _LONGEST_VALUE)} x "
        + bounded(hit["count"], (hit["lower"], hit["upper"]))
        for hit in result["top"]
    )
    if count:
        yield "top", "; ".join(hits) or "none stands out"
    if "quantiles" not in result:
        return
    what = "numbers" if isinstance(result["min"], int | float) else "times"
    among = f", among the {result['ordered']:,} {what}" * (result["ordered"] < count)
    yield "range", f"{exactly(result['min'])} to {exactly(result['max'])}{among}"
    points = (
        f"{q:.0%} {bounded(value, result['quantile_bounds'][q], shown)}"
        for q, value in result["quantiles"].items()
    )
    yield "quantiles", "; ".join(points)
    if result["mean"] is not None:
        spread = "" if result["std"] is None else f", standard deviation {shown(result['std'])}"
        yield "mean", shown(result["mean"]) + spread
    if draws_bars and (edges := result["histogram"]["edges"]):
        yield "histogram", f"{shown(edges[0])} |{_bars(result)}| {shown(edges[-1])}"


def _cells(name: str, result: dict[str, Any]) -> list[str]:
    lower, upper = result["distinct_bounds"]
    median = result["quantiles"][0.5] if "quantiles" in result else None
    spread = result.get("min"), median, result.get("max"), result.get("mean"), result.get("std")
    top = [
        f"{_cut(exactly(hit['value']), _LONGEST_CELL)} x {hit['count']:,}"
        for hit in result["top"][:1]
    ]
    return [
        _cut(printable(name), _LONGEST_NAME),
        result["type"],
        f"{result['missing']:,}",
        f"{'~' * (lower != upper)}{result['distinct']:,}",
        *("" if value is None else shown(value) for value in spread),
        "".join(top),
    ]


def _width(text: str) -> int:
    """How many cells of a terminal the text takes."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    return len(text) + wide - sum(bool(unicodedata.combining(each)) for each in text)


def _table(columns: dict[str, Any], draws_bars: bool) -> Iterator[str]:
    rows = [list(_HEADINGS), *(_cells(name, result) for name, result in columns.items())]
    if draws_bars:
        for row, bars in zip(rows, ["histogram", *map(_bars, columns.values())], strict=True):
            row.insert(-1, bars)
    yield ""
    yield from aligned(rows, [name in _LEFT_ALIGNED for name in rows[0]])


def aligned(rows: Sequence[Sequence[str]], is_left: Sequence[bool]) -> Iterator[str]:
    """A line for each row of cells. A column is aligned on the right unless `is_left`."""
    widths = [max(map(_width, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        padded = (
            cell + gap if left else gap + cell
            for cell, width, left in zip(row, widths, is_left, strict=True)
            for gap in [" " * (width - _width(cell))]
        )
        yield "  ".join(padded).rstrip()
