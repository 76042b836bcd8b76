"""``gpusketch query``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli import sketch_files
from gpusketch.cli.output import report
from gpusketch.cli.words import as_alone_in_a_column, as_time, candidates
from gpusketch.core import checks
from gpusketch.core.answers import Answers, quantiles, records, top


def _as_batch(keys: list[Any]) -> Any:
    return gs.composite(*zip(*keys, strict=True)) if isinstance(keys[0], tuple) else keys


def _estimate(sketch: Any, keys: list[Any], bound: float) -> Any:
    """The estimate for a typed word, which may stand for any of `keys`, the likeliest first.

    Only one was meant, and the estimates of the rest are noise, so the largest is taken. There are
    two exceptions. A number with a nonzero estimate yields only to a reading whose estimate
    exceeds `bound`. And a time whose estimates as text and as a time both exceed `bound` came from
    both kinds of file, so the two are added.
    """
    if hasattr(sketch, "universe"):
        keys = keys[:1]
    usual, *others = sketch.query(_as_batch(keys)).tolist()
    for key, other in zip(keys[1:], others, strict=True):
        if isinstance(key, np.datetime64 | np.timedelta64) and min(abs(usual), abs(other)) > bound:
            return usual + other
    is_number = not isinstance(keys[0], str | tuple)
    if is_number and usual:
        others = [each for each in others if abs(each) > bound]
    return max([usual, *others], key=abs)


class _Question(NamedTuple):
    """The words that follow the sketch on the command line, and how to read and answer them."""

    words: list[str]
    as_text: bool
    parts: int
    confidence: float

    def readings(self) -> list[list[Any]]:
        """For each key that was typed, the keys that it may stand for, the likeliest first."""
        return candidates(self.words, self.as_text, self.parts)

    def plain_keys(self, sketch: gs.Sketch) -> list[Any]:
        """The likeliest readings, for a sketch that takes no composite keys."""
        keys = [each[0] for each in self.readings()]
        if self.parts > 1:
            raise ValueError(f"this {type(sketch).__name__} has no composite keys")
        return keys


def _frequencies(sketch: gs.FrequencyEstimator, question: _Question) -> Answers:
    readings, bound = question.readings(), sketch.error_bound(question.confidence)
    keys = [each[0] for each in readings]
    estimates = [_estimate(sketch, each, bound) for each in readings]
    return {"estimates": records("key estimate", keys, estimates), "error_bound": bound}


def _ranks(sketch: Any, question: _Question) -> Answers:
    shown = values = question.plain_keys(sketch)
    if (dtype := sketch._dtype).kind in "Mm":
        values = [as_time(word, dtype) for word in question.words]
    elif not question.as_text:
        shown = values = list(map(as_alone_in_a_column, question.words))
    return {"ranks": records("value rank", shown, sketch.rank(values))}


def _counts(sketch: gs.Morris, question: _Question) -> Answers:
    keys = question.plain_keys(sketch)
    return {"estimates": records("key estimate", keys, sketch.estimate(keys))}


def _connection(sketch: gs.GraphSketch, question: _Question) -> Answers:
    if len(vertices := question.plain_keys(sketch)) != 2:
        raise ValueError("a GraphSketch cannot be asked about these keys. Give two vertices")
    return {"connected": sketch.connected(*vertices), "path": sketch.path(*vertices)}


def _subset_sum(sketch: gs.PrioritySample, question: _Question) -> Answers:
    keys = _as_batch([key for each in question.readings() for key in each])
    bounds = sketch.subset_bounds(keys, question.confidence)
    return {"subset_sum": sketch.subset_sum(keys), "bounds": bounds}


_ABOUT_KEYS: dict[type, Callable[[Any, _Question], Answers]] = {
    gs.FrequencyEstimator: _frequencies,
    gs.QuantileEstimator: _ranks,
    gs.Morris: _counts,
    gs.GraphSketch: _connection,
    gs.PrioritySample: _subset_sum,
}


def _about_keys(sketch: object, question: _Question) -> Answers:
    for answerer, ask in _ABOUT_KEYS.items():
        if isinstance(sketch, answerer):
            return ask(sketch, question)
    raise ValueError(f"this {type(sketch).__name__} cannot be asked about keys. Leave them out")


def _overall(sketch: object, confidence: float) -> Answers:
    if not isinstance(sketch, gs.Sketch):
        raise ValueError(f"this {type(sketch).__name__} has no stream to ask about")
    return sketch._overall_answers(confidence)


def query(
    path: shared.SketchFile,
    keys: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY...]",
            help="Keys to count, values to rank, two vertices to connect, or groups to show. "
            "Put -- before a negative number.",
        ),
    ] = None,
    shares: Annotated[
        list[float] | None,
        shared.option(
            "Q", "Give this quantile, from 0 to 1. Repeat it for more.", "--quantile", "-q"
        ),
    ] = None,
    between: Annotated[
        tuple[int, int] | None,
        shared.option(
            "LO HI",
            "Give the total of the keys from LO to HI inclusive, in a DyadicCountMin.",
            "--range",
        ),
    ] = None,
    universe: Annotated[
        int | None,
        shared.option("N", "List the heaviest keys below N, in a CountMin or CountSketch."),
    ] = None,
    text: Annotated[
        bool,
        shared.option(None, "Take the keys as text, even if they look like numbers.", "--text"),
    ] = False,
    confidence: shared.Confidence = 0.99,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    parts: Annotated[
        int,
        shared.option("N", "Take N words at a time, up to 8, as one composite key.", min=1, max=8),
    ] = 1,
    output: shared.Sheet = None,
    dtype: shared.ImageType = None,
) -> None:
    """Ask a saved sketch about keys, quantiles or groups.

    With no question, it prints the sketch's overall answer, such as its distinct count.

    Examples:
      gpusketch query users.gsk
      gpusketch query both.gsk alice bob
      gpusketch query ms.gsk /login -q 0.5 -q 0.99
    """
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
            raise ValueError(f"this {kind} has no {method}")
    if keys:
        answers |= _about_keys(sketch, _Question(keys, text, parts, confidence))
    if shares:
        answers |= quantiles(sketch, shares)
    if between:
        answers |= {
            "range_sum": sketch.range_sum(*between),
            "error_bound": sketch.error_bound(confidence),
        }
    if universe is not None:
        if not isinstance(sketch, gs.CountMin | gs.CountSketch):
            raise ValueError(f"this {kind} takes no --universe")
        count = 10 if sketch.threshold is None else max(universe, 1)
        answers |= top(sketch.heavy_hitters(count, universe, confidence=confidence))
    answers = answers or _overall(sketch, confidence)
    if isinstance(sketch, gs.QuantileEstimator):
        answers["rank_error"] = sketch.rank_error(confidence)
    if isinstance(sketch, gs.DDSketch):
        answers["relative_error"] = sketch.relative_error
    report({"kind": kind, **answers}, as_json)
