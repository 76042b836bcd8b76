"""The sketches of norms, at the extremes of p and of the universe."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import Promise, bound, fed
from bench.guarantees.norms import verdicts
from bench.ranges import inputs
from bench.ranges.audit import DELTAS, EPS, Draw, Random, Setting, pick, sized
from bench.vectors import Stream, running_moment

_MOST_WORK = 10**7
"""Counters that one trial may change."""


def _moment(kind: Any, exponents: tuple[float, ...], random: Random) -> Setting | None:
    eps, delta, p = pick(random, *EPS), pick(random, *DELTAS), pick(random, *exponents)
    universe = pick(random, 1, 5, 30, 300, 2**11, 2**14, 2**17)
    options = {"p": p} if exponents != (2,) else {}
    if kind is gs.StableSketch:
        options["generator"] = pick(random, "counter", "kwise", "nisan")
    if (template := sized(kind, eps, delta, universe=universe, **options)) is None:
        return None
    count = pick(random, universe, universe, 2**p / eps, 3)
    stream, name = inputs.vector(random, count, universe, lowest=-1)
    cost = 30 if kind is gs.PrecisionSketch else template.table.size
    if stream.keys.size * (template.depth if kind is gs.MaxStableSketch else cost) > _MOST_WORK:
        return None
    largest = np.abs(stream.totals).max()  # as the unit, so that high powers stay in range
    batches = [(keys, weights / largest) for keys, weights in stream.batches]
    if p > 8:
        stream = Stream(stream.keys, stream.totals / largest, batches)

    def judge(sketch: Any) -> dict[Promise, Any]:
        results = verdicts(fed(sketch, stream), stream.moment(p), eps, delta)
        if p < 0.5 and len(stream.batches) > 1:  # eps does not cover the rounding of deletions
            del results[Promise("`moment`")]
        return results

    return Setting(template, delta, judge, f"{template}, eps {eps}, {name}")


def _difference(random: Random) -> Setting | None:
    """Two streams that share far more than they differ by, and take it in other batches."""
    delta, count = pick(random, *DELTAS), pick(random, 30, 400)
    p, scale = pick(random, 0.05, 0.1, 0.25, 0.5, 1, 2), pick(random, 1, 0.1, 1e8, 1e17)
    kinds = [gs.StableSketch, gs.CascadedNorm, *[gs.PrecisionSketch] * (p >= 1)]
    kind = pick(random, *kinds, *[gs.AMS, gs.CountSketch] * (p == 2))
    options: dict[str, Any] = {"p": p, "universe": 2**12}
    if kind is gs.CascadedNorm:
        options = {"p": p, "q": p, "shape": (2, 2**40)}
    elif kind in (gs.AMS, gs.CountSketch):
        options = {"dtype": pick(random, "f4", "f8")}
    if (template := sized(kind, 0.3, delta, **options)) is None:
        return None
    keys, weights = np.arange(count), scale * random.integers(1, 9, count)
    is_saved, own = random.random() < 0.5, np.arange(count, count + 20)

    def update(sketch: Any, keys: Any, weights: Any) -> None:
        sketch.update(*([keys % 2, keys] if kind is gs.CascadedNorm else [keys]), weights)

    def judge(sketch: Any) -> dict[Promise, Any]:
        other = sketch.copy()
        update(sketch, own, 1)
        update(sketch, keys, weights)
        for start in range(3):
            update(other, keys[start::3], weights[start::3])
        if is_saved:
            sketch = gs.from_bytes(sketch.to_bytes(), device="cpu")
            other = gs.from_bytes(other.to_bytes(), device="cpu")
        difference = gs.from_bytes((sketch - other).to_bytes(), device="cpu")
        lower, upper = difference.moment_bounds(1 - delta)
        return {bound("`moment_bounds`"): not lower <= own.size <= upper}

    return Setting(template, delta, judge, f"{template}, {count} keys of {scale}, {is_saved}")


def _cascade(random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS[:3]), pick(random, *DELTAS)
    p, q = (pick(random, 0.25, 0.5, 1, 2, 3, 8) for _ in "pq")
    shape = pick(random, (1, 2**14), (3, 2**40), (2**14, 1), (2**17, 2))
    template = sized(gs.CascadedNorm, eps, delta, p=p, q=q, shape=shape)
    if template is None or template.outer == template.inner == "exact":
        return None
    columns = min(shape[1], 2**14)
    stream, name = inputs.vector(random, pick(random, 5, 2**18), shape[0] * columns, lowest=1)
    if stream.keys.size * (30 if template.inner == "exact" else template.inner[0]) > _MOST_WORK:
        return None
    rows, cols = np.divmod(stream.keys.astype(np.int64), columns)
    truth = (np.bincount(rows, stream.totals ** float(q)) ** (p / q)).sum()

    def judge(sketch: gs.CascadedNorm) -> dict[Promise, Any]:
        sketch.update(rows, cols, stream.totals)
        return verdicts(sketch, truth, eps, delta)

    return Setting(template, delta, judge, f"{template}, eps {eps}, {name}")


def _tracking(kind: Any, random: Random) -> Setting | None:
    eps, delta, mode = pick(random, *EPS[:4]), pick(random, *DELTAS), pick(random, "weak", "strong")
    length, growth = pick(random, 2, 50, 5000), 1 + eps / 2.4
    steps = np.arange(length)
    orders = {
        "distinct": steps,
        "in turn": steps % max(2, int(1.9 / eps)),
        "in growing runs": (np.log1p(steps * (growth - 1)) / np.log(growth)).astype(int),
        "Zipf": random.zipf(1.5, length),
    }
    name = pick(random, *orders)
    keys, truth = orders[name], running_moment(orders[name])
    if (template := sized(kind, eps, delta, mode=mode, max_updates=length)) is None:
        return None

    def judge(sketch: Any) -> dict[Promise, Any]:
        errors = np.abs(sketch.track(keys) - truth) / (truth if mode == "strong" else truth[-1])
        return {Promise(f"`track`, {mode}"): errors.max() > eps}

    return Setting(template, delta, judge, f"{template}, eps {eps}, {length} keys, {name}")


def _sampler(random: Random) -> Setting | None:
    eps, delta, p = pick(random, *EPS), pick(random, *DELTAS), pick(random, 1, 1.5, 2)
    universe, draws = pick(random, 2, 30, 2**12), pick(random, 1, 10, 300)
    template = sized(gs.LpSampler, eps, delta, p=p, universe=universe, n_samples=draws)
    if template is None:
        return None
    keys, scale = np.arange(universe), pick(random, 10, 10**12, 10**18)
    is_live = keys % pick(random, 2, 100) == 0
    x, y = random.integers(scale // 2, scale, (2, np.count_nonzero(~is_live)))

    def judge(sketch: gs.LpSampler) -> dict[Promise, Any]:
        sketch.update(keys[is_live])
        for weights in (x, y, -(x + y)):
            sketch.update(keys[~is_live], weights)
        drawn = sketch.sample()
        results: dict[Promise, Any] = {
            Promise("No deleted key", certain=True): not is_live[drawn].all()
        }
        if scale < 10**18:  # beyond that, the live keys are lost in the rounding
            results[Promise("A draw succeeds")] = 1 - drawn.size / draws
        return results

    return Setting(template, delta, judge, f"{template}, {is_live.sum()} live, weights of {scale}")


DRAWS: dict[str, Draw] = {
    "AMS": functools.partial(_moment, gs.AMS, (2,)),
    "StableSketch": functools.partial(_moment, gs.StableSketch, (0.05, 0.1, 0.5, 0.999, 1.5, 2)),
    "MaxStableSketch": functools.partial(_moment, gs.MaxStableSketch, (2.01, 3, 6, 8, 16, 64)),
    "PrecisionSketch": functools.partial(_moment, gs.PrecisionSketch, (1, 2, 3, 4, 8, 16, 64)),
    "CascadedNorm": _cascade,
    "Differences that round": _difference,
    "AMS, tracking": functools.partial(_tracking, gs.AMS),
    "L2Tracker": functools.partial(_tracking, gs.L2Tracker),
    "LpSampler": _sampler,
}
