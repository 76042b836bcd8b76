"""The inputs of the self-test."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import PRIME, Array, Backend, HostArray, Keys, RowHashes

SMALL = 1500
COUNTER_TYPES = (np.int64, np.float32, np.float64)


class Rounded(NamedTuple):
    """A result that need only agree to rounding."""

    values: HostArray


class Trial:
    """One backend, and a stream of inputs that is the same for every backend.

    Float inputs are small multiples of 1/4, so that their sums are exact in any order.
    """

    def __init__(self, backend: Backend, large: int) -> None:
        self.backend = backend
        self.large = large
        self.random = np.random.default_rng(0)

    def words(self, count: int, below: int = 2**64) -> HostArray:
        return self.random.integers(0, below, count, dtype=np.uint64)

    def keys(self, count: int, *, gaps: bool = False) -> Keys:
        """Random keys: half are uniform over 64 bits, and half are heavily skewed."""
        skewed = self.random.zipf(1.5, count).astype(np.uint64)
        values = np.where(self.random.random(count) < 0.5, skewed, self.words(count))
        present = self.backend.upload(self.random.random(count) < 0.9) if gaps else None
        return Keys(self.backend.upload(values), present)

    def narrow_keys(self, count: int) -> Keys:
        return Keys(self.backend.upload(self.words(count).astype(np.int32)))

    def any_numbers(self, count: int, dtype: Any) -> Keys:
        """Keys of any type, left as they are if the backend reads them so. Floats have a NaN."""
        backend, values = self.backend, self.random.integers(-2000, 2000, count)
        if np.dtype(dtype).kind == "f":
            values = np.append(values[1:] / 2, np.nan)
        array = backend.upload(values.astype(dtype))
        if backend.reads_any_numbers:
            return Keys(array)
        is_float = array.dtype.kind == "f"
        return backend.encode_floats(array) if is_float else Keys(backend.widen_integers(array))

    def numbers(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        whole = self.random.integers(-40, 40, shape)
        return self.backend.upload((whole if dtype is np.int64 else whole / 4).astype(dtype))

    def hashes(self, table: Array, signed: bool, terms: int = 4) -> RowHashes:
        shape = table.shape[0], terms if signed else 3
        words = self.words(math.prod(shape) + 1, PRIME if signed else 2**64)
        return RowHashes(signed, self.backend.upload(words[1:].reshape(shape)), words[0])

    def host(self, array: Array) -> HostArray:
        return self.backend.download(array)

    def host_keys(self, keys: Keys) -> HostArray:
        values = self.host(keys.values)
        return values if keys.present is None else np.where(self.host(keys.present), values, 1)
