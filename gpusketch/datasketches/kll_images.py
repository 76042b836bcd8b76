"""Reads and writes KLL images."""

from __future__ import annotations

import functools
import math
import struct
import warnings
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, DType, HostArray
from gpusketch.core import checks
from gpusketch.datasketches import images
from gpusketch.quantiles.kll import KLL, rank_errors

_EMPTY, _SORTED, _SINGLE = 1, 2, 4  # flags
_MIN_K, _MAX_K, _MAX_LEVELS = 8, 2**16 - 1, 61
_HEADER = struct.Struct("<BBBBHBx")
"""The preamble's length in 4-byte words, the version, the family, the flags, k, and the least
capacity of a level."""
_EXTENSION = struct.Struct("<QHBx")
"""What follows for two items or more: the count, `error_k`, and the number of levels."""
_SCALE, _POWER, _DELTA = 2.296, 0.9723, 0.01
"""A reader claims a rank error of _SCALE / error_k^_POWER, with probability 1 − _DELTA.

DataSketches' name for `error_k` is minK.
"""
TYPES = ("float32", "float64", "int64")


def _scaled_capacity(k: int, depth: int) -> int:
    """k·(2/3)^depth, rounded as DataSketches rounds it."""
    if depth > 30:
        return _scaled_capacity(_scaled_capacity(k, depth // 2), depth - depth // 2)
    return (2 * k * 2**depth // 3**depth + 1) >> 1


@functools.lru_cache(maxsize=256)
def _capacities(k: int, levels: int) -> list[int]:
    """Each level's capacity. They must match a reader's, which finds the items' end from them."""
    return [max(_MIN_K, _scaled_capacity(k, depth)) for depth in reversed(range(levels))]


def _item_type(sketch: KLL, dtype: Any) -> DType:
    if sketch.dtype.kind in "Mm":
        raise TypeError(
            f"an image holds numbers, and this KLL holds {sketch.dtype}. Sketch the times as "
            "integers instead"
        )
    kind = sketch.dtype if dtype is None else checks.number_type(dtype, TYPES)
    if kind.kind == "i" and sketch.dtype.kind != "i":
        raise ValueError("only a KLL with dtype=np.int64 can be written as longs")
    return kind


def write(sketch: KLL, dtype: Any) -> bytes:
    """The image of a sketch, with items of `dtype`, or if that is None, of the sketch's type."""
    kind, stack, k = _item_type(sketch, dtype), sketch._summary.copy(), min(sketch.k, _MAX_K)
    with np.errstate(over="ignore"):
        extremes = stack.extremes.astype(kind)
    if (np.isinf(extremes) != np.isinf(stack.extremes)).any():
        raise ValueError("a value is too large for float32")
    if stack.count < 2:
        flags = _SINGLE | _SORTED if stack.count else _EMPTY
        header = _HEADER.pack(2, 1 + stack.count, images.KLL, flags, k, _MIN_K)
        return header + extremes[:1].tobytes()
    # Compact the copy until it fits the capacities that a reader will assume.
    while not stack.levels[-1].size:
        stack.levels.pop()
    while sum(sizes := list(map(len, stack.levels))) > sum(room := _capacities(k, len(sizes))):
        stack.compact(next(level for level, size in enumerate(sizes) if size >= room[level]))
    # Lower `error_k` until the error that a reader claims covers the true one.
    error = rank_errors(math.sqrt(stack.variance) / stack.count, _DELTA, False)
    error_k = min(k, int((_SCALE / error) ** (1 / _POWER) + 1e-6)) if error else k
    if error_k < _MIN_K or len(sizes) > _MAX_LEVELS:
        raise ValueError(f"an image cannot state a rank error as large as this KLL's, {error:.0%}")
    offsets = sum(room) - sum(sizes) + np.cumsum([0, *sizes[:-1]])
    header = _HEADER.pack(5, 1, images.KLL, _SORTED, k, _MIN_K)
    header += _EXTENSION.pack(stack.count, error_k, len(sizes))
    values = np.concatenate([stack.extremes, *stack.levels])
    items = values.astype(kind)
    if kind != stack.dtype and np.unique(items).size < np.unique(values).size:
        message = (
            f"distinct values become equal as {kind}, so ranks err by more than the image says"
        )
        warnings.warn(message, stacklevel=3)
    return header + offsets.astype("<u4").tobytes() + items.tobytes()


class _Levels(NamedTuple):
    """What an image's header says about its items."""

    total: int
    """The number of values that the sketch has seen."""
    error_k: int
    sizes: list[int]
    start: int
    """The byte at which the values begin."""


def _read_levels(image: images.Images, data: HostArray, k: int) -> _Levels:
    """Check and read the rest of the header of an image of two items or more."""
    offsets_start = _HEADER.size + _EXTENSION.size
    image.require(data.size >= offsets_start, images.CUT_SHORT)
    count, error_k, levels = _EXTENSION.unpack_from(data.data, _HEADER.size)
    in_range = 1 <= levels <= _MAX_LEVELS and _MIN_K <= error_k <= k
    image.require(in_range, "its header is out of range")
    start = offsets_start + 4 * levels
    image.require(data.size >= start, images.CUT_SHORT)
    offsets = data[offsets_start:start].view("<u4").tolist()
    sizes = np.diff([*offsets, sum(_capacities(k, levels))]).tolist()
    weight = sum(size << level for level, size in enumerate(sizes))
    adds_up = min(sizes) >= 0 and 0 < weight == count <= INT64_MAX
    image.require(adds_up, "its levels do not add up")
    return _Levels(count, error_k, sizes, start)


def read(image: images.Images, dtype: Any, seed: int, device: Device) -> KLL:
    """Check and read a single image, whose items are of `dtype`."""
    if dtype is None:
        raise ValueError(
            "a KLL image does not say what it holds. Give its dtype: float32, float64 or int64"
        )
    kind, data = checks.number_type(dtype, TYPES), image.data[image.starts[0] :][: image.sizes[0]]
    preamble, version, _, flags, k, least_capacity = _HEADER.unpack_from(data.data)
    form = (2, 1) if flags & _EMPTY else (2, 2) if flags & _SINGLE else (5, 1)
    is_known = (preamble, version) == form and least_capacity == _MIN_K <= k
    image.require(is_known, "its header is unknown")
    sketch = KLL(k, dtype=np.int64 if kind.kind == "i" else np.float64, seed=seed, device=device)
    has_levels = preamble == 5  # and then the two extremes come before the items
    if has_levels:
        count, error_k, sizes, start = _read_levels(image, data, k)
    else:
        count = 0 if flags & _EMPTY else 1
        error_k, sizes, start = k, [count], _HEADER.size
    length = start + kind.itemsize * (sum(sizes) + 2 * has_levels)
    image.require(data.size == length, f"{images.WRONG_LENGTH}, for items of {kind}")
    if not count:
        return sketch
    with np.errstate(invalid="ignore"):  # signalling NaNs
        values = data[start:].view(kind).astype(sketch.dtype) + 0  # the sum turns -0.0 into 0.0
    ends, items = (values[:2], values[2:]) if has_levels else (values[[0, 0]], values)
    are_inside = (ends[0] <= items) & (items <= ends[1])
    image.require(are_inside.all(), "a value is beyond its extremes")
    stack = sketch._empty()
    stack.levels, stack.extremes = np.split(items, np.cumsum(sizes))[:-1], ends
    stack.levels[0] = np.sort(stack.levels[0])
    are_sorted = all((level[1:] >= level[:-1]).all() for level in stack.levels)
    image.require(are_sorted, "a level is out of order")
    if len(sizes) > 1:  # it has compacted, so it takes on the error that the image claims
        stack.variance = (count * _SCALE / error_k**_POWER / rank_errors(1, _DELTA, False)) ** 2
    stack.mix_into_salt(data.tobytes())
    sketch._keep(stack)
    return sketch
