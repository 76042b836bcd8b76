"""Launches signs.cu and tracking.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type, hash_arguments, weight_arguments
from gpusketch.backends.interface import Array, Keys, Number, RowHashes

_FLOAT64 = np.dtype(np.float64)
_SPAN_BITS = 8
_TILE = 64  # as in signs.cu
# A label shifted right by these identifies its counter, or its row.
_COUNTER_SHIFT, _ROW_SHIFT = 21, 52


class SquareKernels(Launcher):
    def add_signs(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        n, scalar = keys.values.size, np.int64 if table.dtype.kind == "i" else np.float64
        shape = self._tiled_shape(n, 64, 16, groups=hashes.words.shape[0])
        counters = table, np.int64(table.size), hashes.words, hashes.fold
        batch = *keys, np.int64(n), *weight_arguments(weights, scalar)
        self._launch("signs", f"add_signs_{c_type(table.dtype)}", shape, *counters, *batch)

    def track_signs(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | float, out: Array
    ) -> None:
        (depth, width), groups, n = table.shape, hashes.words.shape[0], out.size
        tiles, sizes = (
            -(-n // _TILE),
            (np.uint32(width), np.uint32(groups // depth), np.int64(groups)),
        )
        starts = self.empty((tiles, groups, _TILE), np.float64)
        history, lasts = self.zeros((depth, n), np.float64), self.empty((depth,), np.float64)
        batch = (
            hashes.words,
            hashes.fold,
            *keys,
            np.int64(n),
            *weight_arguments(weights, np.float64),
        )
        shape = self._tiled_shape(n, _TILE, 16, groups)
        self._launch("signs", "track_tiles", shape, starts, *sizes, *batch, None)
        by_counter = self._shape(groups * _TILE)
        self._launch("signs", "start_tiles", by_counter, starts, np.int64(tiles), *sizes, table)
        self._launch("signs", "track_tiles", shape, starts, *sizes, *batch, history)
        to_means = history, np.int64(history.size), np.float64(width)
        self._launch("signs", "divide", self._shape(history.size), *to_means)
        self._column_medians(history, lasts, out)

    def track(
        self,
        table: Array,
        hashes: RowHashes,
        keys: Keys,
        weights: Array | Number,
        squares: Array,
        out: Array,
    ) -> None:
        depth, width = table.shape
        n, size = np.int64(out.size), np.int64(depth * out.size)
        labels, changes, sums = (self.empty((int(size),), kind) for kind in ("u8", "f8", "f8"))
        amounts = weights if isinstance(weights, int | float) else self.cast(weights, _FLOAT64)
        batch = (
            *hash_arguments(hashes, depth, width),
            *keys,
            n,
            *weight_arguments(amounts, np.float64),
        )
        self._launch("tracking", "label_updates", self._shape(out.size), *batch, labels, changes)
        self.sort(labels)

        shape = self._shape(labels.size)
        self._launch("tracking", "order_changes", shape, labels, size, n, changes, sums)
        self._scan(sums, labels, _COUNTER_SHIFT)
        arguments = table, np.uint32(width), labels, size, n, sums, squares, changes
        self._launch("tracking", f"square_changes_{c_type(table.dtype)}", shape, *arguments)
        self._scan(changes, labels, _ROW_SHIFT)  # sorting left each row's labels in its own place

        self._column_medians(changes, squares, out)
        self.scatter_add(table, hashes, keys, weights)

    def _column_medians(self, history: Array, lasts: Array, out: Array) -> None:
        """Write each column's median to `out`, and copy the last column of `history` to `lasts`."""
        shape = self._column_shape(out.size, (lasts.size // 2 + 1) * 8)
        arguments = history, np.uint32(lasts.size), np.int64(out.size), lasts, out
        self._launch("tracking", "column_medians", shape, *arguments)

    def _scan(self, values: Array, labels: Array, shift: int) -> None:
        """Prefix sums that restart when ``labels >> shift`` changes."""
        spans = -(-values.size >> _SPAN_BITS)
        lasts = self.empty((spans,), np.float64), self.empty((spans,), np.uint64)
        arguments = values, labels, np.uint32(shift), np.int64(values.size), np.uint32(_SPAN_BITS)
        self._launch("tracking", "scan_spans", self._shape(32 * spans), *arguments, *lasts)
        if spans > 1:
            self._scan(*lasts, shift)
            self._launch("tracking", "carry_spans", self._shape(values.size), *arguments, *lasts)
