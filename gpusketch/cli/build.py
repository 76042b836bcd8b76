"""``gpusketch build``."""

from __future__ import annotations

import ast
import inspect
import os
import re
from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli.feeding import feed
from gpusketch.cli.output import report
from gpusketch.core.sketch import Sketch
from gpusketch.files.parts import Part

_SIZING = "Sizing the sketch"
_EPS = {
    "CountMin": 0.001,
    "StableSketch": 0.05,
    "AMS": 0.05,
    "L0Sketch": 0.05,
    "MaxStableSketch": 0.2,
    "PrecisionSketch": 0.1,
}
_KINDS = {
    name: kind
    for name in gs.__all__
    if isinstance(kind := getattr(gs, name), type) and issubclass(kind, Sketch)
}


def _kind(name: str) -> Any:
    def simple(text: str) -> str:
        return re.sub(r"[-_ ]", "", text.lower())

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


def _absent(function: Any, given: dict[str, Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [
        each.name for each in parameters if each.default is each.empty and each.name not in given
    ]


def _made(kind: Any, given: dict[str, Any]) -> Any:
    """By the constructor if the options suit it, or else from the error."""
    make, known = kind, inspect.signature(kind).parameters
    if hasattr(kind, "from_error") and (_absent(kind, given) or given.keys() - known.keys()):
        by_error = inspect.signature(kind.from_error).parameters
        if given.keys() <= by_error.keys():
            make, known = kind.from_error, by_error
            if "eps" in known:
                given.setdefault("eps", _EPS.get(kind.__name__, 0.01))
    if unknown := [name for name in given if name not in known]:
        sized = ", or else by eps and delta" * hasattr(kind, "from_error")
        raise ValueError(
            f"{kind.__name__} takes no {unknown[0]} here. It is set up by {', '.join(known)}{sized}"
        )
    if absent := _absent(make, given):
        flags = (
            f"--{name}" if name in inspect.signature(build).parameters else f"--set {name}="
            for name in absent
        )
        raise ValueError(f"{kind.__name__} needs {' and '.join(flags)}")
    return make(**given)


def _sizing(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=_SIZING)


def build(
    context: typer.Context,
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(map(str.lower, _KINDS))}.")],
    files: shared.Files,
    output: shared.Output,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            "--key",
            help="The column to sketch, if there are several. Twice for a graph or a matrix.",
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
        str | None, _sizing("float64 takes fractional weights; datetime64\\[us] ranks times.")
    ] = None,
    settings: Annotated[
        list[str] | None, _sizing("Any other parameter, as NAME=VALUE.", "--set")
    ] = None,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    seed: shared.Seed = 0,
    format: shared.Format = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    header_line: shared.HeaderLine = None,
    missing: shared.Missing = None,
) -> None:
    """Sketch a column of some files, and save the sketch."""
    sizes = ("eps", "delta", "width", "depth", "precision", "k", "p", "universe", "dtype")
    given = {name: context.params[name] for name in sizes if context.params[name] is not None}
    sketch = _made(
        _kind(kind),
        {**given, **dict(map(_setting, settings or ())), "seed": seed, "device": device},
    )
    needed, rows = 2 if isinstance(sketch, gs.GraphSketch | gs.CascadedNorm) else 1, 0
    if len(keys or ()) != needed and (keys or weight or needed > 1):
        raise ValueError(f"{type(sketch).__name__} needs --key {'twice' if needed > 1 else 'once'}")
    check_output(output, files)

    def consume(part: Part) -> None:
        nonlocal rows
        if not keys and len(part.columns) != 1:
            raise ValueError(f"pick a column with --key: {', '.join(part.columns)}")
        names = [*(keys or part.columns), *([weight] if weight else [])]
        sketch.update(*(part.columns[name] for name in names))
        rows += part.rows

    feed(
        files,
        shared.reading(keys and [*keys, *([weight] if weight else [])], context),
        device,
        consume,
    )
    sketch.save(output)
    report(
        {
            "output": output,
            "kind": type(sketch).__name__,
            "rows": rows,
            "bytes": os.path.getsize(output),
        },
        as_json,
    )


def check_output(output: str, inputs: list[str]) -> None:
    """Before the work, and not after it."""
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist")
    if os.path.exists(output) and any(
        os.path.exists(f) and os.path.samefile(f, output) for f in inputs
    ):
        raise ValueError(f"{output} is one of the inputs, and would be lost")
