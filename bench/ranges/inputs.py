"""Drawn vectors and values, and drawn ways to feed them to a sketch."""

from __future__ import annotations

from typing import Any

import numpy as np

from bench.harness import Array
from bench.ranges.audit import Random, pick
from bench.vectors import Stream


def keys(random: Random, count: int, universe: int) -> Array:
    """Distinct and in order: a run at either end of the universe, evenly spaced, or scattered."""
    steps, stride = np.arange(count, dtype=np.uint64), min(universe // count, 2**63)
    scattered = steps * stride + random.integers(0, stride, count, dtype=np.uint64)
    return pick(random, steps, steps + np.uint64(universe - count), steps * stride, scattered)


def vector(random: Random, count: int, universe: int, *, lowest: int) -> tuple[Stream, str]:
    """Of up to `count` keys, and its name. `lowest` is as in `bench.vectors.vectors`."""
    count = max(1, min(int(count), universe))
    ranks = random.permutation(count) + 1
    shapes = {
        "flat": np.ones(count),
        "equal but one": np.where(ranks == 1, 1, 1000),
        "spike": np.where(ranks == 1, 3 * count, 1),
        "two levels": np.where(ranks <= count**0.5, count**0.5 // 1, 1),
        "Zipf": np.ceil(count / ranks**1.1),
        "halving": np.maximum(2.0 ** (24 - ranks), 1),
    }
    name = pick(random, "flat", "equal but one", *shapes)
    totals, words = shapes[name].astype(np.int64), keys(random, count, universe)
    totals *= random.choice([-1, 1], count) if lowest < 0 else 1
    if lowest > 0 or random.random() < 0.7:
        return Stream.of(words, totals), f"{count} keys, {name}"
    large = random.integers(1, 10**6, count)
    batches = [(words, totals + large), (words[::-1], -large[::-1])]
    return Stream(words, totals, batches), f"{count} keys, {name}, after deletions"


def values(random: Random, count: int, universe: int) -> tuple[Array, str]:
    """Integers below `universe` in some order, and their name."""
    spread = random.integers(0, universe, count)
    centres = random.integers(0, universe, pick(random, 1, 3, 85))
    shapes = {
        "uniform": spread,
        "clustered": np.minimum(random.choice(centres, count) + spread % 7, universe - 1),
        "two values": spread % 2 * (universe - 1),
        "Zipf": random.zipf(1.3, count) % universe,
    }
    name, order = pick(random, *shapes), pick(random, "shuffled", "rising", "falling")
    chosen = shapes[name] if order == "shuffled" else np.sort(shapes[name])
    return chosen[:: -1 if order == "falling" else 1], f"{count} values, {name}, {order}"


def feed(sketch: Any, route: str, pieces: int, *columns: Array) -> Any:
    """The sketch of the columns, taken as "batches", or as shards in a "chain" or a "tree"."""
    parts = zip(*(np.array_split(column, pieces) for column in columns), strict=True)
    if route == "batches":
        for part in parts:
            sketch.update(*part)
        return sketch
    pile = []
    for part in parts:
        pile.append(sketch.copy())
        pile[-1].update(*part)
    while route == "tree" and len(pile) > 1:
        pile = [*pile[2:], pile[0] + pile[1]]
    for shard in pile:
        sketch.merge(shard)
    return sketch


def route(random: Random) -> tuple[str, int]:
    return pick(random, "batches", "chain", "tree"), pick(random, 1, 2, 7, 150)
