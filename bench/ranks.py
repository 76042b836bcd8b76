"""Streams that are hard for quantile sketches, and the errors that they cause."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bench.harness import Array

SHARES = np.linspace(0, 1, 201)


def orders(n: int) -> dict[str, Array]:
    """Integers below n."""
    random, values = np.random.default_rng(0), np.arange(n)
    return {
        "shuffled": random.permutation(n),
        "sorted": values,
        "reversed": values[::-1],
        "zigzag": np.where(values % 2, values, n - 1 - values),
        "duplicates": random.zipf(1.5, n) % n,
    }


def quantile_errors(ordered: Array, found: Array, shares: Array = SHARES) -> Array:
    """How far each share is from the ranks that the value found for it holds."""
    below, through = (
        np.searchsorted(ordered, found, side) / ordered.size for side in ("left", "right")
    )
    return np.maximum(np.maximum(below - shares, shares - through), 0)


def errors(sketch: Any, ordered: Array) -> Array:
    """Of a sketch's quantiles, and then of its ranks."""
    points = ordered[(SHARES * (ordered.size - 1)).astype(int)]
    ranks = np.abs(sketch.rank(points) - np.searchsorted(ordered, points, "right") / ordered.size)
    return np.append(quantile_errors(ordered, sketch.quantile(SHARES)), ranks)


def largest_error(sketch: Any, ordered: Array) -> float:
    """Of the rank of any integer at all, for a stream of integers."""
    points = np.unique(ordered)
    points = np.append(points, points - 1)
    truth = np.searchsorted(ordered, points, "right") / ordered.size
    return np.abs(sketch.rank(points) - truth).max()


def _one_batch(make: Callable[[], Any], values: Array) -> Any:
    sketch = make()
    sketch.update(values)
    return sketch


def _batches(make: Callable[[], Any], values: Array) -> Any:
    sketch = make()
    for batch in np.array_split(values, 97):
        sketch.update(batch)
    return sketch


def _chain(make: Callable[[], Any], values: Array) -> Any:
    return sum(_one_batch(make, shard) for shard in np.array_split(values, 37))


def _tree(make: Callable[[], Any], values: Array) -> Any:
    """Of shards with uneven sizes."""
    cuts = np.sort(np.random.default_rng(0).integers(0, values.size, 63))
    pile = [_one_batch(make, shard) for shard in np.split(values, cuts)]
    while len(pile) > 1:
        pile = [*pile[2:], pile[0] + pile[1]]
    return pile[0]


ROUTES = {
    "one batch": _one_batch,
    "97 batches": _batches,
    "37 shards in turn": _chain,
    "a tree of 64": _tree,
}
