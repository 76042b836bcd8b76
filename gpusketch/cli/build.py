"""``gpusketch build``."""

from __future__ import annotations

import ast
import os
import re
import warnings
from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli import sketch_files
from gpusketch.cli.builder import SIZES, Builder
from gpusketch.cli.feeding import check_output, feed
from gpusketch.cli.output import report
from gpusketch.core.sketch import Sketch
from gpusketch.datasketches import HLL, Theta
from gpusketch.datasketches.convert import check_writable

_KINDS = {
    name: kind
    for name in gs.__all__
    if isinstance(kind := getattr(gs, name), type)
    and issubclass(kind, Sketch)
    and kind not in (Sketch, gs.GroupBy)
} | {"Theta": Theta}


def _class_named(name: str, as_image: bool) -> Any:
    def normalized(text: str) -> str:
        return re.sub(r"[-_ ]", "", text.lower())

    if as_image and normalized(name) == "hll":
        return HLL
    names = {"hll": "HyperLogLog", "cms": "CountMin", "dyadic": "DyadicCountMin"}
    for each in _KINDS:
        names[normalized(each)] = names[normalized(each).removesuffix("sketch")] = each
    del names["count"]  # which could mean CountMin as well as CountSketch
    if normalized(name) not in names:
        raise ValueError(
            f"there is no kind {name!r}. The kinds are {', '.join(map(str.lower, _KINDS))}"
        )
    return _KINDS[names[normalized(name)]]


def _parse_setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, got {text!r}")
    try:
        spelled = value.title() if value.lower() in ("true", "false") else value
        return name.replace("-", "_"), ast.literal_eval(spelled)
    except (ValueError, SyntaxError):
        return name.replace("-", "_"), value


def _sizing(metavar: str, help: str, *flags: str) -> Any:
    return shared.option(metavar, help, *flags, rich_help_panel="Sizing the sketch")


def build(
    context: typer.Context,
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="The sketch. The usual ones are hll (hyperloglog) for distinct counts, countmin "
            "or topk for frequencies, and kll or ddsketch for quantiles. All kinds: "
            f"{', '.join(sorted(map(str.lower, _KINDS)))}.",
        ),
    ],
    files: shared.Files,
    output: shared.Output,
    keys: Annotated[
        list[str] | None,
        shared.option(
            "COLUMN",
            "The column to sketch, if there are several. Repeat it for a composite key, the two "
            "ends of an edge, or the row and column of a matrix.",
            "--key",
        ),
    ] = None,
    weight: Annotated[str | None, shared.option("COLUMN", "The column of weights.")] = None,
    eps: Annotated[float | None, _sizing("ERROR", "The error to size the sketch for.")] = None,
    delta: Annotated[float | None, _sizing("P", "The probability of exceeding that error.")] = None,
    width: Annotated[int | None, _sizing("N", "Counters in each row, in place of --eps.")] = None,
    depth: Annotated[int | None, _sizing("N", "Rows of counters, with --width.")] = None,
    precision: Annotated[int | None, _sizing("N", "A HyperLogLog has 2^N registers.")] = None,
    k: Annotated[
        int | None, _sizing("N", "The k of KLL, KMV, TopK and others.", "--k", "-k")
    ] = None,
    p: Annotated[float | None, _sizing("POWER", "The exponent of a norm.", "--p", "-p")] = None,
    universe: Annotated[int | None, _sizing("N", "Keys are the integers below N.")] = None,
    dtype: Annotated[
        str | None,
        _sizing(
            "TYPE",
            "The type of the weights (float64 for fractions), or of a KLL's or MRL's values.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None, _sizing("NAME=VALUE", "Any other parameter. Repeat it for more.", "--set")
    ] = None,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    seed: Annotated[
        int | None,
        shared.option(
            "N",
            "Sketches merge only if they share a seed. Default: 0, or 9001 for "
            "DataSketches' HLL and Theta.",
        ),
    ] = None,
    format: shared.Format = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    header_line: shared.HeaderLine = None,
    missing: shared.Missing = None,
    date_order: shared.DateOrder = None,
    text: shared.Text = None,
    normalize: shared.Normalize = False,
    by: shared.By = None,
    as_image: shared.AsImage = False,
    lg_k: Annotated[
        int | None, _sizing("N", "DataSketches' HLL and Theta have 2^N entries.")
    ] = None,
) -> None:
    """Sketch a column of some files, and save the sketch.

    Size it by --eps and --delta, or by its own parameters. With --by, each group gets a sketch,
    which can be an hll, kmv, theta, kll, ddsketch or topk.

    Examples:
      gpusketch build countmin monday.csv --key user --weight bytes -o monday.gsk
      gpusketch build countmin tuesday.csv --key user --weight bytes -o tuesday.gsk
      gpusketch build ddsketch monday.csv --key ms --by page --eps 0.005 -o ms.gsk
    """
    parameters = {name: context.params[name] for name in SIZES if context.params[name] is not None}
    parameters |= {**dict(map(_parse_setting, settings or ())), "device": device}
    parameters |= {} if seed is None else {"seed": seed}
    if as_image and dtype == "float32":  # a KLL holds float64, and is rounded when it is written
        del parameters["dtype"]
    chosen, by = _class_named(kind, as_image), list(dict.fromkeys(by or ()))
    builder = Builder(chosen, parameters, keys or [], weight, by)
    if as_image:
        check_writable(builder.sketch)
    from gpusketch.files.tables import Table

    wanted = keys and list(dict.fromkeys([*keys, *([weight] if weight else []), *by]))
    table = Table(files, shared.reading(wanted, context), keeps_decimals=chosen in (HLL, Theta))
    check_output(output, table)
    if by and not as_image and output.lower().endswith(".parquet"):
        message = f"{output} will be a saved sketch. For a Parquet file, pass --datasketches."
        warnings.warn(message, stacklevel=1)
    feed(table, device, builder.add)
    sketch_files.write(builder.sketch, output, as_image=as_image, dtype=dtype)
    fields = {"output": output, "kind": type(builder.sketch).__name__, "rows": builder.rows}
    fields |= {"groups": len(builder.sketch)} if by else {}
    if as_image and chosen is gs.KLL:  # its reader needs the type, and the image lacks it
        fields["dtype"] = dtype or "float64"
    report({**fields, "bytes": os.path.getsize(output)}, as_json)
