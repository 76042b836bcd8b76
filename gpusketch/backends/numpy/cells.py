"""Arithmetic on whole tables."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import INT64_MAX, HostArray, Number, reduction_ranks, runs
from gpusketch.backends.numpy.tables import midpoint

_STEP = 2**16  # cells summed at a time, to bound the scratch memory of wide tables


@np.errstate(over="ignore", invalid="ignore")  # the caller looks for infinite counters
def add(target: HostArray, source: HostArray, sign: int) -> None:
    (np.add if sign > 0 else np.subtract)(target, source, out=target, casting="same_kind")


def maximum(target: HostArray, source: HostArray) -> None:
    np.maximum(target, source, out=target)


def peak(array: HostArray) -> Number:
    return max(abs(array.max().item()), abs(array.min().item()))


def _pieces(row: HostArray) -> list[HostArray]:
    return [row[part] for part in runs(row.size, _STEP)]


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


def row_medians(table: HostArray, out: HostArray) -> None:
    low, high = reduction_ranks("median", table.shape[1])
    for rows in runs(len(table), _STEP // table.shape[1]):
        magnitudes = np.sort(np.abs(table[rows]))
        out[rows] = midpoint(magnitudes[:, low], magnitudes[:, high])


@np.errstate(over="ignore", invalid="ignore")
def row_norms(table: HostArray, p: float, out: HostArray) -> None:
    for rows in runs(len(table), _STEP // table.shape[1]):
        magnitudes = np.abs(table[rows])
        out[rows] = largest = magnitudes.max(axis=1)
        if p < np.inf:
            magnitudes /= np.where(largest > 0, largest, 1)[:, None]
            out[rows] *= (magnitudes**p).sum(axis=1) ** (1 / p)
