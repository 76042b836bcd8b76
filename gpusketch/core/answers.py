"""What a sketch of each protocol says about its stream, for the command line and notebooks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from gpusketch.core.protocols import (
    DistinctCounter,
    FrequencyEstimator,
    MomentEstimator,
    QuantileEstimator,
)

Answers: TypeAlias = dict[str, Any]
"""By the names of the command line's JSON fields."""

SHARES = [0.01, 0.25, 0.5, 0.75, 0.99]
"""The quantiles that are given when none is asked for."""


def records(names: str, *columns: Iterable[Any]) -> list[Answers]:
    """A record for each row of the columns. `names` has a word for each column."""
    return [dict(zip(names.split(), row, strict=True)) for row in zip(*columns, strict=True)]


def quantiles(sketch: Any, shares: Sequence[float]) -> Answers:
    return {"quantiles": records("q value", shares, sketch.quantile(shares))}


def top(hits: Iterable[Any]) -> Answers:
    """Of some `HeavyHitter`s."""
    return {"top": [hit._asdict() for hit in hits]}


def _distinct_keys(sketch: DistinctCounter, confidence: float) -> Answers:
    return {"estimate": sketch.estimate(), "bounds": sketch.bounds(confidence)}


def _distribution(sketch: QuantileEstimator, confidence: float) -> Answers:
    extent = {"count": sketch.count, "min": sketch.min, "max": sketch.max}
    return extent | quantiles(sketch, SHARES) if sketch.count else extent


def moment(sketch: Any, confidence: float) -> Answers:
    bounds = sketch.moment_bounds(confidence)
    return {"norm": sketch.norm(), "moment": sketch.moment(), "moment_bounds": bounds}


_OVERALL: dict[type, Callable[[Any, float], Answers]] = {
    DistinctCounter: _distinct_keys,
    QuantileEstimator: _distribution,
    MomentEstimator: moment,
}


def overall(sketch: object, confidence: float) -> Answers:
    """The answers of its protocols that need no key or value to be named."""
    found: Answers = {}
    for protocol, ask in _OVERALL.items():
        if isinstance(sketch, protocol):
            found |= ask(sketch, confidence)
    return found


def errors(sketch: object, confidence: float) -> Answers:
    """How far its answer about any one key or value can be off."""
    if isinstance(sketch, FrequencyEstimator):
        return {"error_bound": sketch.error_bound(confidence)}
    if isinstance(sketch, QuantileEstimator):
        return {"rank_error": sketch.rank_error(confidence)}
    return {}
