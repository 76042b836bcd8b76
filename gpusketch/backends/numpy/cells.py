"""Arithmetic on whole tables."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import INT64_MAX, HostArray, Number

_STEP = 2**16  # cells summed at a time, to bound the scratch memory of wide tables


@np.errstate(over="ignore", invalid="ignore")  # the caller looks for infinite counters
def add(target: HostArray, source: HostArray, sign: int) -> None:
    (np.add if sign > 0 else np.subtract)(target, source, out=target, casting="same_kind")


def maximum(target: HostArray, source: HostArray) -> None:
    np.maximum(target, source, out=target)


def peak(array: HostArray) -> Number:
    return max(abs(array.max().item()), abs(array.min().item()))


def _pieces(row: HostArray) -> list[HostArray]:
    return [row[start : start + _STEP] for start in range(0, row.size, _STEP)]


@np.errstate(over="ignore", invalid="ignore")
def _dot(left: HostArray, right: HostArray) -> Number:
    if left.dtype.kind == "f":
        return float((left.astype(np.float64) * right).sum())
    if peak(left) * peak(right) * left.size > INT64_MAX:
        left, right = left.astype(object), right.astype(object)
    return int(left @ right)


def row_sums(table: HostArray, *, absolute: bool = False) -> list[Number]:
    factor = np.sign if absolute else np.ones_like
    return [sum(_dot(piece, factor(piece)) for piece in _pieces(row)) for row in table]


def row_dots(left: HostArray, right: HostArray) -> list[Number]:
    return [sum(map(_dot, _pieces(a), _pieces(b))) for a, b in zip(left, right, strict=True)]
