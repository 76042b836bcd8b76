"""Main memory, as both host backends see it."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, DType, HostArray, Keys, runs

STEP = 2**16
"""How many keys a NumPy kernel takes at a time, so that its temporaries stay in the cache."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _installed_memory() -> int | None:
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError), open(path) as file:
            limits.append(int(file.read()))
    return min(limits, default=None)


class HostMemory(Backend):
    on_host = True

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def capacity(self) -> int | None:
        return _installed_memory()

    def adopt(self, source: object) -> None:
        return None

    def empty(self, shape: tuple[int, ...], dtype: Any) -> HostArray:
        return np.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> HostArray:
        return np.zeros(shape, dtype)

    def upload(self, array: HostArray) -> HostArray:
        return packed(array)

    def download(self, array: HostArray) -> HostArray:
        return array

    def flat(self, array: HostArray, start: int, stop: int) -> HostArray:
        if array.ndim == 1 or array.flags.c_contiguous:
            return packed(array.reshape(-1)[start:stop])
        return packed(array.flat[start:stop])

    def assign(self, target: HostArray, source: HostArray) -> None:
        target[...] = source

    def overlap(self, first: HostArray, second: HostArray) -> bool:
        return np.shares_memory(first, second)

    def count_present(self, present: HostArray) -> int:
        return int(np.count_nonzero(present))

    def cast(self, array: HostArray, dtype: DType) -> HostArray:
        strides = array.strides
        has_unit_stride = array.itemsize in strides and min(strides) > 0
        if array.dtype == dtype and array.flags.aligned and has_unit_stride:
            return array
        with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for infinities
            return array.astype(dtype)


def is_packed(array: HostArray) -> bool:
    """Whether compiled code can read the array as it is."""
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype.isnative


def packed(array: HostArray) -> HostArray:
    """The array itself if it is packed, or else a packed copy."""
    return array if is_packed(array) else array.astype(array.dtype.newbyteorder("="), order="C")


def present_words(keys: Keys) -> Iterator[HostArray]:
    """The keys that are not missing, as uint64, up to `STEP` at a time."""
    for part in runs(keys.values.size, STEP):
        values, present = keys.cut(part)
        yield (values if present is None else values[present]).astype(np.uint64, copy=False)
