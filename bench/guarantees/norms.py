"""The sketches of norms."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import CONFIDENCE, DELTA, Case, Promise, bound, fed, quarter
from bench.harness import Array
from bench.vectors import Stream, running_moment, vectors

N = 2**12


def verdicts(sketch: Any, truth: float, eps: float, delta: float) -> dict[Promise, Any]:
    lower, upper = sketch.moment_bounds(1 - delta)
    ratio = sketch.moment() / truth
    if isinstance(sketch, gs.CascadedNorm):  # its promise covers the norm too
        ratio **= max(1, 1 / sketch.p)
    return {
        Promise("`moment`"): abs(ratio - 1) > eps,
        bound("`moment_bounds`"): not lower <= truth <= upper,
    }


def _moment(eps: float, delta: float, sketch: Any, stream: Stream) -> dict[Promise, Any]:
    other = sketch.copy() if isinstance(sketch, gs.AMS) else None
    results = verdicts(fed(sketch, stream), stream.moment(getattr(sketch, "p", 2)), eps, delta)
    if other is not None:
        other.update(stream.keys[:64])
        error = abs(sketch.inner_product(other) - stream.totals[:64].sum())
        results[Promise("`inner_product`")] = error**2 > eps**2 * stream.moment(2) * 64
        limit = sketch.inner_product_bound(other, CONFIDENCE)
        results[bound("`inner_product_bound`")] = error > limit
    return results


def _moments() -> Iterator[Case]:
    def case(kind: Any, eps: float, inputs: Any, delta: float = DELTA, **problem: Any) -> Case:
        sketch = kind.from_error(eps, delta, **problem)
        shown = {**problem, "eps": eps}
        if "universe" in shown:
            shown["universe"] = f"2^{problem['universe'].bit_length() - 1}"
        name = ", ".join([kind.__name__, *(f"{key} {value}" for key, value in shown.items())])
        smaller = quarter(sketch, "rows" if kind is gs.StableSketch else "width")
        return Case(name, sketch, inputs, functools.partial(_moment, eps, delta), smaller, delta)

    spike = Stream.of(np.arange(N), np.where(np.arange(N) == N // 3, 100 * N, 1))
    anywhere, whole = ({**each, "built": spike} for each in (vectors(N // 4), vectors(N, N)))
    yield case(gs.AMS, 0.2, anywhere)
    for p in (0.5, 1, 1.5, 2):
        yield case(gs.StableSketch, 0.2, anywhere, p=p)
    for generator in ("kwise", "nisan"):
        yield case(gs.StableSketch, 0.2, anywhere, p=1, generator=generator)
    yield case(gs.MaxStableSketch, 0.3, whole, p=3, universe=N)
    for p in (1, 2, 4):
        yield case(gs.PrecisionSketch, 0.3, whole, p=p, universe=N)
    yield case(gs.PrecisionSketch, 0.3, {"multiples": vectors(N)["multiples"]}, p=1, universe=2**44)
    flat = {"flat": vectors(2**20, 2**20)["flat"]}
    for p, eps in ((1, 0.2), (1.5, 0.2), (3, 0.3)):
        yield case(gs.PrecisionSketch, eps, flat, 0.1, p=p, universe=2**20)


def _cascade(columns: int, sketch: gs.CascadedNorm, stream: Stream) -> dict[Promise, Any]:
    for keys, weights in stream.batches:
        sketch.update(*np.divmod(keys, columns), weights)
    rows = np.linalg.norm(stream.totals.reshape(-1, columns), sketch.q, axis=1)
    return verdicts(sketch, (rows**sketch.p).sum(), 0.4, DELTA)


def _cascades() -> Iterator[Case]:
    # p, q, the shape, and the columns in use
    for p, q, shape, columns in (
        (1, 2, (2**15, 4), 2),
        (0.5, 1, (2**16, 2), 1),
        (2, 1, (8, 2**40), N // 8),
        (1, 2.5, (2, 2**14), N // 2),
        (1, 2, (2**14, 2**40), 2),
    ):
        sketch: Any = gs.CascadedNorm.from_error(0.4, DELTA, p=p, q=q, shape=shape)
        inputs, smaller, sketched = vectors(N, N), {}, []
        if sketch.inner != "exact":
            smaller, sketched = {"inner": [sketch.inner[0] // 4, sketch.inner[1]]}, ["columns"]
        if sketch.outer != "exact":
            smaller, sketched = (
                {"outer": [sketch.outer[0] // 4, *sketch.outer[1:]]},
                ["rows", *sketched],
            )
        name = f"CascadedNorm of {' and '.join(sketched)}, p {p}, q {q}, eps 0.4"
        inputs = {"flat": inputs["flat"]} if len(sketched) == 2 else inputs
        yield Case(name, sketch, inputs, functools.partial(_cascade, columns), smaller)


def _tracking(mode: str, tracker: Any, given: tuple[Array, Array]) -> dict[Promise, Any]:
    keys, truth = given
    errors = np.abs(tracker.track(keys) - truth) / (truth if mode == "strong" else truth[-1])
    lower, upper = tracker.moment_bounds(CONFIDENCE)
    return {
        Promise("`track`, at all times"): errors.max() > 0.2,
        bound("`moment_bounds`"): not lower <= truth[-1] <= upper,
    }


def _trackers() -> Iterator[Case]:
    random = np.random.default_rng(0)
    streams = {
        name: random.permutation(np.repeat(each.keys, each.totals))[:N]
        for name, each in vectors(N, lowest=1).items()
    }
    # Built streams have as many pairs of keys as they can whose collision is an error beyond eps:
    # at the end, or at any time.
    built = {
        "weak": np.arange(N) % 9,
        "strong": np.repeat(np.arange(86), (1.085 ** np.arange(86)).astype(int)),
    }
    mode: Any
    for mode, hardest in built.items():
        inputs = {name: (k, running_moment(k)) for name, k in {**streams, "built": hardest}.items()}
        for kind in (gs.L2Tracker, gs.AMS):
            tracker = kind.from_error(0.2, DELTA, mode=mode, max_updates=4 * N - 1)
            name, judge = f"{kind.__name__}, {mode}, eps 0.2", functools.partial(_tracking, mode)
            yield Case(name, tracker, inputs, judge, quarter(tracker, "width"))


def _draws(sampler: gs.LpSampler, stream: Stream) -> dict[Promise, Any]:
    keys = fed(sampler, stream).sample()
    return {
        Promise("A draw succeeds"): 1 - keys.size / sampler.n_samples,
        Promise("No deleted key", certain=True): not stream.totals[keys].all(),
    }


def _lemma(lemma: gs.PrecisionSampling, stream: Stream) -> dict[Promise, Any]:
    """Every estimate errs as far as it may, and all the same way."""
    values = np.abs(stream.totals) / np.abs(stream.totals).sum() * 10
    values, precisions = np.minimum(values, 1), lemma.precisions(stream.keys)
    found = [lemma.reconstruct(values + side / precisions, precisions) for side in (-1, 1)]
    return {Promise("`reconstruct`"): np.abs(found - values.sum()).max() > 0.1 * values.sum() + 1}


def cases() -> Iterator[Case]:
    yield from (*_moments(), *_cascades(), *_trackers())
    # Every other key of the built input is deleted, and so can be drawn in error.
    inputs = {**vectors(N, N), "built": Stream.of(np.arange(N), np.arange(N) % 2)}
    for p in (1, 2):
        sampler = gs.LpSampler.from_error(0.1, DELTA, p=p, universe=N, n_samples=20)
        yield Case(
            f"LpSampler, p {p}, 20 draws", sampler, inputs, _draws, quarter(sampler, "width")
        )
    lemma = gs.PrecisionSampling.from_error(0.1, DELTA)
    yield Case("PrecisionSampling, eps 0.1", lemma, vectors(N), _lemma, None)
