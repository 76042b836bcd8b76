"""``gpusketch query``."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli.output import SHARES, report
from gpusketch.cli.words import as_in_parquet, as_in_text, as_time
from gpusketch.core import checks
from gpusketch.core.moments import Moments
from gpusketch.quantiles.base import QuantileSketch


def _records(names: str, *columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(names.split(), row, strict=True)) for row in zip(*columns, strict=True)]


def _estimates(sketch: Any, words: list[str], keys: list[Any]) -> list[Any]:
    """Only one of a word's two keys can have been meant, and the other's estimate is noise."""
    estimates = sketch.query(keys).tolist()
    if keys is words or hasattr(sketch, "universe"):
        return estimates
    typed = sketch.query(list(map(as_in_parquet, words))).tolist()
    return [max(pair, key=abs) for pair in zip(estimates, typed, strict=True)]


def _for_keys(sketch: Any, words: list[str], as_text: bool, confidence: float) -> dict[str, Any]:
    keys = words if as_text else as_in_text(words)
    if isinstance(sketch, QuantileSketch):
        if (dtype := getattr(sketch, "dtype", None)) is not None and dtype.kind in "Mm":
            return {
                "ranks": _records(
                    "value rank", keys, sketch.rank([as_time(word, dtype) for word in words])
                )
            }
        return {"ranks": _records("value rank", keys, sketch.rank(keys))}
    if isinstance(sketch, gs.Morris):
        return {"estimates": _records("key estimate", keys, sketch.estimate(keys))}
    if isinstance(sketch, gs.GraphSketch) and len(keys) == 2:
        return {"connected": sketch.connected(*keys), "path": sketch.path(*keys)}
    if isinstance(sketch, gs.PrioritySample):
        return _subset(sketch, keys if as_text else [*keys, *map(as_in_parquet, words)], confidence)
    if not hasattr(sketch, "query"):
        raise ValueError(f"a {type(sketch).__name__} cannot be asked about these keys")
    estimates = _records("key estimate", keys, _estimates(sketch, words, keys))
    return {"estimates": estimates, "error_bound": sketch.error_bound(confidence)}


def _subset(sketch: gs.PrioritySample, keys: list[Any] | None, confidence: float) -> dict[str, Any]:
    return {"subset_sum": sketch.subset_sum(keys), "bounds": sketch.subset_bounds(keys, confidence)}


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
    if isinstance(sketch, gs.PrioritySample):
        sample = _records("key weight", *sketch.sample())
        return {**_subset(sketch, None, confidence), "sample": sample}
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
    universe: Annotated[
        int | None,
        typer.Option(
            help="List the heaviest of the keys below this, in a CountMin or CountSketch."
        ),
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
        answers |= _for_keys(sketch, keys, text, confidence)
    if shares:
        answers |= _quantiles(sketch, shares)
    if between:
        answers |= {
            "range_sum": sketch.range_sum(*between),
            "error_bound": sketch.error_bound(confidence),
        }
    if universe is not None:
        if not isinstance(sketch, gs.CountMin | gs.CountSketch):
            raise ValueError(f"a {kind} takes no --universe")
        count = 10 if sketch.threshold is None else max(universe, 1)
        answers |= _top(sketch.heavy_hitters(count, universe, confidence=confidence))
    answers = answers or _overall(sketch, confidence)
    if isinstance(sketch, QuantileSketch):
        answers["rank_error"] = sketch.rank_error(confidence)
    report({"kind": kind, **answers}, as_json)
