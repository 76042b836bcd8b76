"""`HeavyHitter`, and the search for the largest estimates that several sketches share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import INT64_MAX, Array, Backend, DType, Keys, Number
from gpusketch.core.inputs.column import Column


class HeavyHitter(NamedTuple):
    """A key, the estimate of its total weight, and bounds on the true total.

    Attributes
    ----------
    key : object
        The key.
    estimate : int or float
        Its estimated total.
    lower, upper : int or float
        Bounds on its true total, at the confidence of the method that returned it.
    """

    key: Any
    estimate: Number
    lower: Number
    upper: Number


def largest_estimates(
    k: int,
    candidates: Column,
    backend: Backend,
    dtype: DType,
    estimate: Callable[[Keys, Array], None],
    floor: float = 0,
) -> list[tuple[Any, Number]]:
    """Up to `k` distinct (candidate, estimate) pairs, by falling magnitude, all above `floor`.

    Only estimates that beat the k-th best so far leave the device. Chunks double in length, so
    about k of each do, unless the candidates come in rising order.
    """
    positions, values, words = np.empty(0, np.uint64), np.empty(0, dtype), np.empty(0, np.uint64)
    if dtype.kind == "i":
        floor = min(math.floor(floor), INT64_MAX)
    start, longest = 0, candidates.converted_rows(backend)
    while start < candidates.size:
        stop = min(start + min(max(start, 2 * k, 1024), longest), candidates.size)
        keys = candidates.keys(backend, start, stop)
        estimates = backend.empty((stop - start,), dtype)
        estimate(keys, estimates)
        threshold = abs(values[-1].item()) if values.size == k else floor
        places, new_values, new_words = backend.screen(estimates, keys.values, threshold)
        if places.size:
            positions = np.concatenate([positions, places.astype(np.uint64) + start])
            values = np.concatenate([values, new_values])
            words = np.concatenate([words, new_words])
            first = np.unique(words, return_index=True)[1]
            best = first[np.lexsort((positions[first], -np.abs(values[first])))[:k]]
            positions, values, words = positions[best], values[best], words[best]
        start = stop
    return list(zip(candidates.items(positions.tolist()), values.tolist(), strict=True))


def warn_of_wrong_keys(
    least: float,
    rounding: float,
    rate: float,
    candidates: int,
    delta: float,
    remedy: str,
    *,
    stacklevel: int,
) -> None:
    """Warn if the `least` estimate of a list could belong to a key whose total is zero.

    `rate` is the probability that collisions give such a key so large an estimate.
    """
    if least <= rounding:
        cause = f"the last estimate, {least:g}, is within the counters' rounding, {rounding:.2g}"
    elif rate * candidates > delta:
        cause = (
            f"the sketch is too shallow for {candidates:,} candidates. Collisions alone would give "
            f"about {rate * candidates:.2g} of them an estimate as large as the last, {least:g}. "
            f"Ask for fewer keys, or size the sketch with {remedy}"
        )
    else:
        return
    warnings.warn(f"some of these keys can be wrong: {cause}", UserWarning, stacklevel=stacklevel)
