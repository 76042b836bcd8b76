"""KLL's images."""

from __future__ import annotations

import functools
import math
import struct
import warnings
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, DType
from gpusketch.core import checks
from gpusketch.datasketches import images
from gpusketch.quantiles.kll import KLL, rank_errors

_EMPTY, _SORTED, _SINGLE = 1, 2, 4
_LEAST_K, _MOST_K, _MOST_LEVELS = 8, 2**16 - 1, 61
_SHORT, _LONG = struct.Struct("<BBBBHBx"), struct.Struct("<QHBx")
_SCALE, _POWER, _DELTA = 2.296, 0.9723, 0.01
"""A reader claims a rank error of _SCALE / minK^_POWER, but for _DELTA."""
TYPES = ("float32", "float64", "int64")


def _scaled(k: int, depth: int) -> int:
    if depth > 30:
        return _scaled(_scaled(k, depth // 2), depth - depth // 2)
    return (2 * k * 2**depth // 3**depth + 1) >> 1


@functools.lru_cache(maxsize=256)
def _capacities(k: int, levels: int) -> list[int]:
    """A reader works out where the items end from these, so they must be exactly its own."""
    return [max(_LEAST_K, _scaled(k, depth)) for depth in reversed(range(levels))]


def _item_type(sketch: KLL, dtype: Any) -> DType:
    if sketch.dtype.kind in "Mm":
        raise TypeError(
            f"an image holds numbers, and this KLL holds {sketch.dtype}. Sketch their ticks"
        )
    kind = sketch.dtype if dtype is None else checks.number_type(dtype, TYPES)
    if kind.kind == "i" and sketch.dtype.kind != "i":
        raise ValueError("only a KLL with dtype=np.int64 can be written as longs")
    return kind


def written(sketch: KLL, dtype: Any) -> bytes:
    kind, stack, k = _item_type(sketch, dtype), sketch._summary.copy(), min(sketch.k, _MOST_K)
    with np.errstate(over="ignore"):
        extremes = stack.extremes.astype(kind)
    if (np.isinf(extremes) != np.isinf(stack.extremes)).any():
        raise ValueError("a value is too large for float32")
    if stack.count < 2:
        flags = _SINGLE | _SORTED if stack.count else _EMPTY
        return (
            _SHORT.pack(2, 1 + stack.count, images.KLL, flags, k, _LEAST_K) + extremes[:1].tobytes()
        )
    while not stack.levels[-1].size:
        stack.levels.pop()
    while sum(sizes := list(map(len, stack.levels))) > sum(room := _capacities(k, len(sizes))):
        stack.compact(next(level for level, size in enumerate(sizes) if size >= room[level]))
    error = rank_errors(math.sqrt(stack.variance) / stack.count, _DELTA, False)
    least_k = min(k, int((_SCALE / error) ** (1 / _POWER) + 1e-6)) if error else k
    if least_k < _LEAST_K or len(sizes) > _MOST_LEVELS:
        raise ValueError(f"an image cannot state a rank error as large as this KLL's, {error:.0%}")
    offsets = sum(room) - sum(sizes) + np.cumsum([0, *sizes[:-1]])
    header = _SHORT.pack(5, 1, images.KLL, _SORTED, k, _LEAST_K) + _LONG.pack(
        stack.count, least_k, len(sizes)
    )
    items = np.concatenate([stack.extremes, *stack.levels]).astype(kind)
    if (
        kind != stack.dtype
        and np.unique(items).size < np.unique(np.concatenate([stack.extremes, *stack.levels])).size
    ):
        message = (
            f"distinct values become equal as {kind}, so ranks err by more than the image says"
        )
        warnings.warn(message, stacklevel=3)
    return header + offsets.astype("<u4").tobytes() + items.tobytes()


def read(image: images.Images, dtype: Any, seed: int, device: Device) -> KLL:
    """Of a single image."""
    if dtype is None:
        raise ValueError(
            "a KLL image does not say what it holds. Give its dtype: float32, float64 or int64"
        )
    kind, data = checks.number_type(dtype, TYPES), image.data[image.starts[0] :][: image.sizes[0]]
    preamble, version, _, flags, k, width = _SHORT.unpack_from(data.data)
    form = (2, 1) if flags & _EMPTY else (2, 2) if flags & _SINGLE else (5, 1)
    image.require((preamble, version) == form and width == _LEAST_K <= k, "its header is unknown")
    sketch = KLL(k, dtype=np.int64 if kind.kind == "i" else np.float64, seed=seed, device=device)
    count, least_k, start, sizes = (
        int(not flags & _EMPTY),
        k,
        _SHORT.size,
        [int(not flags & _EMPTY)],
    )
    if preamble == 5:
        image.require(data.size >= 20, "it is cut short")
        count, least_k, levels = _LONG.unpack_from(data.data, start)
        image.require(
            1 <= levels <= _MOST_LEVELS and _LEAST_K <= least_k <= k, "its header is out of range"
        )
        image.require(data.size >= (start := 20 + 4 * levels), "it is cut short")
        sizes = np.diff(
            [*data[20:start].view("<u4").tolist(), sum(_capacities(k, levels))]
        ).tolist()
        weight = sum(size << level for level, size in enumerate(sizes))
        image.require(
            min(sizes) >= 0 and 0 < weight == count <= INT64_MAX, "its levels do not add up"
        )
    expected = start + kind.itemsize * (sum(sizes) + 2 * (preamble == 5))
    image.require(
        data.size == expected, f"its length does not match its header, for items of {kind}"
    )
    if not count:
        return sketch
    with np.errstate(invalid="ignore"):  # signalling NaNs
        values = data[start:].view(kind).astype(sketch.dtype) + 0
    ends, items = (values[:2], values[2:]) if preamble == 5 else (values[[0, 0]], values)
    image.require(
        (ends[0] <= items) & (items <= ends[1]),
        "a value is beyond its extremes",
        np.zeros(items.size, int),
    )
    stack = sketch._empty()
    stack.levels, stack.extremes = np.split(items, np.cumsum(sizes))[:-1], ends
    stack.levels[0] = np.sort(stack.levels[0])
    image.require(
        all((each[1:] >= each[:-1]).all() for each in stack.levels), "a level is out of order"
    )
    if len(sizes) > 1:
        stack.variance = (count * _SCALE / least_k**_POWER / rank_errors(1, _DELTA, False)) ** 2
    stack.stir(data.tobytes())
    sketch._keep(stack)
    return sketch
