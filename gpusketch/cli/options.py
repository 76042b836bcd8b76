"""The options that several commands share."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from gpusketch.files.parts import MISSING, Options

_UNSET: tuple[object, ...] = (None, (), [])


def option(metavar: str | None, help: str, *flags: str, **settings: Any) -> Any:
    """An option whose value is called `metavar` in the help, or a switch if that is None.

    Without `flags`, it is named after its parameter.
    """
    return typer.Option(*flags, metavar=metavar, help=help, **settings)


def _reading(metavar: str | None, help: str, *flags: str) -> Any:
    return option(metavar, help, *flags, rich_help_panel="Reading files (detected if not given)")


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="CSV, TSV, JSON Lines, Parquet, .npy or plain lines, which may be compressed. Also "
        "a folder, a pattern, an address such as s3://bucket/folder, or - for standard input.",
    ),
]
SketchFile = Annotated[
    str, typer.Argument(metavar="SKETCH", help="A saved sketch, or a DataSketches image.")
]
Output = Annotated[str, option("FILE", "The file to write, atomically.", "--output", "-o")]
Sheet = Annotated[
    str | None,
    option(
        "FILE",
        "Write the table of groups to this .csv or .parquet file, or with - print it as CSV.",
        "--output",
        "-o",
    ),
]
By = Annotated[
    list[str] | None, option("COLUMN", "Group the rows by this column. Repeat it for more columns.")
]
AsImage = Annotated[
    bool,
    option(
        None,
        "Write Apache DataSketches' binary format (an image), or for groups a Parquet "
        "file of images.",
        "--datasketches",
    ),
]
ImageType = Annotated[
    str | None,
    option(
        "TYPE", "The type of the values in a DataSketches KLL image: float32, float64 or int64."
    ),
]
Json = Annotated[bool, option(None, "Print the result as one JSON object.", "--json")]
Device = Annotated[str, option("NAME", "Where to compute: auto, cuda, cuda:N, cpu or numpy.")]
Seed = Annotated[int, option("N", "The seed of all random choices.")]
Confidence = Annotated[float, option("P", "The probability that each bound holds.")]
Columns = Annotated[
    list[str] | None,
    option("COLUMN", "Read only this column. Repeat it for more columns.", "--column", "-c"),
]

Format = Annotated[
    str | None, _reading("NAME", "csv, tsv, jsonl, parquet, npy or lines.", "--format")
]
Encoding = Annotated[str | None, _reading("NAME", "The text encoding, such as utf-16 or cp1251.")]
Delimiter = Annotated[
    str | None, _reading("CHAR", "The character between fields, or the word tab.")
]
Decimal = Annotated[str | None, _reading("CHAR", "The decimal mark: a point or a comma.")]
HeaderLine = Annotated[
    int | None, _reading("N", "The header's line number, or 0 if there is no header.")
]
Missing = Annotated[
    list[str] | None,
    _reading(
        "WORD",
        "A word that means a missing value. Repeat it for more. It replaces the usual ones: "
        f"{' '.join(MISSING[1:])}.",
    ),
]
DateOrder = Annotated[
    str | None, _reading("ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024.")
]
Text = Annotated[
    list[str] | None,
    _reading(
        "COLUMN", "Keep this column as text. Repeat it for more, or give '*' for all.", "--text"
    ),
]
Normalize = Annotated[
    bool,
    _reading(
        None,
        "Compose Unicode accents, so that text which looks the same is one key.",
        "--normalize",
    ),
]


def reading(columns: list[str] | None, context: typer.Context) -> Options:
    """The reader's options, from the command's parameters of the same names."""
    given: dict[str, Any] = {name: context.params.get(name) for name in Options._fields[1:]}
    return Options(
        columns or None, **{name: value for name, value in given.items() if value not in _UNSET}
    )
