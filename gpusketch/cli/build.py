"""``gpusketch build``."""

from __future__ import annotations

import ast
import os
import re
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

_SIZING = "Sizing the sketch"
_KINDS = {
    name: kind
    for name in gs.__all__
    if isinstance(kind := getattr(gs, name), type)
    and issubclass(kind, Sketch)
    and name != "GroupBy"
} | {"Theta": Theta}


def _kind(name: str, as_image: bool) -> Any:
    def simple(text: str) -> str:
        return re.sub(r"[-_ ]", "", text.lower())

    if as_image and simple(name) == "hll":
        return HLL
    names = {"hll": "HyperLogLog", "cms": "CountMin", "dyadic": "DyadicCountMin"}
    for each in _KINDS:
        names[simple(each)] = names[simple(each).removesuffix("sketch")] = each
    del names["count"]
    if simple(name) not in names:
        raise ValueError(
            f"there is no kind {name!r}. The kinds are {', '.join(map(str.lower, _KINDS))}"
        )
    return _KINDS[names[simple(name)]]


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, got {text!r}")
    try:
        spelled = value.title() if value.lower() in ("true", "false") else value
        return name.replace("-", "_"), ast.literal_eval(spelled)
    except (ValueError, SyntaxError):
        return name.replace("-", "_"), value


def _sizing(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=_SIZING)


def build(
    context: typer.Context,
    kind: Annotated[str, typer.Argument(help=f"One of hll, {', '.join(map(str.lower, _KINDS))}.")],
    files: shared.Files,
    output: shared.Output,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            "--key",
            help="The column to sketch, if there are several. Repeat it for a composite key, "
            "or for the two ends of an edge or the two places in a matrix.",
        ),
    ] = None,
    weight: Annotated[str | None, typer.Option(help="The column of weights.")] = None,
    eps: Annotated[float | None, _sizing("The error to size it for.")] = None,
    delta: Annotated[float | None, _sizing("How often it may exceed that error.")] = None,
    width: Annotated[int | None, _sizing("With --depth, in place of --eps.")] = None,
    depth: Annotated[int | None, _sizing("With --width.")] = None,
    precision: Annotated[int | None, _sizing("Of a HyperLogLog.")] = None,
    k: Annotated[int | None, _sizing("Of KLL, KMV, TopK and the like.", "--k", "-k")] = None,
    p: Annotated[float | None, _sizing("The exponent of a norm.", "--p", "-p")] = None,
    universe: Annotated[int | None, _sizing("One more than the largest key.")] = None,
    dtype: Annotated[
        str | None, _sizing("float64 takes fractional weights. Times get their own type.")
    ] = None,
    settings: Annotated[
        list[str] | None, _sizing("Any other parameter, as NAME=VALUE.", "--set")
    ] = None,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    seed: Annotated[
        int | None,
        typer.Option(help="Fixes the hash functions. It is 0, or for DataSketches 9001."),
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
    lg_k: Annotated[int | None, _sizing("Of DataSketches' HLL and Theta.")] = None,
) -> None:
    """Sketch a column of some files, and save the sketch."""
    given = {name: context.params[name] for name in SIZES if context.params[name] is not None}
    given |= {**dict(map(_setting, settings or ())), "device": device}
    given |= {} if seed is None else {"seed": seed}
    if as_image and dtype == "float32":  # a KLL holds float64, and is rounded when it is written
        del given["dtype"]
    builder = Builder(
        chosen := _kind(kind, as_image),
        given,
        keys or [],
        weight,
        by := list(dict.fromkeys(by or ())),
    )
    if as_image:
        check_writable(builder.sketch)
    from gpusketch.files.tables import Table

    wanted = keys and list(dict.fromkeys([*keys, *([weight] if weight else []), *by]))
    table = Table(files, shared.reading(wanted, context), keeps_decimals=chosen in (HLL, Theta))
    check_output(output, table)
    feed(table, device, builder.add)
    sketch_files.write(builder.sketch, output, as_image=as_image, dtype=dtype)
    fields = {"output": output, "kind": type(builder.sketch).__name__, "rows": builder.rows}
    fields |= {"groups": len(builder.sketch)} if by else {}
    if as_image and chosen is gs.KLL:  # which the image does not say
        fields["dtype"] = dtype or "float64"
    report({**fields, "bytes": os.path.getsize(output)}, as_json)
