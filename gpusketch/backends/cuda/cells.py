"""Launches cells.cu and statistics.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type, from_magnitude
from gpusketch.backends.interface import Array, Number


class CellKernels(Launcher):
    def add(self, target: Array, source: Array, sign: int) -> None:
        kernel, n = f"add_{c_type(target.dtype)}_{c_type(source.dtype)}", target.size
        self._launch("cells", kernel, self._shape(n), target, source, np.int32(sign), np.int64(n))

    def maximum(self, target: Array, source: Array) -> None:
        n = target.size
        self._launch("cells", "maximum", self._shape(n), target, source, np.int64(n))

    def peak(self, array: Array) -> Number:
        kernel, n = f"peak_{c_type(array.dtype)}", array.size
        total = self.zeros((1,), np.uint64)
        self._launch("cells", kernel, self._shape(n), array, np.int64(n), total)
        return from_magnitude(self.download(total)[0], array.dtype)

    def row_sums(self, table: Array, *, absolute: bool = False) -> list[Number]:
        return self._row_dots(table, None, absolute)

    def row_dots(self, left: Array, right: Array) -> list[Number]:
        return self._row_dots(left, right, False)

    def row_medians(self, table: Array, out: Array) -> None:
        self._launch_by_row("row_medians", table, out)

    def row_norms(self, table: Array, p: float, out: Array) -> None:
        self._launch_by_row("row_norms", table, np.float64(p if p < np.inf else 0), out)

    def _launch_by_row(self, kernel: str, table: Array, *arguments: Any) -> None:
        rows, width = table.shape
        threads = min(32 * -(-width // 256), 1024, self.driver.limits.threads_per_block)
        shape = self._shape(rows * threads, threads, shared=64)
        self._launch(
            "statistics", kernel, shape, table, np.int64(rows), np.uint32(width), *arguments
        )

    def _row_dots(self, left: Array, right: Array | None, absolute: bool) -> list[Number]:
        depth, width = left.shape
        exact = left.dtype.kind == "i"
        totals = self.zeros((depth, 4), np.int64) if exact else self.zeros((depth,), np.float64)
        arguments = left, right, np.bool_(absolute), np.uint32(width), totals
        shape = self._shape(width, groups=depth)
        self._launch("cells", f"row_dots_{c_type(left.dtype)}", shape, *arguments)
        rows = self.download(totals).tolist()
        if exact:
            return [sum(digit << 32 * place for place, digit in enumerate(row)) for row in rows]
        return rows
