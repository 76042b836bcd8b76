"""``gpusketch summarize``."""

from __future__ import annotations

from typing import Annotated

import typer

from gpusketch.cli import options as shared
from gpusketch.cli import summary


def summarize(
    context: typer.Context,
    files: shared.Files,
    columns: shared.Columns = None,
    top: Annotated[
        int, shared.option("N", "How many of the commonest values to list.", min=1)
    ] = summary.TOP,
    confidence: shared.Confidence = 0.99,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    seed: shared.Seed = 0,
    format: shared.Format = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    header_line: shared.HeaderLine = None,
    missing: shared.Missing = None,
    date_order: shared.DateOrder = None,
    text: shared.Text = None,
    normalize: shared.Normalize = False,
    compact: Annotated[
        bool | None,
        shared.option(
            None,
            "Print one line for each column, or a block. The default is one line if there are "
            f"over {summary.WIDE} columns.",
            "--compact/--full",
        ),
    ] = None,
    html: Annotated[
        str | None, shared.option("FILE", "Also write the summary as a web page.")
    ] = None,
    by: shared.By = None,
    output: shared.Sheet = None,
) -> None:
    """Describe each column of some files, in one pass.

    It gives each column's type, its numbers of missing and distinct values, its commonest values
    and its quantiles. Estimates come with bounds.

    Examples:
      gpusketch summarize monday.csv
      gpusketch summarize monday.csv tuesday.csv -c user -c ms --html report.html
      gpusketch summarize monday.csv --by page -o pages.csv
    """
    reading = shared.reading(columns, context)
    if by:
        from gpusketch.cli.group_summary import print_group_summary

        if html is not None:
            raise ValueError("--html does not go with --by. For a file, pass --output")
        by = list(dict.fromkeys(by))
        print_group_summary(files, reading, by, top, confidence, as_json, device, seed, output)
        return
    if output is not None:
        raise ValueError("--output needs --by. For a file of a whole table's summary, pass --html")
    summary.print_summary(files, reading, top, confidence, as_json, device, seed, compact, html)
