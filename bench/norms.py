"""The speed of the sketches of norms."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

import gpusketch as gs
from bench.harness import Array, Job, feeding, streams, table, timed, verdict


def _stable() -> Iterator[list[object]]:
    n, rows = 2**16, 1024
    keys = np.arange(n)
    x = np.random.default_rng(0).normal(size=n)
    random = np.random.default_rng(1)

    def with_numpy(step: int) -> Array:
        sums = np.zeros(rows)
        for start in range(0, n, step):
            sums += x[start : start + step] @ random.standard_cauchy((step, rows))
        return sums

    jobs: dict[str, Job] = {f"{step}": functools.partial(with_numpy, step) for step in (64, 4096)}
    cases = [(1, "counter"), (1, "nisan"), (1, "kwise"), (1.5, "counter")]
    for p, generator in cases:
        make = functools.partial(gs.StableSketch, p, rows, generator=generator, device="cpu")  # type: ignore[arg-type]
        jobs[f"{p} {generator}"] = feeding(make, keys, x)
    seconds = timed(jobs, rounds=3)
    peer = min(seconds["64"], seconds["4096"])
    for p, generator in cases:
        ours = seconds[f"{p} {generator}"]
        target = verdict(peer / ours, 5) if (p, generator) == cases[0] else ""
        rates = (f"{n * rows / time / 1e6:.0f}" for time in (ours, peer))
        yield [p, generator, *rates, f"{peer / ours:.1f}×", target]


def _updates() -> Iterator[list[object]]:
    stable = functools.partial(gs.StableSketch.from_error, 0.1, p=1, device="cpu")
    for bits in (20, 64):
        precision = functools.partial(
            gs.PrecisionSketch.from_error, 0.1, p=1, universe=2**bits, device="cpu"
        )
        for name, wide in streams(2**21).items():
            keys = wide % 2**bits if bits < 64 else wide
            jobs = {"precision": feeding(precision, keys), "stable": feeding(stable, keys)}
            ours, theirs = timed(jobs, rounds=3).values()
            rates = (f"{keys.size / time / 1e6:.1f}" for time in (ours, theirs))
            target = verdict(theirs / ours, 10) if bits == 20 else ""
            yield [name, f"2^{bits}", *rates, f"{theirs / ours:.1f}×", target]


def _tracker() -> Iterator[list[object]]:
    for name, keys in streams(10**7).items():
        for method in ("update", "track"):
            makers = {
                f"{e}": functools.partial(gs.L2Tracker.from_error, e, device="cpu")
                for e in (0.2, 0.02)
            }
            seconds = timed({e: feeding(make, keys, method=method) for e, make in makers.items()})
            rates = (f"{keys.size / time / 1e6:.0f}" for time in seconds.values())
            ratio = seconds["0.02"] / seconds["0.2"]
            yield [f"`{method}`", name, *rates, f"{ratio:.2f}×", verdict(ratio, 3, at_most=True)]


def _queries() -> Iterator[list[object]]:
    keys = streams(2**20)["uniform"].view(np.uint64)
    for bits in (20, 32, 48, 64):
        sketch = gs.PrecisionSketch.from_error(0.2, 0.1, p=1, universe=2**bits, device="cpu")
        sketch.update(keys >> max(0, 63 - bits))
        seconds = timed({"": lambda s=sketch: s.copy().norm()}, rounds=3)[""]
        yield [f"2^{bits}", f"{sketch.nbytes / 1024:,.0f}", f"{seconds * 1000:.0f}"]


def run() -> None:
    header = ["p", "Generator", "M entries/s", "NumPy's", "Ratio", "Target"]
    table("StableSketch against `standard_cauchy` and a product", header, _stable())
    header = ["Keys", "Universe", "PrecisionSketch, M keys/s", "StableSketch", "Ratio", "Target"]
    table("Updates at p = 1 and eps 0.1", header, _updates())
    header = ["Call", "Keys", "M keys/s at eps 0.2", "At 0.02", "Slowdown", "Target"]
    table("L2Tracker", header, _tracker())
    table("PrecisionSketch's query, at p = 1 and eps 0.2", ["Universe", "KiB", "ms"], _queries())
