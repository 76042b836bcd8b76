"""The options that several commands share."""

from __future__ import annotations

from typing import Annotated

import typer

from gpusketch.files.parts import MISSING, Options

_READING = "Reading files (each is worked out if it is not given)"

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="CSV, TSV, JSON Lines, Parquet, .npy or lines, maybe compressed. - is standard input.",
    ),
]
Output = Annotated[str, typer.Option("--output", "-o", help="The file to write, atomically.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Device = Annotated[str, typer.Option(help="auto, cuda, cuda:N, cpu or numpy.")]
Seed = Annotated[int, typer.Option(help="Fixes the hash functions.")]
Confidence = Annotated[float, typer.Option(help="The probability that each bound holds.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", "-c", help="Read just this column. Repeat it for more."),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format", help="csv, tsv, jsonl, parquet, npy or lines.", rich_help_panel=_READING
    ),
]
Encoding = Annotated[
    str | None, typer.Option(help="Such as utf-16 or cp1251.", rich_help_panel=_READING)
]
Delimiter = Annotated[
    str | None, typer.Option(help="One character, or tab.", rich_help_panel=_READING)
]
Decimal = Annotated[
    str | None, typer.Option(help="The decimal mark: . or ,", rich_help_panel=_READING)
]
HeaderLine = Annotated[
    int | None,
    typer.Option(help="The header's line, or 0 if there is none.", rich_help_panel=_READING),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        help=f"A word for a missing value, in place of {' '.join(MISSING[1:])}.",
        rich_help_panel=_READING,
    ),
]


def reading(columns: list[str] | None, context: typer.Context) -> Options:
    """The reader's options, from a command that has a parameter for each."""
    given = {name: context.params[name] for name in Options._fields[1:]}
    return Options(columns or None, **{**given, "missing": given["missing"] or MISSING})
