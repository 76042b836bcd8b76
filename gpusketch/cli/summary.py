"""Summarises the columns of some files, and prints the result."""

from __future__ import annotations

from typing import Any

from gpusketch.backends.devices import resolve
from gpusketch.cli import terminal
from gpusketch.cli.feeding import check_output, feed, located
from gpusketch.cli.output import report
from gpusketch.core import checks
from gpusketch.files.parts import Options, Part, folded

TOP = 5
WIDE = 20
"""With more columns, each gets one line."""
_HELD_VALUES = 2**18
"""How many the columns hold back between them, from files that are short."""


def print_summary(
    files: list[str],
    reading: Options,
    top: int = TOP,
    confidence: float = 0.99,
    as_json: bool = False,
    device: str = "auto",
    seed: int = 0,
    compact: bool | None = None,
    html: str | None = None,
) -> None:
    from gpusketch.cli.columns import ColumnSummary, Settings
    from gpusketch.files.tables import Table

    # A bad option is no fault of a file's.
    checks.fraction("confidence", confidence)
    checks.integer("top", top, 1, 2**24)
    settings = Settings(top, checks.integer("seed", seed, 0, 2**64 - 1), device)
    resolve(device)
    table = Table(files, reading, is_for_summary=True)
    if html is not None:
        check_output(html, table)
    summaries: dict[str, ColumnSummary] = {}
    spellings: dict[str, str] = {}
    rows = 0

    def consume(part: Part) -> None:
        nonlocal rows
        for name, array in part.columns.items():
            known = name if name in summaries else spellings.setdefault(folded(name), name)
            if known != name and known in part.columns:  # a file may have both "id" and "ID"
                known = name
            if known not in summaries:
                is_plain_text = reading.keeps_as_text(name)
                summaries[known] = ColumnSummary(settings, is_plain_text=is_plain_text)
            with located(part, [name]):
                summaries[known].update(array, _HELD_VALUES // len(part.columns))
        rows += part.rows

    feed(table, device, consume)
    results = {name: summaries.pop(name).result(rows, confidence) for name in list(summaries)}
    summary: dict[str, Any] = {"rows": rows, "confidence": confidence, "columns": results}
    if html is not None:
        from gpusketch.cli.page import write_page

        write_page(html, summary, [member.name for member in table.members])
    if as_json:
        report(summary, as_json)
    else:
        terminal.show(summary, compact=len(results) > WIDE if compact is None else compact)
