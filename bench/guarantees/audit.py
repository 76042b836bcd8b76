"""Takes one sketch through many seeds of each input, and then one of a quarter its size."""

from __future__ import annotations

import collections
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from scipy import stats

from bench.vectors import Stream

SEEDS = 500
DELTA = 0.05
CONFIDENCE = 1 - DELTA
INPUTS = ("sequential", "multiples", "flat", "Zipf", "cancelling", "built")
HEADER = ["Sketch", "Bytes", "Promise", "Allowed", *INPUTS, "At ¼ the size"]
_FALSE_ALARM = 1e-4  # for each cell


class Promise(NamedTuple):
    text: str
    sized: bool = True
    """Whether the size was chosen for it. A reported bound holds at any size."""
    certain: bool = False


def bound(text: str, *, certain: bool = False) -> Promise:
    return Promise(text, False, certain)


class Case(NamedTuple):
    name: str
    template: Any
    """From `from_error`. Each trial has its parameters, and another seed."""
    inputs: Mapping[str, Any]
    judge: Callable[[Any, Any], Mapping[Promise, Any]]
    """Feeds a new sketch an input, and says whether each promise failed, or in what share."""
    smaller: Mapping[str, Any] | None
    """The parameters that give a quarter of the size."""
    delta: float = DELTA
    nbytes: int | None = None
    """If that is not the size of the sketch."""


def quarter(sketch: Any, name: str) -> dict[str, int]:
    return {name: max(1, getattr(sketch, name) // 4)}


def fed(sketch: Any, stream: Stream) -> Any:
    for batch in stream.batches:
        sketch.update(*batch)
    return sketch


def _trials(
    case: Case, name: str, seeds: int, changes: Mapping[str, Any]
) -> Iterator[tuple[Any, Mapping[Promise, Any]]]:
    """Each input has seeds of its own."""
    parameters, first = {**case.template._parameters(), **changes}, INPUTS.index(name) * seeds
    for seed in range(first, first + seeds):
        sketch = type(case.template)(**{**parameters, "seed": seed}, device="cpu")
        yield sketch, case.judge(sketch, case.inputs[name])


def _when_smaller(case: Case, order: list[str], seeds: int) -> str:
    """It stops as soon as a promise has failed more often than all the seeds would allow."""
    if case.smaller is None:
        return ""
    worst = 0.0
    for name in order:
        failures: dict[Promise, float] = collections.defaultdict(float)
        for tried, (_, results) in enumerate(_trials(case, name, seeds, case.smaller), 1):
            for promise in (promise for promise in results if promise.sized):
                failures[promise] += results[promise]
                if failures[promise] > (not promise.certain) * case.delta * seeds:
                    return f"fails {failures[promise] / tried:.0%}"
        worst = max(worst, *failures.values())
    return f"{worst / seeds:.1%} **holds**"


def audit(case: Case, seeds: int) -> list[list[str]]:
    """A row for each promise."""
    failures: dict[Promise, dict[str, float]] = collections.defaultdict(dict)
    nbytes = 0
    warnings.filterwarnings("ignore", "some of these keys can be wrong")  # the bounds must hold
    for name in case.inputs:
        for sketch, results in _trials(case, name, seeds, {}):
            nbytes = max(nbytes, case.nbytes or sketch.nbytes)
            for promise, failed in results.items():
                failures[promise][name] = failures[promise].get(name, 0) + failed
    first = next(iter(failures.values()))
    order = sorted(first, key=first.__getitem__)[::-1]  # among equals, the built input first
    lead, last = [case.name, f"{nbytes:,}" if nbytes else ""], _when_smaller(case, order, seeds)
    rows = []
    for promise, counts in failures.items():
        most = 0 if promise.certain else stats.binom.isf(_FALSE_ALARM, seeds, case.delta)
        cells = {
            name: f"{count / seeds:.1%}" + " **failed**" * bool(count > most)
            for name, count in counts.items()
        }
        allowed = "never" if promise.certain else f"{case.delta:.0%}"
        rows.append([*lead, promise.text, allowed, *(cells.get(n, "") for n in INPUTS), last])
        lead, last = ["", ""], ""
    return rows
