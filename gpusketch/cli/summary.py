"""Summarises the columns of some files, and prints the result."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpusketch.backends import threads
from gpusketch.backends.devices import resolve
from gpusketch.cli import terminal
from gpusketch.cli.feeding import check_output, errors_located_in, feed
from gpusketch.cli.output import report
from gpusketch.core import checks
from gpusketch.files.parts import Options, Part, folded

TOP = 5
WIDE = 20
"""With more columns, each gets one line."""
_MOST_THREADS = 8
"""How many columns are summarised at once. Each thread has its own scratch memory."""
_HELD_BYTES = 3 * 2**23
"""The total that all columns may buffer, so that short parts are sketched together."""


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

    # Options are checked first, so that their errors do not name a file.
    checks.fraction("confidence", confidence)
    settings = Settings.checked(top, seed, device)
    table = Table(files, reading, is_for_summary=True)
    if html is not None:
        check_output(html, table)
    summaries: dict[str, ColumnSummary] = {}
    spellings: dict[str, str] = {}
    rows = 0

    def summary_of(name: str, part: Part) -> ColumnSummary:
        known = name if name in summaries else spellings.setdefault(folded(name), name)
        if known != name and known in part.columns:  # a file may have both "id" and "ID"
            known = name
        if known not in summaries:
            summaries[known] = ColumnSummary(settings, is_plain_text=reading.keeps_as_text(name))
        return summaries[known]

    def consume(part: Part) -> None:
        nonlocal rows

        def update(name: str, summary: ColumnSummary) -> None:
            with errors_located_in(part, [name]):
                summary.update(part.columns[name], _HELD_BYTES // len(part.columns))

        targets = [summary_of(name, part) for name in part.columns]
        share_a_summary = len(set(targets)) < len(targets)
        # The first part imports and compiles, which is best done in one thread.
        in_parallel = (
            min(rows, part.rows) >= threads.GRAIN
            and resolve(device).on_host
            and not share_a_summary
        )
        list((pool.map if in_parallel else map)(update, part.columns, targets))
        rows += part.rows

    with ThreadPoolExecutor(min(threads.available(), _MOST_THREADS)) as pool:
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
