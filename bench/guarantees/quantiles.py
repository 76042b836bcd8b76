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


def _weights(values: Array) -> Array:
    """From 1 to 2^12, with a heavy tail."""
    return 4096 // (1 + values * 2654435761 % 4096)


def _weighted(sketch: gs.KLL, values: Array) -> dict[Promise, Any]:
    for piece in np.array_split(values, 1 + sketch.seed % 7):
        sketch.update(piece, _weights(piece))
    point = np.sort(values)[values.size // 3]
    error = abs(sketch.rank(point) - np.average(values <= point, weights=_weights(values))) - 1e-12
    return {
        Promise("`rank`"): error > EPS,
        Promise("`rank_error` ≤ eps", False, True): sketch.rank_error(CONFIDENCE) > EPS,
        bound("`rank_error`"): error > sketch.rank_error(CONFIDENCE),
    }


def _shares_of_values(sketch: gs.DDSketch, values: Array) -> dict[Promise, Any]:
    _feed(sketch, values)
    ordered = np.sort(values)
    is_off = np.abs(sketch.select(np.arange(1, values.size + 1)) - ordered) > EPS * np.abs(ordered)
    return {Promise("Every `quantile`, as a share of its value", certain=True): is_off.any()}


def _by_group(template: gs.KLL, values: Array) -> dict[Promise, Any]:
    """Three groups, in shards that are merged or in batches with a query after each."""
    by, groups = gs.GroupBy(template), np.arange(values.size) % 7 // 3
    for batch in zip(*(np.array_split(each, 8) for each in (groups, values)), strict=True):
        shard = gs.GroupBy(template) if template.seed % 2 else by
        shard.update(*batch)
        limits = (by if shard is by else by.__iadd__(shard)).rank_error(CONFIDENCE)
    point = np.sort(values)[values.size // 3]
    errors = np.abs(by.rank(point) - [np.mean(values[groups == g] <= point) for g in by]) - 1e-12
    return {
        Promise("A group's `rank`"): np.mean(errors > EPS),
        Promise("`rank_error` ≤ eps", False, True): limits.max() > EPS,
        bound("`rank_error`"): np.mean(errors > limits),
    }


def _bytes_of_a_group(template: gs.KLL) -> int:
    return gs.by_column(template, {"values": orders(N)["shuffled"]}).nbytes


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
    yield Case("KLL, weights", kll, inputs, _weighted, quarter(kll, "k"))
    yield Case("GroupBy of KLL", kll, inputs, _by_group, None, nbytes=_bytes_of_a_group(kll))
    smaller = {"relative_error": 4 * EPS}
    yield Case("DDSketch", gs.DDSketch.from_error(EPS), inputs, _shares_of_values, smaller)
    kll = gs.KLL.from_error(EPS, DELTA, all_quantiles=True)
    yield Case("KLL, all quantiles", kll, inputs, _all_ranks, quarter(kll, "k"))
    yield Case("MRL", gs.MRL.from_error(EPS, max_items=2 * N), inputs, _ranks, {"eps": 4 * EPS})
    inputs = {**inputs, "multiples": orders(N)["reversed"] * 2, "built": orders(2 * N)["zigzag"]}
    yield Case(
        "QDigest", gs.QDigest.from_error(EPS, universe=2 * N), inputs, _ranks, {"eps": 4 * EPS}
    )
