"""Launches order.cu."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type, untyped
from gpusketch.backends.interface import Array, Bits, DType, Number, ValidValues, Word

_SIGN, _ALL = 2**63, 2**64 - 1
_FLIPS = {"b": (0, 0), "u": (0, 0), "i": (_SIGN, _SIGN), "f": (_SIGN, _ALL)}
"""For each kind of number, the bits to flip in a positive and in a negative one, so that the
results are in order as unsigned integers."""


def _decode_extremes(
    report: list[int], source: DType, dtype: DType
) -> tuple[Number, Number] | None:
    """The extremes as `dtype` holds them, from the kernel's report on numbers of type `source`."""
    (greatest, not_least), flips = report, _FLIPS[source.kind]
    words = [code ^ flips[code < _SIGN] for code in (_ALL - not_least, greatest)]
    bits = np.array([word >> (64 - 8 * source.itemsize) for word in words], f"u{source.itemsize}")
    with np.errstate(invalid="ignore"):  # signalling NaNs
        low, high = bits.view(source).astype(dtype).tolist()
    return (low, high) if low == low and high == high else None


def _picker_arguments(
    values: Array, dtype: DType, start: int, salt: Word, bits: int
) -> tuple[Any, ...]:
    """The kernels' PICKER_PARAMETERS."""
    return *untyped(values), np.bool_(dtype.kind == "f"), np.uint64(start), salt, np.uint32(bits)


class OrderKernels(Launcher):
    def _report_extremes(self, values: Array, words: int) -> Array:
        """Queue a search for the extremes. They are the first two of `words` zeroed words."""
        n, report, flips = values.size, self.zeros((words,), np.uint64), _FLIPS[values.dtype.kind]
        numbers = values.view(np.uint8), np.uint32(values.dtype.itemsize), np.int64(n)
        self._launch("order", "extremes", self._shape(n), *numbers, *map(np.uint64, flips), report)
        return report

    def extremes(self, values: Array) -> tuple[Number, Number] | None:
        report = self.download(self._report_extremes(values, 2)).tolist()
        return _decode_extremes(report, values.dtype, values.dtype)

    def mark_valid(self, values: Array, valid: Bits | None, dtype: DType) -> Iterable[ValidValues]:
        if valid is None and values.dtype != dtype and (ends := self.extremes(values)):
            least, greatest = np.array(ends, values.dtype).astype(dtype).tolist()
            return [ValidValues(values, None, values.size, least, greatest)]
        return self.pack_values(values, valid, dtype)

    def sift_and_probe(
        self, values: Array, dtype: DType, salt: Word, bits: int, blocks: int
    ) -> tuple[ValidValues, int] | None:
        report = self._report_extremes(values, 3)
        arguments = *_picker_arguments(values, dtype, 0, salt, bits), np.int64(blocks), report[2:]
        self._launch("order", "digest_picks", self._shape(blocks), *arguments)
        *codes, digest = self.download(report).tolist()
        ends = _decode_extremes(codes, values.dtype, dtype)
        return None if ends is None else (ValidValues(values, None, values.size, *ends), digest)

    def compress(self, values: Array, present: Array | None) -> Array:
        n, floats = values.size, np.bool_(values.dtype.kind == "f")
        shape, warps, span = self._warp_spans(n)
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
        self, source: ValidValues, start: int, salt: Word, bits: int, first: int, out: Array
    ) -> None:
        picker = _picker_arguments(source.values, out.dtype, start, salt, bits)
        arguments = *picker, np.uint64(first), np.int64(out.size), out.view(np.uint64)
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
