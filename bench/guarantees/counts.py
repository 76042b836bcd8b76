"""The sketches of frequencies, and those that count. eps is 0.1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import CONFIDENCE, DELTA, Case, Promise, bound, fed, quarter
from bench.vectors import Stream, vectors
from gpusketch.datasketches import HLL, Theta

EPS, N = 0.1, 2**12
SCANNED = 2**16


def _equal(count: int) -> Stream:
    """A light key, and so few equal ones that a single collision is an error beyond eps."""
    return Stream.of(np.arange(count + 1) << 32, np.array([1] + [1000] * count))


def any_outside(hits: list[gs.HeavyHitter], stream: Stream) -> bool:
    totals = dict(zip(stream.keys.tolist(), stream.totals.tolist(), strict=True))
    return not all(hit.lower <= totals.get(hit.key, 0) <= hit.upper for hit in hits)


def scan_verdicts(sketch: Any, hits: list[gs.HeavyHitter], stream: Stream) -> dict[Promise, Any]:
    """Of a sketch with a threshold. Where totals cancel, CountMin's norm is that of its rows."""
    p, found = 1 + isinstance(sketch, gs.CountSketch), {hit.key for hit in hits}
    seen = norm = stream.moment(p) ** (1 / p)
    if getattr(sketch, "estimator", None) == "median":
        seen = np.abs(sketch.table).sum(axis=1).max()
    shares = np.abs(stream.totals) / sketch.threshold
    return {
        Promise("No heavy key is missed"): not found >= set(stream.keys[shares > norm].tolist()),
        Promise("No key is far below"): not found <= set(stream.keys[shares >= seen / 2].tolist()),
    }


def _scan(sketch: Any, stream: Stream) -> dict[Promise, Any]:
    universe = [] if isinstance(sketch, gs.DyadicCountMin) else [SCANNED]
    hits = fed(sketch, stream).heavy_hitters(400, *universe, confidence=CONFIDENCE)
    return {**scan_verdicts(sketch, hits, stream), bound("Its bounds"): any_outside(hits, stream)}


def _scans() -> Iterator[Case]:
    """The built inputs have as many keys as they can just above the threshold."""
    kind: Any
    for name, kind, options, lowest, heavy in (
        ("CountMin, min", gs.CountMin, {}, 0, 9),
        ("CountMin, median", gs.CountMin, {"estimator": "median"}, -1, 9),
        ("CountSketch", gs.CountSketch, {}, -1, 99),
        ("DyadicCountMin", gs.DyadicCountMin, {"heavy_hitters_only": True}, 0, 9),
    ):
        sketch = kind.from_error(EPS, DELTA, universe=SCANNED, **options)
        built = Stream.of(np.arange(heavy) * 601, np.ones(heavy, int))
        inputs = {**vectors(N, SCANNED, lowest=lowest), "built": built}
        yield Case(f"{name}, heavy hitters", sketch, inputs, _scan, quarter(sketch, "width"))


def _subsets(sketch: gs.PrioritySample, stream: Stream) -> dict[Promise, Any]:
    """The subset is all the keys, or for an odd seed a third of them."""
    part = slice(None, None, 1 + 2 * (sketch.seed % 2))
    subset, truth = stream.keys[part], stream.totals[part].sum()
    lower, upper = fed(sketch, stream).subset_bounds(subset, CONFIDENCE)
    return {
        Promise("`subset_sum`"): abs(sketch.subset_sum(subset) - truth) > EPS * stream.moment(1),
        bound("`subset_bounds`"): not lower <= truth <= upper,
    }


def _table(sketch: Any, stream: Stream) -> dict[Promise, Any]:
    p, other, half = 1 + isinstance(sketch, gs.CountSketch), sketch.copy(), stream.keys.size // 2
    other.update(stream.keys[:half])
    error = abs(fed(sketch, stream).query(stream.keys[0]) - stream.totals[0])
    joined = abs(sketch.inner_product(other) - stream.totals[:half].sum())
    norm = stream.moment(p) ** (1 / p)
    results = {
        Promise("`query`"): error > EPS * norm,
        Promise("`inner_product`"): joined > EPS * norm * half ** (1 / p),
        bound("`error_bound`"): error > sketch.error_bound(CONFIDENCE),
        bound("The same with `tail=3`"): error > sketch.error_bound(CONFIDENCE, tail=3),
        bound("`inner_product_bound`"): joined > sketch.inner_product_bound(other, CONFIDENCE),
    }
    if p == 1:
        return results
    lower, upper = sketch.moment_bounds(CONFIDENCE)
    hits = sketch.heavy_hitters(5, stream.keys, confidence=CONFIDENCE)
    return {
        Promise("`moment`"): abs(sketch.moment() / stream.moment(2) - 1) > EPS,
        **results,
        bound("`moment_bounds`"): not lower <= stream.moment(2) <= upper,
        bound("`heavy_hitters`"): any_outside(hits, stream),
    }


def _dyadic(sketch: gs.DyadicCountMin, stream: Stream) -> dict[Promise, Any]:
    """If the lower half of the universe is empty, the range is the one there with most nodes."""
    half, total = sketch.universe // 2, stream.totals.sum()
    hi = half - 2 if stream.keys[0] >= half else int(stream.keys[stream.keys.size // 3])
    inside = (stream.keys >= 1) & (stream.keys <= hi)
    error = fed(sketch, stream).range_sum(1, hi) - stream.totals[inside].sum()
    limit, through = sketch.error_bound(CONFIDENCE), stream.keys <= sketch.quantile(0.5)
    hits = sketch.heavy_hitters(5, confidence=CONFIDENCE)
    return {
        Promise("`range_sum`"): not 0 <= error <= EPS * total,
        bound("`error_bound`"): error > limit,
        bound("`quantile`"): stream.totals[through].sum() < total / 2 - limit,
        bound("`heavy_hitters`"): any_outside(hits, stream),
    }


def _top(sketch: gs.TopK, stream: Stream) -> dict[Promise, Any]:
    """It has no randomness, so the seed shuffles the stream, whose keys each come in 3 batches."""
    order = np.random.default_rng(sketch.seed).permutation(np.tile(np.arange(stream.keys.size), 3))
    for some in np.array_split(order, 6):
        sketch.update(stream.keys[some], stream.totals[some])
    tripled, hits, limit = (
        Stream.of(stream.keys, 3 * stream.totals),
        sketch.top(),
        sketch.error_bound(),
    )
    heavy = stream.keys[tripled.totals > np.sort(tripled.totals)[-sketch.k - 1] + limit]
    return {
        Promise("Within eps", certain=True): limit > EPS / 10 * sketch.total,
        bound("`top`", certain=True): any_outside(hits, tripled)
        or not set(heavy.tolist()) <= {hit.key for hit in hits},
    }


def frequencies() -> Iterator[Case]:
    estimator: Any
    for estimator, lowest in (("min", 0), ("median", -1)):
        low = gs.CountMin.from_error(EPS, DELTA, estimator=estimator)
        inputs = {**vectors(N, lowest=lowest), "built": _equal(9)}
        yield Case(f"CountMin, {estimator}", low, inputs, _table, quarter(low, "width"))
    signed, inputs = gs.CountSketch.from_error(EPS, DELTA), {**vectors(N), "built": _equal(19)}
    yield Case("CountSketch", signed, inputs, _table, quarter(signed, "width"))

    narrow, wide = (gs.DyadicCountMin.from_error(EPS, DELTA, universe=2**b) for b in (20, 44))
    upper_half = Stream.of(np.arange(2**19, 2**20, 16), np.ones(2**15, int))
    inputs = {**vectors(N, 2**20, lowest=0), "built": upper_half}
    yield Case("DyadicCountMin, 2^20", narrow, inputs, _dyadic, quarter(narrow, "width"))
    inputs = {"multiples": vectors(N, 2**44)["multiples"]}
    yield Case("DyadicCountMin, 2^44", wide, inputs, _dyadic, None)

    top = gs.TopK.from_error(EPS / 10, k=5)
    inputs = {**vectors(N, lowest=1), "built": _equal(40)}
    yield Case("TopK, eps 0.01", top, inputs, _top, quarter(top, "capacity"))
    yield from _scans()

    sample, keys = gs.PrioritySample.from_error(EPS, DELTA), np.arange(3)
    repeats = Stream(keys, np.full(3, 2000), [(np.tile(keys, 500), np.ones(1500))] * 4)
    inputs = {**vectors(N, lowest=1), "built": repeats}
    yield Case("PrioritySample", sample, inputs, _subsets, quarter(sample, "k"))


def _distinct(sketch: Any, stream: Stream) -> dict[Promise, Any]:
    if isinstance(sketch, gs.L0Sketch):
        fed(sketch, stream)
    else:
        sketch.update(np.repeat(stream.keys, np.minimum(stream.totals, 9)))
    n, (lower, upper) = np.count_nonzero(stream.totals), sketch.bounds(CONFIDENCE)
    allowed = EPS * n + isinstance(sketch, gs.HyperLogLog | gs.L0Sketch)
    return {
        Promise("`estimate`"): abs(sketch.estimate() - n) > allowed,
        bound("`bounds`"): not lower <= n <= upper,
    }


def _morris(sketch: gs.Morris, stream: Stream) -> dict[Promise, Any]:
    """One counter takes each key's total in turn."""
    for count in stream.totals:
        sketch.update(0, count)
    n, (lower, upper) = stream.totals.sum(), sketch.bounds(CONFIDENCE)
    return {
        Promise("`estimate`"): abs(sketch.estimate(0) / n - 1) > EPS,
        bound("`bounds`"): not lower[0] <= n <= upper[0],
    }


def counters() -> Iterator[Case]:
    def inputs(built: int) -> dict[str, Stream]:
        return {**vectors(N, lowest=1), "built": vectors(built)["multiples"]}

    # The built counts are where linear counting gives out, a level is dropped, and variance peaks.
    registers = gs.HyperLogLog.from_error(EPS, DELTA)
    smaller = {"precision": registers.precision - 2}
    yield Case("HyperLogLog", registers, inputs(5 << registers.precision - 1), _distinct, smaller)
    for sample in (kind.from_error(EPS, DELTA) for kind in (gs.KMV, gs.GeometricSampling)):
        name = type(sample).__name__
        yield Case(
            name, sample, inputs(math.ceil(16.5 * sample.k)), _distinct, quarter(sample, "k")
        )
    for apache in (kind.from_error(EPS, DELTA) for kind in (HLL, Theta)):
        name, smaller = type(apache).__name__, {"lg_k": apache.lg_k - 2}
        yield Case(name, apache, inputs(5 << apache.lg_k - 1), _distinct, smaller)
    for depth in (1, 5):
        minima = gs.FlajoletMartin.from_error(EPS, DELTA, depth=depth)
        name = f"FlajoletMartin, depth {depth}"
        yield Case(name, minima, inputs(1), _distinct, quarter(minima, "width"))

    cells = gs.L0Sketch.from_error(EPS, DELTA)
    even = Stream.of(np.arange(16 * N), np.where(np.arange(16 * N) % 2, 2**59, -(2**59)))
    yield Case("L0Sketch", cells, {**vectors(N), "built": even}, _distinct, quarter(cells, "width"))

    rising = Stream.of(np.arange(60), np.ceil(100 * 1.05 ** np.arange(60)).astype(int))
    few = vectors(12, lowest=1)
    additions = {"sequential": few["sequential"], "Zipf": few["Zipf"], "built": rising}
    yield Case("Morris", gs.Morris.from_error(EPS, DELTA), additions, _morris, None)
    coarse = gs.Morris.from_error(EPS, DELTA, base=2)
    yield Case("Morris, base 2", coarse, additions, _morris, quarter(coarse, "width"))
