"""The quantile sketches. eps is 0.02."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import CONFIDENCE, DELTA, Case, Promise, bound, quarter
from bench.harness import Array
from bench.ranks import SHARES, errors, largest_error, orders

EPS, N = 0.02, 20_000
_THIRD = SHARES.size // 3


def _feed(sketch: Any, values: Array) -> None:
    """The seed picks the cuts, and whether the pieces are batches or are shards to be merged."""
    random, empty = np.random.default_rng(sketch.seed), sketch.copy()
    cuts = np.sort(random.integers(0, values.size, random.choice([0, 3, 15])))
    if values.size < N:  # the smallest batches cause the most compactions
        cuts = np.arange(3, values.size, 3)
    for piece in np.split(values, cuts):
        if sketch.seed % 2 or values.size < N:
            sketch.update(piece)
        else:
            shard = empty.copy()
            shard.update(piece)
            sketch.merge(shard)


def _ranks(sketch: Any, values: Array) -> dict[Promise, Any]:
    _feed(sketch, values)
    found, limit = errors(sketch, np.sort(values)) - 1e-12, sketch.rank_error(CONFIDENCE)
    within = Promise("`rank_error` ≤ eps", certain=True)
    if not isinstance(sketch, gs.KLL):
        return {
            within: limit > EPS,
            bound("Every answer is within it", certain=True): found.max() > limit,
        }
    return {
        Promise("`rank`"): found[SHARES.size + _THIRD] > EPS,
        Promise("`quantile`"): found[_THIRD] > EPS,
        within._replace(sized=False): limit > EPS,
        bound("`rank_error`"): max(found[_THIRD], found[SHARES.size + _THIRD]) > limit,
    }


def _all_ranks(sketch: gs.KLL, values: Array) -> dict[Promise, Any]:
    _feed(sketch, values)
    error = largest_error(sketch, np.sort(values)) - 1e-12
    return {
        Promise("Every `rank`"): error > EPS,
        bound("`rank_error`"): error > sketch.rank_error(CONFIDENCE, all_quantiles=True),
    }


def cases() -> Iterator[Case]:
    # Errors rise and fall as the count doubles, so the inputs have different lengths.
    inputs = {
        "sequential": orders(N)["sorted"],
        "multiples": orders(N * 8 // 7)["reversed"] << 32,
        "flat": orders(N * 9 // 7)["shuffled"],
        "Zipf": orders(N * 3 // 2)["duplicates"],
        "built": orders(2286)["shuffled"],  # just after the top level of KLL is compacted
    }
    kll = gs.KLL.from_error(EPS, DELTA)
    yield Case("KLL", kll, inputs, _ranks, quarter(kll, "k"))
    kll = gs.KLL.from_error(EPS, DELTA, all_quantiles=True)
    yield Case("KLL, all quantiles", kll, inputs, _all_ranks, quarter(kll, "k"))
    yield Case("MRL", gs.MRL.from_error(EPS, max_items=2 * N), inputs, _ranks, {"eps": 4 * EPS})
    inputs = {**inputs, "multiples": orders(N)["reversed"] * 2, "built": orders(2 * N)["zigzag"]}
    yield Case(
        "QDigest", gs.QDigest.from_error(EPS, universe=2 * N), inputs, _ranks, {"eps": 4 * EPS}
    )
