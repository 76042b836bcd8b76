"""``gpusketch query``."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli import sketch_files
from gpusketch.cli.output import SHARES, report
from gpusketch.cli.words import as_alone_in_a_column, as_time, candidates
from gpusketch.core import checks
from gpusketch.core.moments import Moments
from gpusketch.quantiles.queries import QuantileSketch


def _records(names: str, *columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(names.split(), row, strict=True)) for row in zip(*columns, strict=True)]


def _as_batch(keys: list[Any]) -> Any:
    return gs.composite(*zip(*keys, strict=True)) if isinstance(keys[0], tuple) else keys


def _estimate(sketch: Any, keys: list[Any], bound: float) -> Any:
    """Only one of the keys can have been meant, and the estimates of the others are noise.

    The largest is taken. But a number is so much likelier than its text that, if it has an
    estimate, another is believed only if it stands out of the noise. A time that
    stands out both as text and as a time came from both kinds of file, and the two are added.
    """
    if hasattr(sketch, "universe"):
        keys = keys[:1]
    usual, *others = sketch.query(_as_batch(keys)).tolist()
    for key, other in zip(keys[1:], others, strict=True):
        if isinstance(key, np.datetime64 | np.timedelta64) and min(abs(usual), abs(other)) > bound:
            return usual + other
    is_number = not isinstance(keys[0], str | tuple)
    believed = (each for each in others if not (is_number and usual) or abs(each) > bound)
    return max([usual, *believed], key=abs)


def _for_keys(
    sketch: Any, words: list[str], as_text: bool, parts: int, confidence: float
) -> dict[str, Any]:
    possible = candidates(words, as_text, parts)
    keys = [each[0] for each in possible]
    if parts > 1 and isinstance(sketch, QuantileSketch | gs.Morris | gs.GraphSketch):
        raise ValueError(f"a {type(sketch).__name__} has no composite keys")
    if isinstance(sketch, QuantileSketch):
        if (dtype := sketch._dtype).kind in "Mm":
            return {
                "ranks": _records(
                    "value rank", keys, sketch.rank([as_time(word, dtype) for word in words])
                )
            }
        values = keys if as_text else list(map(as_alone_in_a_column, words))
        return {"ranks": _records("value rank", values, sketch.rank(values))}
    if isinstance(sketch, gs.Morris):
        return {"estimates": _records("key estimate", keys, sketch.estimate(keys))}
    if isinstance(sketch, gs.GraphSketch) and len(keys) == 2:
        return {"connected": sketch.connected(*keys), "path": sketch.path(*keys)}
    if isinstance(sketch, gs.PrioritySample):
        return _subset(sketch, _as_batch([key for each in possible for key in each]), confidence)
    if not hasattr(sketch, "query"):
        raise ValueError(f"a {type(sketch).__name__} cannot be asked about these keys")
    bound = sketch.error_bound(confidence)
    estimates = [_estimate(sketch, each, bound) for each in possible]
    return {"estimates": _records("key estimate", keys, estimates), "error_bound": bound}


def _subset(sketch: gs.PrioritySample, keys: Any, confidence: float) -> dict[str, Any]:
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
            help="Keys to count, values to rank, two vertices, or groups to show. "
            "Put -- before a negative one.",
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
    parts: Annotated[
        int, typer.Option(min=1, max=8, help="Take this many words at a time as a composite key.")
    ] = 1,
    output: shared.Sheet = None,
    dtype: shared.ImageType = None,
) -> None:
    """Ask a saved sketch about some keys, or for its overall answer."""
    checks.fraction("confidence", confidence)
    sketch = sketch_files.opened(path, device, dtype).sketch
    if isinstance(sketch, gs.GroupBy):
        from gpusketch.cli import query_groups, sheets

        if between or universe is not None:
            raise ValueError("a sketch for each group takes no --range or --universe")
        sheets.check_name(output or "-")
        query_groups.print_groups(sketch, keys or [], text, shares, confidence, as_json, output)
        return
    if output is not None:
        raise ValueError("--output is for a sketch that was built with --by")
    kind, answers = type(sketch).__name__, dict[str, Any]()
    for asked, method in ((shares, "quantile"), (between, "range_sum")):
        if asked and not hasattr(sketch, method):
            raise ValueError(f"a {kind} has no {method}")
    if keys:
        answers |= _for_keys(sketch, keys, text, parts, confidence)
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
    if isinstance(sketch, gs.DDSketch):
        answers["relative_error"] = sketch.relative_error
    report({"kind": kind, **answers}, as_json)
