"""``gpusketch query``."""

from __future__ import annotations

import re
from typing import Annotated, Any

import numpy as np
import typer

import gpusketch as gs
from gpusketch.backends.interface import DType
from gpusketch.cli import options as shared
from gpusketch.cli.output import SHARES, report
from gpusketch.core import checks
from gpusketch.core.moments import Moments
from gpusketch.quantiles.base import QuantileSketch

_DURATION = r"(?:(-?\d{1,9}) days?, )?(\d\d?):(\d\d):(\d\d)(?:\.(\d{1,9}))?"


def _parsed(keys: list[str]) -> list[Any]:
    """As they would be in a text file."""
    import pyarrow as pa

    from gpusketch.files.cells import Cells

    return Cells(".", ".", None)(pa.array(keys, pa.string()), str).to_pylist()


def _as_time(value: Any, dtype: DType) -> Any:
    """A timestamp in ISO 8601, or a duration as a number of the sketch's units."""
    if dtype.kind == "M" and isinstance(value, str):
        return np.datetime64(value)
    if dtype.kind == "m" and isinstance(value, int):
        return np.array(value, dtype)[()]
    form = "a time such as 2024-03-15T12:00" if dtype.kind == "M" else "a whole number of its units"
    raise ValueError(f"a sketch of {dtype} ranks {form}, got {value!r}")


def _nanoseconds(key: Any) -> int | None:
    """Of text that is a duration or a time of day, as `summarize` prints those."""
    if not isinstance(key, str):
        return None
    if counted := re.fullmatch(r"(-?\d{1,19}) nanoseconds", key):
        return int(counted[1]) % 2**64
    if not (found := re.fullmatch(_DURATION, key)):
        return None
    days, hours, minutes, seconds, fraction = found.groups("0")
    whole = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
    return (whole * 10**9 + int(fraction.ljust(9, "0"))) % 2**64


def _estimates(sketch: Any, keys: list[Any], as_text: bool) -> list[Any]:
    """A time is text in a CSV file and nanoseconds in Parquet. The larger of the two is meant."""
    estimates = sketch.query(keys).tolist()
    if as_text or hasattr(sketch, "universe"):
        return estimates
    as_times = sketch.query(list(map(_nanoseconds, keys))).tolist()
    return [max(pair, key=abs) for pair in zip(estimates, as_times, strict=True)]


def _records(names: str, *columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(names.split(), row, strict=True)) for row in zip(*columns, strict=True)]


def _for_keys(sketch: Any, keys: list[Any], confidence: float, as_text: bool) -> dict[str, Any]:
    if isinstance(sketch, QuantileSketch):
        if (dtype := getattr(sketch, "dtype", None)) is not None and dtype.kind in "Mm":
            keys = [_as_time(key, dtype) for key in keys]
        return {"ranks": _records("value rank", keys, sketch.rank(keys))}
    if isinstance(sketch, gs.Morris):
        return {"estimates": _records("key estimate", keys, sketch.estimate(keys))}
    if isinstance(sketch, gs.GraphSketch) and len(keys) == 2:
        return {"connected": sketch.connected(*keys)}
    if not hasattr(sketch, "query"):
        raise ValueError(f"a {type(sketch).__name__} cannot be asked about these keys")
    estimates = _records("key estimate", keys, _estimates(sketch, keys, as_text))
    return {"estimates": estimates, "error_bound": sketch.error_bound(confidence)}


def _quantiles(sketch: Any, shares: list[float]) -> dict[str, Any]:
    return {"quantiles": _records("q value", shares, sketch.quantile(shares))}


def _top(hits: list[gs.HeavyHitter]) -> dict[str, Any]:
    return {"top": [hit._asdict() for hit in hits]}


def _overall(sketch: Any, confidence: float) -> dict[str, Any]:
    """What a sketch has to say when it is asked nothing in particular."""
    if isinstance(sketch, QuantileSketch):
        return {"count": sketch.count, "min": sketch.min, "max": sketch.max} | (
            _quantiles(sketch, SHARES) if sketch.count else {}
        )
    if isinstance(sketch, gs.TopK):
        return {"total": sketch.total, **_top(sketch.top())}
    if isinstance(sketch, gs.DyadicCountMin):
        return {"total": sketch.total, **_top(sketch.heavy_hitters(10, confidence=confidence))}
    if isinstance(sketch, gs.CountMin):
        return {"total": sketch.total}
    if isinstance(sketch, Moments):
        bounds = sketch.moment_bounds(confidence)
        return {"norm": sketch.norm(), "moment": sketch.moment(), "moment_bounds": bounds}
    if isinstance(sketch, gs.Morris):
        return {"estimates": sketch.estimate()}
    if hasattr(sketch, "estimate"):
        return {"estimate": sketch.estimate(), "bounds": sketch.bounds(confidence)}
    if isinstance(sketch, gs.SparseRecovery):
        return {"nonzeros": _records("key value", *sketch.recover())}
    for method in ("is_zero", "find", "sample", "components"):
        if hasattr(sketch, method):
            return {method: getattr(sketch, method)()}
    raise ValueError(f"a {type(sketch).__name__} has no stream to ask about")


def query(
    path: Annotated[str, typer.Argument(metavar="SKETCH", help="A saved sketch.")],
    keys: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY]...",
            help="Keys to count, values to rank, or two vertices. Put -- before a negative one.",
        ),
    ] = None,
    shares: Annotated[
        list[float] | None,
        typer.Option("--quantile", "-q", help="From 0 to 1. Repeat it for more."),
    ] = None,
    between: Annotated[
        tuple[int, int] | None,
        typer.Option("--range", metavar="LO HI", help="The total of these keys and those between."),
    ] = None,
    text: Annotated[
        bool, typer.Option("--text", help="The keys are strings, even if they look like numbers.")
    ] = False,
    confidence: shared.Confidence = 0.99,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
) -> None:
    """Ask a saved sketch about some keys, or for its overall answer."""
    checks.fraction("confidence", confidence)
    sketch = gs.load(path, device=device)
    kind, answers = type(sketch).__name__, dict[str, Any]()
    for asked, method in ((shares, "quantile"), (between, "range_sum")):
        if asked and not hasattr(sketch, method):
            raise ValueError(f"a {kind} has no {method}")
    if keys:
        answers |= _for_keys(sketch, keys if text else _parsed(keys), confidence, text)
    if shares:
        answers |= _quantiles(sketch, shares)
    if between:
        answers |= {
            "range_sum": sketch.range_sum(*between),
            "error_bound": sketch.error_bound(confidence),
        }
    answers = answers or _overall(sketch, confidence)
    if isinstance(sketch, QuantileSketch):
        answers["rank_error"] = sketch.rank_error(confidence)
    report({"kind": kind, **answers}, as_json)
