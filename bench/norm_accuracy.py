"""The sketches of norms: promised against observed errors, and bytes, over many seeds."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

import gpusketch as gs
from bench.harness import Array, table
from bench.vectors import running_moment, signed_streams

SEEDS = 200
DELTA = 0.1

# Each row: the class, eps, the keys in use, and the problem.
_MOMENTS: list[tuple[Any, float, int, dict[str, Any]]] = [
    (gs.AMS, 0.2, 2**14, {}),
    *((gs.StableSketch, 0.2, 2**14, {"p": p}) for p in (0.5, 1, 1.5, 2)),
    *(
        (gs.StableSketch, 0.2, 2**14, {"p": p, "generator": g})
        for g in ("kwise", "nisan")
        for p in (1, 2)
    ),
    *((gs.PrecisionSketch, 0.2, 2**20, {"p": p, "universe": 2**20}) for p in (1, 1.5)),
    (gs.PrecisionSketch, 0.2, 2**18, {"p": 2, "universe": 2**18}),
    (gs.PrecisionSketch, 0.2, 2**16, {"p": 1, "universe": 2**28}),
    (gs.PrecisionSketch, 0.3, 2**20, {"p": 3, "universe": 2**20}),
    (gs.PrecisionSketch, 0.3, 2**16, {"p": 4, "universe": 2**16}),
    (gs.MaxStableSketch, 0.3, 2**16, {"p": 3, "universe": 2**16}),
]

# Each row: p, q, the shape, and the rows and columns in use.
_CASCADES = [
    (1, 2, (2**16, 16), (2**16, 2)),
    (1, 3, (2**16, 16), (2**16, 2)),
    (1, 1, (2**17, 16), (2**17, 2)),
    (0.5, 1, (2**17, 16), (2**17, 2)),
    (2, 1, (64, 2**20), (64, 2**8)),
    (3, 2, (64, 2**20), (64, 2**8)),
    (1, 2.5, (4, 2**15), (4, 2**15)),
    (1, 2, (2**16, 2**20), (2**16, 2)),
]


def _size(nbytes: int) -> str:
    return f"{nbytes / 1024:,.{int(nbytes < 10240)}f}"


def _summary(errors: list[float], eps: float) -> str:
    """The share of seeds that failed, and the error that nine in ten stayed within."""
    return f"{np.mean(np.abs(errors) > eps):.1%} / {np.quantile(np.abs(errors), 0.9):.0%}"


def _power(n: int) -> str:
    return f"2^{n.bit_length() - 1}"


def _moments() -> Iterator[list[object]]:
    for kind, eps, n, problem in _MOMENTS:
        cells = []
        for stream in signed_streams(n).values():
            errors, truth = [], stream.moment(problem.get("p", 2))
            for seed in range(SEEDS):
                sketch = kind.from_error(eps, DELTA, **problem, seed=seed, device="cpu")
                for batch in stream.batches:
                    sketch.update(*batch)
                errors.append(sketch.moment() / truth - 1)
            cells.append(_summary(errors, eps))
        name = f"{kind.__name__} {problem.get('generator', '')}".strip()
        keys = _power(n) + (f" of {_power(u)}" if (u := problem.get("universe", n)) != n else "")
        yield [name, problem.get("p", 2), keys, eps, _size(sketch.nbytes), *cells]


def _cascades() -> Iterator[list[object]]:
    eps = 0.3
    for p, q, shape, used in _CASCADES:
        cells = []
        for stream in signed_streams(used[0] * used[1]).values():
            rows = np.linalg.norm(stream.totals.reshape(used), q, axis=1)
            errors, truth = [], (rows**p).sum()
            for seed in range(SEEDS):
                sketch = gs.CascadedNorm.from_error(
                    eps, DELTA, p=p, q=q, shape=shape, seed=seed, device="cpu"
                )
                for keys, weights in stream.batches:
                    sketch.update(*np.divmod(keys, used[1]), weights)
                ratio = sketch.moment() / truth
                errors.append(ratio ** max(1, 1 / p) - 1)  # the harder of the moment and the norm
            cells.append(_summary(errors, eps))
        axes = (("rows", sketch.outer), ("columns", sketch.inner))
        sketched = " and ".join(name for name, axis in axes if axis != "exact")
        yield [p, q, " × ".join(map(_power, shape)), sketched, _size(sketch.nbytes), *cells]


def _tracking() -> Iterator[list[object]]:
    n, eps, random = 2**16, 0.2, np.random.default_rng(0)
    streams = {
        "distinct": np.arange(n),
        "Zipf": random.zipf(1.2, n),
        # One collision among ten equal keys is an error of eps. Each ten outweighs all before.
        "bursts": np.concatenate([np.arange(10 * 3**i) % 10 + 10 * i for i in range(8)]),
    }
    mode: Any
    for mode in ("weak", "strong"):
        cells = []
        for keys in streams.values():
            truth, errors = running_moment(keys), []
            for seed in range(SEEDS):
                tracker = gs.L2Tracker.from_error(
                    eps, DELTA, mode=mode, max_updates=n, seed=seed, device="cpu"
                )
                scale = truth if mode == "strong" else truth[-1]
                errors.append((np.abs(tracker.track(keys) - truth) / scale).max())
            cells.append(_summary(errors, eps))
        yield [mode, _size(tracker.nbytes), *cells]


def _sampling() -> Iterator[list[object]]:
    n, draws, eps = 2**16, 100, 0.1
    for p in (1, 1.5, 2):
        make = functools.partial(gs.LpSampler.from_error, eps, p=p, universe=n, n_samples=draws)
        for name, stream in signed_streams(n).items():
            drawn = []
            for seed in range(SEEDS):
                sampler = make(seed=seed, device="cpu")
                for batch in stream.batches:
                    sampler.update(*batch)
                drawn.append(sampler.sample())
            keys = np.concatenate(drawn)
            shares = np.abs(stream.totals) ** float(p) / stream.moment(p)
            failed, deleted = 1 - keys.size / (draws * SEEDS), np.sum(shares[keys] == 0)
            yield [
                p,
                name,
                _size(sampler.nbytes),
                _chi_square(keys, shares),
                f"{failed:.2%}",
                deleted,
            ]


def _chi_square(keys: Array, shares: Array) -> str:
    """The p-value, with the keys in order of share, in classes of at least 2% where that can be."""
    order = np.argsort(-shares, kind="stable")
    before = np.cumsum(shares[order]) - shares[order]
    classes = np.empty(shares.size, np.int64)
    classes[order] = np.unique(np.minimum(before * 50, 49).astype(int), return_inverse=True)[1]
    expected = np.bincount(classes, shares) * keys.size
    if expected.min() < 5:
        return "one key"
    return (
        f"{stats.chisquare(np.bincount(classes[keys], minlength=expected.size), expected)[1]:.2f}"
    )


def _growth() -> Iterator[list[object]]:
    kinds: list[Callable[..., Any]] = [gs.PrecisionSketch.from_error, gs.MaxStableSketch.from_error]
    for universe in (2**16, 2**20, 2**24, 2**28, 2**32):
        sizes = [kind(0.3, DELTA, p=3, universe=universe, device="numpy").nbytes for kind in kinds]
        yield [_power(universe), *(f"{_size(n)} ({n / (8 * universe):.1%})" for n in sizes)]


def run() -> None:
    names = list(signed_streams(4))
    how = f"failures / error of 9 in 10, at delta {DELTA:.0%}, {SEEDS} seeds"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*larger than the exact vector")
        table(f"Moments: {how}", ["Sketch", "p", "Keys", "eps", "KiB", *names], _moments())
        header = ["Universe", "PrecisionSketch", "MaxStableSketch"]
        table("KiB for F3 at eps 0.3, and the share of the vector's size", header, _growth())
        header = ["p", "q", "Shape", "Sketched", "KiB", *names]
        table(f"CascadedNorm at eps 0.3: {how}", header, _cascades())
        header = ["Mode", "KiB", "distinct", "Zipf", "bursts"]
        table(f"L2Tracker at eps 0.2, the worst time in the stream: {how}", header, _tracking())
        header = ["p", "Vector", "KiB", "χ² p-value", "Failed draws", "Deleted keys drawn"]
        table(f"LpSampler at eps 0.1: 100 draws from each of {SEEDS} seeds", header, _sampling())
