"""``gpusketch build``."""

from __future__ import annotations

import ast
import inspect
import os
import re
import warnings
from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli.feeding import check_output, feed, located
from gpusketch.cli.output import report
from gpusketch.core.inputs.arrow import TICKS
from gpusketch.core.inputs.errors import fault_of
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
_WITHOUT_COMPOSITES = (
    *(gs.KLL, gs.MRL, gs.QDigest),
    *(gs.DyadicCountMin, gs.Morris, gs.SparseRecovery, gs.SupportFind),
)
"""Their keys are values, or integers below some limit."""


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


class _Builder:
    """Adds the parts of a table to a new sketch."""

    def __init__(
        self, kind: Any, given: dict[str, Any], keys: list[str], weight: str | None
    ) -> None:
        self.sketch, self.rows = _made(kind, given), 0
        self._given, self._keys, self._weight = given, keys, weight
        self._takes_pairs = issubclass(kind, gs.GraphSketch | gs.CascadedNorm)
        if self._takes_pairs and len(keys) != 2:
            raise ValueError(f"{kind.__name__} needs --key twice")
        if weight and not keys:
            raise ValueError(f"{kind.__name__} needs --key once, beside --weight")
        if len(keys) > 1 and issubclass(kind, _WITHOUT_COMPOSITES):
            raise ValueError(f"{kind.__name__} needs --key once, as it takes no composite key")

    def add(self, part: Part) -> None:
        names = self._keys or self._only_column(part)
        columns = [part.columns[name] for name in names]
        if len(columns) > 1 and not self._takes_pairs:
            columns = [gs.composite(*columns)]
        if self._weight:
            columns.append(part.columns[self._weight])
        with located(part, names, self._weight):
            try:
                self.sketch.update(*columns)
            except TypeError as error:
                if (dtype := self._type_of_times(error, columns[0])) is None:
                    raise
                self.sketch = _made(type(self.sketch), {**self._given, "dtype": dtype})
                self.sketch.update(*columns)
        self._warn_of_unit(part, self._weight or names[0])
        self.rows += part.rows

    def _warn_of_unit(self, part: Part, name: str) -> None:
        """Durations that are taken as numbers lose their unit, so a merge cannot check it."""
        kind = part.columns[name].type
        if self.rows or not part.rows or getattr(kind, "extension_name", None) != TICKS:
            return
        unit, remedy = kind.storage_type.unit, ""
        if not self._weight:
            if not isinstance(self.sketch, gs.KLL | gs.MRL) or "dtype" in self._given:
                return
            remedy = f" To keep them as durations, pass --dtype 'timedelta64[{unit}]'."
        warnings.warn(
            f"{part.file}: the durations in column {name!r} count as numbers of {unit}, so merge "
            f"this sketch only with others in that unit.{remedy}",
            stacklevel=1,
        )

    def _only_column(self, part: Part) -> list[str]:
        names = [name for name in part.columns if name not in part.labels] or list(part.columns)
        if len(names) != 1:
            raise ValueError(f"{part.file}: pick a column with --key: {', '.join(part.columns)}")
        return names

    def _type_of_times(self, error: TypeError, column: Any) -> str | None:
        """If a quantile sketch was given no type, and its first values turn out to be times."""
        fault = fault_of(error)
        if "dtype" in self._given or not isinstance(self.sketch, gs.KLL | gs.MRL):
            return None
        if self.sketch.count or fault is None or fault.dtype is None:
            return None
        is_fine = getattr(column.type, "unit", None) == "ns"
        return fault.dtype.replace("[us]", "[ns]") if is_fine else fault.dtype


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
) -> None:
    """Sketch a column of some files, and save the sketch."""
    sizes = ("eps", "delta", "width", "depth", "precision", "k", "p", "universe", "dtype")
    given = {name: context.params[name] for name in sizes if context.params[name] is not None}
    given |= {**dict(map(_setting, settings or ())), "seed": seed, "device": device}
    builder = _Builder(_kind(kind), given, keys or [], weight)
    from gpusketch.files.tables import Table

    table = Table(files, shared.reading(keys and [*keys, *([weight] if weight else [])], context))
    check_output(output, table)
    feed(table, device, builder.add)
    builder.sketch.save(output)
    fields = {"output": output, "kind": type(builder.sketch).__name__, "rows": builder.rows}
    report({**fields, "bytes": os.path.getsize(output)}, as_json)
