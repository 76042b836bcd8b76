"""Launches scatter.cu, tally.cu, gather.cu and combine.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import (
    Launcher,
    Shape,
    c_type,
    hash_arguments,
    key_arguments,
    weight_arguments,
)
from gpusketch.backends.interface import (
    Array,
    HostArray,
    Keys,
    Number,
    Reduction,
    RowHashes,
    reduction_ranks,
)


def _variant(table: Array, hashes: RowHashes) -> str:
    return f"{'polynomial' if hashes.signed else 'pairwise'}_{c_type(table.dtype)}"


def _leading_arguments(table: Array, hashes: RowHashes, keys: Keys) -> tuple[Any, ...]:
    return table, *hash_arguments(hashes, *table.shape), *keys, np.int64(keys.values.size)


class TableKernels(Launcher):
    def scatter_add(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        n, (depth, width) = keys.values.size, table.shape
        scalar = np.int64 if table.dtype.kind == "i" else np.float64
        if isinstance(weights, int | float):
            if shape := self._private_shape(n, -(-depth // 2), width, 4):  # two rows share a word
                self._tally(table, hashes, keys, scalar(weights), shape)
                return
        elif shape := self._private_shape(n, depth, width, 4 if scalar is np.int64 else 8):
            arguments = (
                *_leading_arguments(table, hashes, keys),
                np.uint32(-(-depth // shape.groups)),
            )
            self._launch(
                "scatter", f"scatter_weighted_{_variant(table, hashes)}", shape, *arguments, weights
            )
            return
        for some in self._widened(keys):
            shape, slots = self._hot_key_shape(some.values.size)
            arguments = *_leading_arguments(table, hashes, some), *weight_arguments(weights, scalar)
            self._launch(
                "scatter", f"scatter_global_{_variant(table, hashes)}", shape, *arguments, slots
            )

    def _tally(
        self, table: Array, hashes: RowHashes, keys: Keys, weight: Any, shape: Shape
    ) -> None:
        (depth, width), (variant, source) = table.shape, key_arguments(keys)
        family = {3: "pairwise", 4: "cubic", 8: "polynomial"}[hashes.words.shape[1]]
        group = np.uint32(2 * -(-depth // (2 * shape.groups)))
        arguments = table, *hash_arguments(hashes, depth, width), *source, group, weight
        self._launch("tally", f"tally_{family}_{variant}_{c_type(table.dtype)}", shape, *arguments)

    def add_at(self, counters: Array, keys: Keys, weights: Array | Number) -> None:
        n, scalar = keys.values.size, np.int64 if counters.dtype.kind == "i" else np.float64
        shape, slots = self._hot_key_shape(n)
        arguments = counters, *keys, np.int64(n), *weight_arguments(weights, scalar), slots
        self._launch("scatter", f"add_at_{c_type(counters.dtype)}", shape, *arguments)

    def read_at(self, counters: Array, keys: Keys, out: Array) -> None:
        arguments = counters, *keys, np.int64(out.size), out
        self._launch("gather", f"read_at_{c_type(out.dtype)}", self._shape(out.size), *arguments)

    def gather(
        self, table: Array, hashes: RowHashes, keys: Keys, reduction: Reduction, out: Array
    ) -> None:
        low, high = reduction_ranks(reduction, table.shape[0])
        shape = self._column_shape(out.size, (high + 1) * table.dtype.itemsize)
        arguments = *_leading_arguments(table, hashes, keys), np.uint32(low), np.uint32(high), out
        self._launch("gather", f"gather_{_variant(table, hashes)}", shape, *arguments)

    def screen(
        self, values: Array, keys: Array, threshold: Number
    ) -> tuple[HostArray, HostArray, HostArray]:
        positions, found_values, found_keys = map(
            self.download, self._screen_on_device(values, keys, threshold)
        )
        order = np.argsort(positions)
        return positions[order].astype(np.intp), found_values[order], found_keys[order]

    def combine(self, keys: Keys, weights: Array | Number) -> tuple[Array, Array]:
        n, dtype = keys.values.size, np.dtype(getattr(weights, "dtype", type(weights)))
        bits = (n - 1).bit_length() + 1
        shape, slots = self._hot_key_shape(n)
        owners, totals = self.zeros((2**bits,), np.uint32), self.zeros((n,), dtype)
        batch = *keys, np.int64(n), *weight_arguments(weights, dtype.type)
        kernel = f"combine_{c_type(dtype)}"
        self._launch("combine", kernel, shape, *batch, slots, owners, np.uint32(bits), totals)
        _, totals, distinct = self._screen_on_device(totals, keys.values, 0)
        return distinct, totals

    def first_positions(self, keys: Keys, wanted: HostArray) -> HostArray:
        n, out = keys.values.size, self.zeros(wanted.shape, np.uint64)
        arguments = *keys, np.int64(n), self.upload(wanted), np.int64(wanted.size), out
        self._launch("combine", "first_positions", self._shape(n), *arguments)
        return n - self.download(out).view(np.int64)

    def _screen_on_device(self, values: Array, keys: Array, threshold: Number) -> list[Array]:
        """Like `screen`, but on the device and in no fixed order."""
        n, dtype = values.size, values.dtype
        count = self.zeros((1,), np.uint32)
        kept = [self.empty((n,), kind) for kind in (np.uint32, dtype, np.uint64)]
        arguments = values, keys, np.int64(n), dtype.type(threshold), count, *kept
        self._launch("gather", f"screen_{c_type(dtype)}", self._shape(n), *arguments)
        found = int(self.download(count)[0])
        return [array[:found] for array in kept]
