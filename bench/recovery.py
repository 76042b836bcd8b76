"""Exact recovery and dynamic graphs."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

import gpusketch as gs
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


def run() -> None:
    table("Recovery on the CPU", ["Job", "ms", "Against", "Its ms", "Ratio", "Target"], _speeds())
    header = [
        "Vertices",
        "MiB",
        "Edges of 8 bytes that take as much",
        "Share of all possible edges",
    ]
    table("GraphSketch's size", header, _sizes())
