"""The tables of frequencies, judged by their answers as well as their intervals."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import Promise, bound, fed
from bench.guarantees.counts import any_outside, scan_verdicts
from bench.ranges import inputs
from bench.ranges.audit import DELTAS, EPS, Draw, Random, Setting, pick, sized
from bench.vectors import Stream


def _table(kind: Any, estimator: str | None, random: Random) -> Setting | None:
    eps, delta, p = pick(random, *EPS), pick(random, *DELTAS), 1 if estimator else 2
    universe, tail = pick(random, 1, 300, 2**15), pick(random, 1, 3, 30, 10**6)
    is_scan, dtype = random.random() < 0.5, pick(random, "i8", "i8", "f4", "f8")
    options = {"estimator": estimator} if estimator else {}
    template = sized(
        kind, eps, delta, universe=universe if is_scan else None, dtype=dtype, **options
    )
    if template is None:
        return None
    count = pick(random, 2, 0.95 / eps**p, 2.1 / eps**p, tail + 1, 3000)
    stream, name = inputs.vector(random, count, universe, lowest=0 if estimator == "min" else -1)
    if dtype != "i8":  # tenths round, and so do the large weights that are deleted
        batches = [(keys, weights / 10) for keys, weights in stream.batches]
        stream = Stream(stream.keys, stream.totals / 10, batches)
    norm, place = stream.moment(p) ** (1 / p), np.abs(stream.totals).argmin()
    is_fine = dtype != "f4" or len(stream.batches) == 1  # eps does not cover that rounding

    def judge(sketch: Any) -> dict[Promise, Any]:
        error = abs(fed(sketch, stream).query(stream.keys[place]) - stream.totals[place])
        hits = sketch.heavy_hitters(stream.keys.size + 9, universe, confidence=1 - delta)
        results = {
            Promise("`query`"): is_fine and error > eps * norm,
            bound("`error_bound`"): error > sketch.error_bound(1 - delta),
            bound("The same with `tail`"): error > sketch.error_bound(1 - delta, tail=tail),
            bound("`heavy_hitters`: bounds"): any_outside(hits, stream),
        }
        if p == 2:
            lower, upper = sketch.moment_bounds(1 - delta)
            results[bound("`moment_bounds`")] = not lower <= stream.moment(2) <= upper
        return results | (scan_verdicts(sketch, hits, stream) if is_scan and is_fine else {})

    return Setting(template, delta, judge, f"{template}, tail {tail}, {name}")


def _dyadic(random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    universe, is_scan = pick(random, 1, 1000, 2**20 + 1, 2**64), random.random() < 0.5
    template = sized(gs.DyadicCountMin, eps, delta, universe=universe, heavy_hitters_only=is_scan)
    if template is None or template.nbytes > 2**22:
        return None
    count = pick(random, 2, 0.95 / eps, 2.1 / eps, 3000)
    stream, name = inputs.vector(random, count, universe, lowest=0)
    lo, hi = min(1, universe - 1), max(universe - 2, 0) // pick(random, 1, 2)
    inside, total = stream.totals[(stream.keys >= lo) & (stream.keys <= hi)].sum(), stream.moment(1)

    def judge(sketch: gs.DyadicCountMin) -> dict[Promise, Any]:
        error = fed(sketch, stream).range_sum(lo, hi) - inside
        limit, through = sketch.error_bound(1 - delta), stream.keys <= sketch.quantile(0.5)
        hits = sketch.heavy_hitters(200, confidence=1 - delta)
        results = {
            bound("`error_bound`"): not 0 <= error <= limit,
            bound("`quantile`"): stream.totals[through].sum() < total / 2 - limit,
            bound("`heavy_hitters`: bounds"): any_outside(hits, stream),
        }
        if is_scan:
            return results | scan_verdicts(sketch, hits, stream)
        return results | {Promise("`range_sum`"): error > eps * total}

    return Setting(template, delta, judge, f"{template}, {name}")


def _priority(random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    template = gs.PrioritySample.from_error(eps, delta)
    count = min(pick(random, 1, 1.1, 3, 50) * template.k, 10**5)
    stream, name = inputs.vector(random, count, 2**62, lowest=1)
    keys = stream.keys % pick(random, 3, 2**62)  # so that keys may repeat
    subset, route = keys[:: pick(random, 1, 2, 20)], inputs.route(random)
    truth, total = stream.totals[np.isin(keys, subset)].sum(), stream.totals.sum()
    if route[1] * template.k > 10**4:
        return None

    def judge(sketch: gs.PrioritySample) -> dict[Promise, Any]:
        lower, upper = inputs.feed(sketch, *route, keys, stream.totals).subset_bounds(
            subset, 1 - delta
        )
        return {
            Promise("`subset_sum`"): abs(sketch.subset_sum(subset) - truth) > eps * total,
            bound("`subset_bounds`"): not lower <= truth <= upper,
        }

    return Setting(template, delta, judge, f"{template}, {name}, {route}")


DRAWS: dict[str, Draw] = {
    "CountMin, min": functools.partial(_table, gs.CountMin, "min"),
    "CountMin, median": functools.partial(_table, gs.CountMin, "median"),
    "CountSketch": functools.partial(_table, gs.CountSketch, None),
    "DyadicCountMin": _dyadic,
    "PrioritySample": _priority,
}
