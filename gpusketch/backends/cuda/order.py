"""Launches order.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type
from gpusketch.backends.interface import Array, Number, Sifted, Word

_SIGN, _ALL = 2**63, 2**64 - 1
_FLIPS = {"u": (0, 0), "i": (_SIGN, _SIGN), "f": (_SIGN, _ALL)}


class OrderKernels(Launcher):
    def extremes(self, values: Array) -> tuple[Number, Number] | None:
        n, report, flips = values.size, self.zeros((2,), np.uint64), _FLIPS[values.dtype.kind]
        arguments = values.view(np.uint64), np.int64(n), *map(np.uint64, flips), report
        self._launch("order", "extremes", self._shape(n), *arguments)
        greatest, not_least = self.download(report).tolist()
        bits = [code ^ flips[code < _SIGN] for code in (_ALL - not_least, greatest)]
        low, high = np.array(bits, np.uint64).view(values.dtype).tolist()
        return (low, high) if low == low and high == high else None

    def compress(self, values: Array, present: Array | None) -> Array:
        n, shape = values.size, self._shape(values.size)._replace(fixed=True)
        warps = shape.blocks * shape.threads // 32
        floats, span = np.bool_(values.dtype.kind == "f"), np.int64(32 * -(-n // (32 * warps)))
        arguments = values.view(np.uint64), present, np.int64(n), floats, span
        counts = self.empty((warps,), np.int64)
        self._launch("order", "compress", shape, *arguments, counts, None)
        ends = np.cumsum(self.download(counts))
        out = self.empty((int(ends[-1]),), np.uint64)
        if out.size:
            self._launch(
                "order", "compress", shape, *arguments, self.upload(np.append(0, ends)), out
            )
        return out.view(values.dtype)

    def pick(
        self, source: Sifted, start: int, salt: Word, bits: int, first: int, out: Array
    ) -> None:
        blocks = np.uint64(start), salt, np.uint32(bits), np.uint64(first), np.int64(out.size)
        arguments = source.values.view(np.uint64), *blocks, out.view(np.uint64)
        self._launch("order", "pick", self._shape(out.size), *arguments)

    def sort(self, values: Array) -> None:
        self.driver.sort(values)

    def search(self, boundaries: Array, answers: Array | None, queries: Array, out: Array) -> None:
        table = (
            boundaries,
            np.int64(boundaries.size),
            None if answers is None else answers.view("u8"),
        )
        arguments = *table, queries, np.int64(out.size), out.view(np.uint64)
        self._launch("order", f"search_{c_type(queries.dtype)}", self._shape(out.size), *arguments)
