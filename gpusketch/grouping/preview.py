"""The line that a notebook shows for one group."""

from __future__ import annotations

from gpusketch.core.answers import Answers
from gpusketch.core.protocols import QuantileEstimator
from gpusketch.core.sketch import Sketch
from gpusketch.frequency.top_k import TopK
from gpusketch.quantiles.ddsketch import DDSketch


def main_answers(sketch: Sketch, confidence: float) -> Answers:
    """As many of a group's answers as fit on a line, with their bounds, or why it has none."""
    try:
        return _answers(sketch, confidence)
    except ValueError as error:  # such as more deleted than added
        return {"no answer:": str(error)}


def _answers(sketch: Sketch, confidence: float) -> Answers:
    if isinstance(sketch, TopK):
        found: Answers = {"total": sketch.total}
        for key, estimate, lower, upper in sketch.top()[:1]:
            found |= {"top key": key, "estimate": estimate, "bounds": (lower, upper)}
        return found
    if not isinstance(sketch, QuantileEstimator):
        return sketch._overall_answers(confidence)
    found = {"count": sketch.count}
    if sketch.count:
        found |= zip(("min", "p50", "p99", "max"), sketch.quantile([0, 0.5, 0.99, 1]), strict=True)
        if isinstance(sketch, DDSketch):
            found["relative error"] = sketch.relative_error
        else:
            found["rank error"] = sketch.rank_error(confidence)
    return found
