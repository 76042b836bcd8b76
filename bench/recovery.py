"""Exact recovery and dynamic graphs."""

from __future__ import annotations

import contextlib
import functools
from collections import Counter
from collections.abc import Iterator

import numpy as np

import gpusketch as gs
from bench.graphs import is_right, random_graph
from bench.harness import table, timed, verdict

VERTICES = 2**14


def _speeds() -> Iterator[list[object]]:
    random = np.random.default_rng(0)
    u, v = random.integers(0, VERTICES, (2, 2**20))
    graphs = {device: gs.GraphSketch(VERTICES, device=device) for device in ("cpu", "numpy")}
    fast, plain = timed(
        {name: functools.partial(g.update, u, v) for name, g in graphs.items()}, 3
    ).values()
    cells = (
        f"{fast * 1000:,.0f}",
        'The same on `"numpy"`',
        f"{plain * 1000:,.0f}",
        f"{plain / fast:.1f}×",
    )
    yield ["2^20 edges into 2^14 vertices", *cells, verdict(plain / fast, 20)]

    keys, sparse = random.integers(0, 2**60, 10**6), gs.SparseRecovery(1000, device="cpu")
    sparse.update(keys[:1000], random.integers(1, 2**59, 1000))
    jobs = {"decode": sparse.recover, "sketch": lambda: sparse.copy().update(keys)}
    decode, sketch = timed(jobs, 3).values()
    cells = (
        f"{decode * 1000:,.0f}",
        "Sketching 10^6 keys",
        f"{sketch * 1000:,.0f}",
        f"{sketch / decode:.1f}×",
    )
    yield ["`recover` at k = 1,000", *cells, verdict(sketch / decode, 1)]


def _graphs() -> Iterator[list[object]]:
    random, outcomes, most = np.random.default_rng(0), Counter[str](), 0
    for seed in range(1000):
        n = int(2 ** random.uniform(1, 11))
        batches, sketch = random_graph(random, n), gs.GraphSketch(n, seed=seed, device="cpu")
        for batch in batches:
            sketch.update(*batch)
        try:
            outcomes["right" if is_right(sketch, batches) else "wrong"] += 1
        except gs.RecoveryError:
            outcomes["ran out"] += 1
        # How many rounds it takes: fewer rounds are a prefix of more.
        for rounds in range(max(most, 1), sketch.rounds):
            shorter = gs.GraphSketch(n, rounds, seed=seed, device="cpu")
            for batch in batches:
                shorter.update(*batch)
            with contextlib.suppress(gs.RecoveryError):
                shorter.components()
                most = rounds
                break
    yield [*(f"{outcomes[name]:,}" for name in ("right", "wrong", "ran out")), most]


def _sizes() -> Iterator[list[object]]:
    for bits in (10, 12, 14, 16, 18):
        n = 2**bits
        each = gs.GraphSketch(n, device="numpy").nbytes // n
        share = each / 8 * n / (n * (n - 1) / 2)
        yield [
            f"2^{bits}",
            f"{each * n / 2**20:,.0f}",
            f"{each // 8 * n:,}",
            f"{share:.1%}" if share < 1 else "never",
        ]


def _support() -> Iterator[list[object]]:
    seeds = 2000
    for delta in (0.25, 0.01):
        cells, wrong = [], 0
        for size in (3, 8, 30, 3000):
            failures = 0
            for seed in range(seeds):
                sketch = gs.SupportFind(delta, seed=seed, device="cpu")
                sketch.update(np.arange(size) << 32, 5)
                try:
                    key, value = sketch.find() or (1, 0)
                    wrong += key % 2**32 != 0 or key >> 32 >= size or value != 5
                except gs.RecoveryError:
                    failures += 1
            cells.append(f"{failures / seeds:.2%}")
        yield [delta, f"{sketch.nbytes:,}", *cells, wrong]


def run() -> None:
    table("Recovery on the CPU", ["Job", "ms", "Against", "Its ms", "Ratio", "Target"], _speeds())
    table(
        "1,000 random dynamic graphs",
        ["Right", "Wrong", "Ran out", "Most rounds needed"],
        _graphs(),
    )
    header = [
        "Vertices",
        "MiB",
        "Edges of 8 bytes that take as much",
        "Share of all possible edges",
    ]
    table("GraphSketch's size", header, _sizes())
    header = ["delta", "Bytes", "3 nonzeros", "8", "30", "3,000", "Wrong answers"]
    table("SupportFind: open failures in 2,000 seeds", header, _support())
