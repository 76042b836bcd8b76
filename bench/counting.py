"""Quantiles, distinct keys, top keys and samples on device="cpu", against peers, with errors."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import datasketches
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

import gpusketch as gs
from bench.engines import in_chdb
from bench.harness import Array, feeding, streams, table, timed, verdict
from bench.ranks import SHARES, quantile_errors

ITEMS = 20_000_000
LOOPED = 2_000_000  # for the job that loops in Python, whose rate does not depend on length


def _fed(make: Callable[..., Any], *batches: Array, **options: Any) -> Any:
    sketch = make(**options)
    for batch in batches:
        sketch.update(batch)
    return sketch


def _compared(
    jobs: dict[str, Callable[[], Any]],
    error: Callable[[Callable[[], Any]], str],
    pairs: list[tuple[str, str, float]],
    shortened: str = "",
) -> Iterator[list[object]]:
    rates = {name: ITEMS / time / 1e6 for name, time in timed(jobs, rounds=5).items()}
    if shortened:
        rates[shortened] *= LOOPED / ITEMS
    for pair in pairs:
        # Where a peer has variants after a colon, the fastest counts.
        ours, peer = (
            max((n for n in jobs if n.partition(":")[0] == name), key=rates.__getitem__)
            for name in pair[:2]
        )
        cells = [
            (name.partition(":")[0], f"{rates[name]:.0f}", error(jobs[name]))
            for name in (ours, peer)
        ]
        ratio = rates[ours] / rates[peer]
        yield [*cells[0], *cells[1], f"{ratio:.1f}×", verdict(ratio, pair[2]) if pair[2] else ""]


def _relative_error(job: Callable[[], Any]) -> str:
    """Of a job that returns its estimate over the truth, if it estimates anything."""
    return "" if (ratio := job()) is None else f"{abs(ratio - 1):.2%}"


def _quantiles() -> Iterator[list[object]]:
    values = np.random.default_rng(0).lognormal(size=ITEMS)
    ordered, shares = np.sort(values), SHARES.tolist()
    frame = (
        pl.DataFrame({"x": values}).lazy().select(pl.col("x").approx_quantile(shares, method="kll"))
    )

    def ours(kind: Any, *arguments: Any) -> Callable[[], Any]:
        make, seeds = functools.partial(kind, *arguments, device="cpu"), itertools.count()
        return lambda: _fed(make, values, seed=next(seeds)).quantile(SHARES)

    @functools.cache
    def error(job: Callable[[], Any]) -> str:
        """The largest error of a run, on average."""
        return f"{np.mean([quantile_errors(ordered, np.array(job())).max() for _ in range(8)]):.3%}"

    jobs = {
        "KLL(200)": ours(gs.KLL, 200),
        "KLL(2000)": ours(gs.KLL, 2000),
        "MRL(0.01)": ours(gs.MRL, 0.01, ITEMS),
        "DataSketches KLL(200)": lambda: _fed(
            datasketches.kll_doubles_sketch, values, k=200
        ).get_quantiles(shares),
        "Polars:eager": lambda: frame.collect().item(),
        "Polars:streaming": lambda: frame.collect(engine="streaming").item(),
    }
    pairs = [
        ("KLL(200)", "DataSketches KLL(200)", 10.0),
        ("KLL(2000)", "Polars", 3),
        ("MRL(0.01)", "DataSketches KLL(200)", 0),
    ]
    yield from _compared(jobs, error, pairs)


def _distinct() -> Iterator[list[object]]:
    for name, keys in streams(ITEMS).items():
        items = keys[:LOOPED].tolist()
        exact = [np.unique(some).size for some in (keys, keys[:LOOPED])]

        def kmv(keys: Array = keys, exact: int = exact[0]) -> float:
            return _fed(gs.KMV, keys, k=4096, device="cpu").estimate() / exact

        def theta(items: list[int] = items, exact: int = exact[1]) -> float:
            sketch = datasketches.update_theta_sketch(12)
            update = sketch.update
            for item in items:
                update(item)
            return sketch.get_estimate() / exact

        ours, peer = f"KMV(4096), {name}", "DataSketches Theta"
        yield from _compared({ours: kmv, peer: theta}, _relative_error, [(ours, peer, 50)], peer)


def _under_deletions() -> Iterator[list[object]]:
    signs = np.random.default_rng(0).choice([-1, 1], ITEMS)
    for name, keys in streams(ITEMS).items():
        totals = np.bincount(np.unique(keys, return_inverse=True)[1], signs)
        for label, weights, exact in (
            ("", 1, totals.size),
            (", ±1", signs, np.count_nonzero(totals)),
        ):

            def l0(batch: tuple[Any, Any] = (keys, weights), exact: Any = exact) -> float:
                (sketch := gs.L0Sketch.from_error(0.1, device="cpu")).update(*batch)
                return sketch.estimate() / exact

            ours, peer = f"L0Sketch, eps 0.1, {name}{label}", "CountMin, eps 0.001"
            count_min = feeding(lambda: gs.CountMin.from_error(0.001, device="cpu"), keys, weights)
            yield from _compared(
                {ours: l0, peer: count_min}, _relative_error, [(ours, peer, 0.333)]
            )


def _samples() -> Iterator[list[object]]:
    """The error is that of the total weight of the even keys."""
    keys, weights = streams(ITEMS)["uniform"], np.random.default_rng(1).lognormal(size=ITEMS)
    exact = [weights[:n][keys[:n] % 2 == 0].sum() for n in (ITEMS, LOOPED)]
    pairs = list(zip(keys[:LOOPED].tolist(), weights[:LOOPED].tolist(), strict=True))

    def priority() -> float:
        (sketch := gs.PrioritySample(1024, device="cpu")).update(keys, weights)
        return sketch.subset_sum(lambda key: key % 2 == 0) / exact[0]

    def var_opt() -> float:
        sketch = datasketches.var_opt_sketch(1024)
        update = sketch.update
        for key, weight in pairs:
            update(key, weight)
        return sketch.estimate_subset_sum(lambda key: key % 2 == 0)["estimate"] / exact[1]

    ours, peer = "PrioritySample(1024)", "DataSketches VarOpt(1024)"
    yield from _compared({ours: priority, peer: var_opt}, _relative_error, [(ours, peer, 20)], peer)


def _top() -> Iterator[list[object]]:
    keys = streams(ITEMS)["Zipf"]
    best = set(np.argsort(-np.bincount(keys[keys < 10_000]))[:100].tolist())
    database = duckdb.connect()
    database.from_arrow(pa.table({"k": keys})).create("t")
    frame = pl.DataFrame({"k": keys}).lazy().group_by("k").len().top_k(100, by="len")
    sizes = {"k": 100, "capacity": 2000, "device": "cpu"}
    jobs: dict[str, Callable[[], Any]] = {
        "TopK(100)": lambda: [hit.key for hit in _fed(gs.TopK, keys, **sizes).top()],
        "chDB, 2,000 counters": in_chdb("topK(100, 20)", keys),
        "DuckDB": lambda: database.execute("select approx_top_k(k, 100) from t").fetchall()[0][0],
        "Polars, exact:eager": lambda: frame.collect()["k"],
        "Polars, exact:streaming": lambda: frame.collect(engine="streaming")["k"],
    }
    pairs = [
        ("TopK(100)", "chDB, 2,000 counters", 2.0),
        ("TopK(100)", "DuckDB", 3),
        ("TopK(100)", "Polars, exact", 1),
    ]
    yield from _compared(jobs, lambda job: f"{len(best - set(job()))} missed", pairs)


def _sizes() -> Iterator[list[object]]:
    """The largest error and the size both swing with the count, so they are averaged over it."""
    random = np.random.default_rng(0)
    for batches in (1, 1000):
        figures = []
        for seed, n in enumerate(np.geomspace(10**6, 2 * 10**6, 40).astype(int)):
            values = random.random(n)
            ours = _fed(gs.KLL, *np.array_split(values, batches), k=200, seed=seed, device="cpu")
            theirs, ordered = _fed(datasketches.kll_doubles_sketch, values, k=200), np.sort(values)
            found = ours.quantile(SHARES), np.array(theirs.get_quantiles(SHARES.tolist()))
            worst = (quantile_errors(ordered, each).max() for each in found)
            figures.append([len(ours.to_bytes()), len(theirs.serialize()), *worst])
        size, their_size, error, their_error = np.mean(figures, axis=0)
        cells = f"{size:,.0f}", f"{error:.2%}", f"{their_size:,.0f}", f"{their_error:.2%}"
        yield [
            batches,
            *cells,
            f"{size / their_size:.2f}×",
            verdict(size / their_size, 1.25, at_most=True),
        ]


def run() -> None:
    header = ["Job", "M items/s", "Error", "Peer", "Its M items/s", "Its error", "Ratio", "Target"]
    table(
        "Quantiles, distinct keys, top keys and samples",
        header,
        (
            row
            for rows in (_quantiles, _distinct, _under_deletions, _top, _samples)
            for row in rows()
        ),
    )
    header = ["Batches", "Bytes", "Error", "DataSketches' bytes", "Its error", "Ratio", "Target"]
    table("KLL(200), saved", header, _sizes())
