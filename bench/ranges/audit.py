"""Draws settings of one sketch, and takes each through many seeds."""

from __future__ import annotations

import collections
import itertools
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats

from bench.guarantees.audit import Promise

SETTINGS, SEEDS = 40, 100
HEADER = ["Sketch", "Promise", "Settings", "Allowed", "Observed", "In the worst setting"]
EPS = (0.9, 0.5, 0.3, 0.1, 0.02)
DELTAS = (0.5, 0.2, 0.05, 0.01, 1e-6)
_FALSE_ALARM = 1e-5  # for each promise in each setting
_MOST_BYTES = 2**24

Random: TypeAlias = np.random.Generator


class Setting(NamedTuple):
    template: Any
    """From `from_error`. Each trial has its parameters, and another seed."""
    delta: float
    judge: Callable[[Any], Mapping[Promise, Any]]
    """Feeds a new sketch, and says whether each promise failed, or in what share."""
    label: str
    """The parameters and the input, for a report of failure."""


Draw: TypeAlias = Callable[[Random], Setting | None]
"""None stands for a setting that would take too long to try."""


def pick(random: Random, *options: Any) -> Any:
    return options[random.integers(len(options))]


def sized(kind: Any, *arguments: Any, **options: Any) -> Any:
    """The result of `from_error`, or None if that is refused or too large to try often."""
    try:
        sketch = kind.from_error(*arguments, **options, device="cpu")
    except (ValueError, MemoryError):
        return None
    return sketch if sketch.nbytes <= _MOST_BYTES else None


def settings(name: str, draw: Draw) -> Iterator[Setting]:
    for place in itertools.count():
        if setting := draw(np.random.default_rng([zlib.crc32(name.encode()), place])):
            yield setting


def audit(name: str, draw: Draw, count: int, seeds: int) -> list[list[str]]:
    """A row for each promise. Every trial has a seed of its own."""
    found: dict[Promise, list[tuple[float, float, str]]] = collections.defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for place, setting in enumerate(itertools.islice(settings(name, draw), count)):
            failures: dict[Promise, float] = collections.defaultdict(float)
            kind, parameters = type(setting.template), setting.template._parameters()
            for seed in range(place * seeds, (place + 1) * seeds):
                sketch = kind(**{**parameters, "seed": seed}, device="cpu")
                for promise, failed in setting.judge(sketch).items():
                    failures[promise] += failed
            for promise, failed in failures.items():
                found[promise].append(
                    (failed, 0 if promise.certain else setting.delta, setting.label)
                )
    rows = [_row(promise, results, seeds) for promise, results in found.items()]
    return [["" if place else name, *row] for place, row in enumerate(rows)]


def _row(promise: Promise, results: list[tuple[float, float, str]], seeds: int) -> list[str]:
    def surprise(result: tuple[float, float, str]) -> float:
        """How often a promise that is only just kept would fail so much."""
        return stats.binom.sf(np.ceil(result[0]) - 1, seeds, result[1])

    failed, delta, label = worst = min(results, key=surprise)
    observed, allowed = (np.mean([result[part] for result in results]) for part in (0, 1))
    cell = f"{failed / seeds:.0%} of {100 * delta:g}%" if failed else "0"
    if surprise(worst) < _FALSE_ALARM:
        cell += f" **failed**: {label}"
    shown = "never" if promise.certain else f"{allowed:.1%}"
    return [
        promise.text,
        str(len(results)),
        shown,
        f"{observed / seeds:.1%}" if observed else "0",
        cell,
    ]
