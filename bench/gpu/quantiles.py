"""Quantiles."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import gpusketch as gs
from bench.gpu.jobs import Contest, Section, require, sketching, with_cupy
from bench.gpu.series import with_cudf
from bench.gpu.streams import Stream, Streams
from bench.harness import Array

SHARES = [0.01, 0.25, 0.5, 0.75, 0.99]
_EPS = 0.01
KLL = {"KLL(200)": functools.partial(gs.KLL, 200)}


def ranking(stream: Stream, dtype: str, makers: dict[str, Callable[..., Any]]) -> Contest:
    def batch() -> list[Array]:
        return [stream.ids.astype(dtype)]

    def judge(found: Array, tolerance: float = 0) -> str:
        below = np.concatenate([[0], np.cumsum(stream.counts)]) / stream.size
        ids = np.asarray(found).astype(np.int64)
        require(((ids >= 0) & (ids < stream.universe)).all(), "a quantile is out of range")
        error = max(0, (below[ids] - SHARES).max(), (SHARES - below[ids + 1]).max())
        # Exact methods differ on which of two neighbours is the quantile.
        require(error <= tolerance + 1 / stream.size, f"a rank is off by {error:.2%}")
        return f"ranks off by {error:.2%}" if error > 1 / stream.size else "exact"

    def ask(sketch: Any) -> Array:
        return sketch.quantile(SHARES)

    def judge_sketch(sketch: Any) -> str:
        require(sketch.count == stream.size, f"it counted {sketch.count:,} values")
        return judge(ask(sketch), 0.03 if isinstance(sketch, gs.KLL) else _EPS)

    def by_cupy(cupy: Any, values: Any) -> Any:
        return cupy.quantile(values, SHARES, method="lower")

    def by_cudf(series: Any) -> Array:
        return series.quantile(SHARES, interpolation="lower", quant_index=False).to_numpy()

    jobs = [sketching(name, make, batch, judge_sketch, ask) for name, make in makers.items()]
    jobs += [
        with_cupy("`quantile`", by_cupy, batch, judge),
        with_cudf("`quantile`", by_cudf, lambda: batch()[0], judge),
    ]
    return Contest(f"Quantiles of {stream} {dtype}", stream.size, jobs)


def _by_group(stream: Stream, groups: int) -> Contest:
    def batch() -> list[Array]:
        return [np.arange(stream.size) % groups, stream.ids.astype(float)]

    def judge(by: gs.GroupBy) -> str:
        exact = [
            np.quantile(stream.ids[group::groups], 0.99, method="inverted_cdf") for group in by
        ]
        error = np.max(np.abs(by.quantile(0.99) - exact) / np.maximum(exact, 1))
        require(len(by) == groups and error <= _EPS, f"a value is off by {error:.2%}")
        return f"values off by {error:.2%}"

    make = functools.partial(gs.GroupBy, gs.DDSketch(_EPS))
    job = sketching(f"GroupBy(DDSketch({_EPS}))", make, batch, judge, lambda by: by.quantile(0.99))
    return Contest(f"p99 of {stream} in {groups} groups", stream.size, [job])


def section(streams: Streams) -> Section:
    long, short = streams.uniform, streams.short_uniform
    mrl = {f"MRL({_EPS})": functools.partial(gs.MRL, _EPS, long.size)}
    digest = functools.partial(gs.QDigest, _EPS, short.universe)
    contests = [
        ranking(
            long, "float64", {**KLL, **mrl, "DDSketch(0.01)": functools.partial(gs.DDSketch, _EPS)}
        ),
        ranking(short, "int64", {f"QDigest({_EPS})": digest}),
        _by_group(short, min(100, short.size)),
    ]
    return Section("Quantiles", f"Times include a query for {len(SHARES)} quantiles.", contests)
