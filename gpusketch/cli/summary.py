"""Summarises the columns of some files, and prints the result."""

from __future__ import annotations

from typing import Any

from gpusketch.cli.feeding import feed
from gpusketch.cli.output import echo, printable, report, shown
from gpusketch.core import checks
from gpusketch.files.parts import Options, Part, find

TOP = 5
_LONGEST_VALUE = 40


def print_summary(
    files: list[str],
    reading: Options,
    top: int = TOP,
    confidence: float = 0.99,
    as_json: bool = False,
    device: str = "auto",
    seed: int = 0,
) -> None:
    from gpusketch.cli.columns import ColumnSummary

    checks.fraction("confidence", confidence)
    ColumnSummary(top, seed, device)  # a bad option is no fault of a file's
    summaries: dict[str, ColumnSummary] = {}
    rows = 0

    def consume(part: Part) -> None:
        nonlocal rows
        others = [name for name in summaries if name not in part.columns]
        for name, array in part.columns.items():
            if name not in summaries and (place := find(name, others)) is not None:
                name = others.pop(place)  # as an earlier file spelled it
            if name not in summaries:
                summaries[name] = ColumnSummary(top, seed, device)
            summaries[name].update(array)
        rows += part.rows

    feed(files, reading, device, consume)
    results = {name: summary.result(rows, confidence) for name, summary in summaries.items()}
    if as_json:
        report({"rows": rows, "confidence": confidence, "columns": results}, as_json)
        return
    echo(f"{rows:,} row{'s' * (rows != 1)}. Estimates have {100 * confidence:g}% bounds.")
    for name, result in results.items():
        echo(f"\n{printable(name)}")
        for label, line in _lines(result):
            echo(f"  {label:<11}{line}")


def _bounded(value: Any, bounds: Any, form: Any = "{:,}".format) -> str:
    lower, upper = bounds
    return form(value) + f" ({form(lower)} to {form(upper)})" * bool(lower != upper)


def _lines(result: dict[str, Any]) -> list[tuple[str, str]]:
    distinct = _bounded(result["distinct"], result["distinct_bounds"])
    lines = [
        (
            "values",
            f"{result['count']:,} present, {result['missing']:,} missing, {distinct} distinct",
        )
    ]
    hits = []
    for hit in result["top"]:
        value = (
            printable(str(hit["value"])) if isinstance(hit["value"], float) else shown(hit["value"])
        )
        value = value if len(value) <= _LONGEST_VALUE else f"{value[: _LONGEST_VALUE - 3]}..."
        hits.append(f"{value} x {_bounded(hit['count'], (hit['lower'], hit['upper']))}")
    if result["count"]:
        lines.append(("top", "; ".join(hits) or "none stands out"))
    if "quantiles" in result:
        points = (
            f"{q:.0%} {_bounded(value, result['quantile_bounds'][q], shown)}"
            for q, value in result["quantiles"].items()
        )
        among = f", among the {result['ordered']:,} numbers" * (result["ordered"] < result["count"])
        lines += [("range", f"{shown(result['min'])} to {shown(result['max'])}{among}")]
        lines += [("quantiles", "; ".join(points))]
    return lines
