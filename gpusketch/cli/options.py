"""The options that several commands share."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from gpusketch.files.parts import MISSING, Options

_READING = "Reading files (each is worked out if it is not given)"
_UNSET: tuple[object, ...] = (None, (), [])

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="CSV, TSV, JSON Lines, Parquet, .npy or lines, maybe compressed. Or a folder, a "
        "pattern, or an address such as s3://bucket/folder. - is standard input.",
    ),
]
Output = Annotated[str, typer.Option("--output", "-o", help="The file to write, atomically.")]
Sheet = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        help="Write the groups' table to this .csv or .parquet file. - prints CSV.",
    ),
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="For each value of this column. Repeat it for more."),
]
AsImage = Annotated[
    bool,
    typer.Option(
        "--datasketches",
        help="Write Apache DataSketches' image, or for groups a Parquet file of them.",
    ),
]
ImageType = Annotated[
    str | None, typer.Option(help="What a KLL image holds: float32, float64 or int64.")
]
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
DateOrder = Annotated[
    str | None,
    typer.Option(help="dmy, mdy or ymd, for dates such as 01/02/2024.", rich_help_panel=_READING),
]
Text = Annotated[
    list[str] | None,
    typer.Option(
        "--text",
        metavar="COLUMN",
        help="Keep this column as text. Repeat it for more, or give * for all.",
        rich_help_panel=_READING,
    ),
]
Normalize = Annotated[
    bool,
    typer.Option(
        "--normalize",
        help="Compose accents, so that text which looks the same is one key.",
        rich_help_panel=_READING,
    ),
]


def reading(columns: list[str] | None, context: typer.Context) -> Options:
    """The reader's options, from the command's parameters of the same names."""
    given: dict[str, Any] = {name: context.params.get(name) for name in Options._fields[1:]}
    return Options(
        columns or None, **{name: value for name, value in given.items() if value not in _UNSET}
    )
