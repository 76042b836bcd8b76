"""Launches scatter.cu and gather.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type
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
    return f"{'fourwise' if hashes.signed else 'pairwise'}_{c_type(table.dtype)}"


def _leading_arguments(table: Array, hashes: RowHashes, keys: Keys) -> tuple[Any, ...]:
    sizes = map(np.uint32, (*table.shape, hashes.bits, hashes.share))
    n = np.int64(keys.values.size)
    return table, *sizes, hashes.words, hashes.fold, *keys, n


class TableKernels(Launcher):
    def scatter_add(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        n, (depth, width) = keys.values.size, table.shape
        scalar = np.int64 if table.dtype.kind == "i" else np.float64
        counted = isinstance(weights, int | float)
        shape = self._private_shape(n, depth, width, 4 if counted else 8)
        rest: tuple[Any, ...]
        if shape is None:
            path, shape = "global", self._shape(n)
            rest = (None, scalar(weights)) if counted else (weights, scalar(0))
        else:
            path = "counted" if counted else "weighted"
            rest = np.uint32(-(-depth // shape.groups)), scalar(weights) if counted else weights
        kernel = f"scatter_{path}_{_variant(table, hashes)}"
        self._launch("scatter", kernel, shape, *_leading_arguments(table, hashes, keys), *rest)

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
        n, dtype = values.size, values.dtype
        count = self.zeros((1,), np.uint32)
        kept = [self.empty((n,), kind) for kind in (np.uint32, dtype, np.uint64)]
        arguments = values, keys, np.int64(n), dtype.type(threshold), count, *kept
        self._launch("gather", f"screen_{c_type(dtype)}", self._shape(n), *arguments)
        found = int(self.download(count)[0])
        positions, found_values, found_keys = (self.download(array[:found]) for array in kept)
        order = np.argsort(positions)
        return positions[order].astype(np.intp), found_values[order], found_keys[order]
