"""Turns rows into values or weights. This is the one place that reads a column as numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.keys import with_places
from gpusketch.core.inputs.layouts import (
    INEXACT,
    OUT_OF_RANGE,
    WRONG_TYPE,
    Coded,
    Joined,
    Numbers,
    Rows,
    Typed,
)
from gpusketch.core.inputs.policy import MEANINGS, PRIMITIVE


def storage_type(dtype: DType) -> DType:
    """The type in which values of `dtype` are stored: int64 for times, or else `dtype`."""
    return np.dtype(np.int64) if dtype.kind in "Mm" else dtype


def numbers_of(rows: Rows, dtype: DType, role: Role) -> Numbers:
    """Read rows as numbers, which the caller will convert to `dtype`.

    `dtype` is float64, int64, uint64, or a datetime64 or timedelta64. Numbers that share a type
    keep it, so that a device can convert them. A row that cannot be used is marked as `unfit`.
    """
    if isinstance(rows, Typed):
        return _of_one_type(rows, dtype, role)
    if isinstance(rows, Coded):
        return _looked_up(rows, numbers_of(rows.dictionary.rows, dtype, role))
    parts: list[tuple[Any, Rows]]
    if isinstance(rows, Joined):
        parts = [(slice(places.start, places.stop), part) for places, part in with_places(rows)]
    else:
        parts = rows.parts
    found = [numbers_of(part, dtype, role) for _, part in parts]
    common = storage_type(dtype)
    if len({each.values.dtype for each in found}) == 1:
        common = found[0].values.dtype
    values, valid = np.zeros(rows.size, common), np.zeros(rows.size, bool)
    unfit = np.zeros(rows.size, np.int8)
    for (places, _), each in zip(parts, found, strict=True):
        each = fitted(each, common)
        values[places] = each.values
        valid[places] = True if each.valid is None else layouts.as_mask(each.valid)
        if each.unfit is not None:
            unfit[places] = each.unfit
    return Numbers(values, None if valid.all() else valid, unfit if unfit.any() else None)


def _of_one_type(rows: Typed, dtype: DType, role: Role) -> Numbers:
    meaning = MEANINGS[rows.type]
    if role.use == "key" and meaning.key and rows.type not in PRIMITIVE:
        return numbers_of(meaning.key(rows), dtype, role)
    if (read := meaning.reader(dtype)) is not None:
        return read(rows, dtype)
    unfit = layouts.valid_rows(rows) * np.int8(WRONG_TYPE)
    return Numbers(np.zeros(rows.size, storage_type(dtype)), rows.valid, unfit)


def _looked_up(rows: Coded, entries: Numbers) -> Numbers:
    codes = rows.codes
    valid = (codes >= 0) & (codes < rows.dictionary.size)
    if (mask := layouts.as_mask(rows.valid)) is not None:
        valid &= mask
    if (defined := layouts.as_mask(entries.valid)) is not None:
        valid &= defined.take(codes, mode="clip")
    unfit = None if entries.unfit is None else entries.unfit.take(codes, mode="clip") * valid
    return Numbers(entries.values.take(codes, mode="clip"), None if valid.all() else valid, unfit)


@np.errstate(invalid="ignore")
def fitted(numbers: Numbers, dtype: DType) -> Numbers:
    """Convert numbers on the host to exactly `dtype`, and mark those that do not fit.

    If `dtype` is an integer type, NaN becomes a missing row.
    """
    values, valid, unfit = numbers
    if dtype.kind == "f" or values.dtype == dtype:
        return Numbers(values.astype(dtype, copy=False), valid, unfit)
    present = np.ones(values.size, bool) if valid is None else layouts.as_mask(valid)
    limits, whole = np.iinfo(dtype), values.view(np.uint8) if values.dtype.kind == "b" else values
    if values.dtype.kind == "f":
        present, whole = present & (values == values), np.floor(values, dtype=np.float64)
    low, high = whole < limits.min, whole >= limits.max + 1
    reasons: HostArray = np.select([low | high, whole != values], [OUT_OF_RANGE, INEXACT]) * present
    ends = [dtype.type(limits.min), dtype.type(limits.max)]
    converted = np.select([low, high], ends, whole.astype(dtype))
    reasons = reasons.astype(np.int8)
    return Numbers(converted, present, reasons if unfit is None else np.maximum(unfit, reasons))
