"""The columns that people hold, and small calls, on device="cpu" and against peers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import datasketches
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import gpusketch as gs
from bench import columns
from bench.harness import Job, feeding, streams, table, timed, verdict

NUMBERS = 20_000_000
CALLS = 500_000

_hll = functools.partial(gs.HyperLogLog, 14, device="cpu")
_kll = functools.partial(gs.KLL, 200, device="cpu")


def _faster(name: str, ours: Job, peer: str, theirs: Job, count: int, target: float) -> list[str]:
    mine, its = timed({"ours": ours, "theirs": theirs}).values()
    rates = (f"{count / seconds / 1e6:,.0f}" for seconds in (mine, its))
    return [name, next(rates), peer, next(rates), f"{its / mine:.2f}×", verdict(its / mine, target)]


def _longer(name: str, ours: Job, base: str, other: Job, count: int, target: float) -> list[str]:
    mine, its = timed({"ours": ours, "other": other}).values()
    each = (f"{seconds / count * 1e9:,.1f}" for seconds in (mine, its))
    ratio = mine / its
    return [
        name,
        next(each),
        base,
        next(each),
        f"{ratio:.2f}×",
        verdict(ratio, target, at_most=True),
    ]


def _estimating(column: Any) -> Job:
    def job() -> float:
        (sketch := _hll()).update(column)
        return sketch.estimate()

    return job


def _calling(make: Callable[[], Any], batches: Iterable[Any], finish: Callable[[Any], Any]) -> Job:
    """One call for each batch, and then a read, so that nothing is left held back."""

    def job() -> None:
        sketch = make()
        update = sketch.update
        for batch in batches:
            update(batch)
        finish(sketch)

    return job


def _against_peers(words: list[str]) -> Iterator[list[str]]:
    common = pl.Series(words).value_counts(sort=True)[:1000, 0]
    for name, series, target in (
        ("Polars String, words", pl.Series(words), 1.2),
        (
            "Polars String, 19 digits",
            pl.Series(streams(len(words))["uniform"]).cast(pl.String),
            1.2,
        ),
        (
            "Polars Categorical, 1,000 words",
            pl.Series(words)
            .filter(pl.Series(words).is_in(common.implode()))
            .cast(pl.Categorical(pl.Categories.random())),
            1,
        ),
    ):
        yield _faster(
            name, _estimating(series), "Polars, eager", series.approx_n_unique, len(series), target
        )
    batches = list(np.random.default_rng(0).lognormal(size=(2000, 1000)))
    ours = _calling(_kll, batches, lambda sketch: sketch.quantile(0.5))
    theirs = _calling(
        lambda: datasketches.kll_doubles_sketch(200), batches, lambda s: s.get_quantile(0.5)
    )
    yield _faster("KLL, batches of 1,000", ours, "DataSketches", theirs, 2000 * 1000, 1)


def _between_containers(words: list[str]) -> Iterator[list[str]]:
    makers, count = columns.strings(words), len(words)
    arrow = feeding(_hll, makers["Arrow strings"]())
    for name, target in (("pandas category", 1), ("NumPy `S`", 3), ("NumPy `U`", 6)):
        yield _longer(name, feeding(_hll, makers[name]()), "Arrow strings", arrow, count, target)
    keys = streams(NUMBERS)["uniform"] % 2**31
    objects: dict[str, Any] = {
        "pandas objects": pd.Series(words, dtype=object),
        "pandas objects, 10% None": makers["pandas objects, 10% None"](),
        "list of str": words,
        "list of int": keys[:count].tolist(),
    }
    for name, column in objects.items():

        def converted(column: Any = column) -> None:
            _hll().update(pa.array(column))

        yield _longer(name, feeding(_hll, column), "`pa.array` first", converted, count, 1.3)
    yield _longer(
        "int32", feeding(_hll, keys.astype(np.int32)), "int64", feeding(_hll, keys), NUMBERS, 1.1
    )
    values, missing = np.random.default_rng(0).lognormal(size=NUMBERS), columns.gaps(NUMBERS)
    for name, column in (
        ("nulls", pa.array(values, mask=missing)),
        ("NaN", np.where(missing, np.nan, values)),
    ):
        yield _longer(
            f"KLL, 10% {name}", feeding(_kll, column), "none", feeding(_kll, values), NUMBERS, 2.5
        )


def _single_keys(words: list[str]) -> Iterator[list[str]]:
    integers = streams(CALLS)["Zipf"].tolist()
    floats = np.random.default_rng(0).lognormal(size=CALLS).tolist()
    both: dict[str, Sequence[Any]] = {"int": integers, "str": words[:CALLS]}
    cases: list[tuple[str, Any, Any, dict[str, Sequence[Any]]]] = [
        ("HyperLogLog", _hll, lambda: datasketches.hll_sketch(14, datasketches.HLL_8), both),
        (
            "CountMin",
            lambda: gs.CountMin(16384, 5, device="cpu"),
            lambda: datasketches.count_min_sketch(5, 16384),
            both,
        ),
        ("KLL", _kll, lambda: datasketches.kll_doubles_sketch(200), {"float": floats}),
        (
            "TopK",
            lambda: gs.TopK(100, device="cpu"),
            lambda: datasketches.frequent_strings_sketch(12),
            {"str": both["str"]},
        ),
    ]
    for name, make, peer, kinds in cases:
        for kind, items in kinds.items():
            ours, theirs = _calling(make, items, lambda s: s.nbytes), _calling(peer, items, id)
            yield _longer(
                f"{name}, one {kind} a call", ours, "DataSketches", theirs, len(items), 10
            )


def run() -> None:
    source, words = columns.real_words()
    header = ["Job", "M rows/s", "Peer", "Its M rows/s", "Ratio", "Target"]
    table(f"Columns and small batches; the words are from {source}", header, _against_peers(words))
    header = ["Job", "ns a row", "Against", "Its ns", "Times as long", "Target"]
    rows = (row for some in (_between_containers, _single_keys) for row in some(words))
    table("One container against another, and one key a call", header, rows)
