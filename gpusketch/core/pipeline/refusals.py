"""Says why a value or a weight cannot be used."""

from __future__ import annotations

import decimal
import functools
from typing import Any

import numpy as np

from gpusketch.backends.interface import DType
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import WEIGHT, Fault, Role, bad_type, short_repr
from gpusketch.core.inputs.layouts import INEXACT, WRONG_TYPE, Typed, as_mask

_FLOAT64 = np.dtype(np.float64)
_TIME_TYPES = {"M": "timestamps", "m": "durations"}


def _unfit_reason(column: Column, position: int, dtype: Any, role: Role) -> int:
    """Why one row cannot be read as `dtype`, as in `Numbers.unfit`, or 0 if it can."""
    unfit = column.numbers(position, position + 1, np.dtype(dtype), role).unfit
    return 0 if unfit is None else int(unfit[0])


def _refusal(
    kind: type[Exception],
    column: Column,
    position: int,
    role: Role,
    predicate: str,
    remedy: str | None = None,
) -> Exception:
    """An error about one row. `remedy` names a `dtype` that would take the item."""
    place = position if column.shape else None
    return Fault(role, place, f"the {role.noun}", predicate, remedy).error(kind)


def _describe_type(column: Column, position: int) -> str:
    rows = column.read(position, position + 1)
    if isinstance(rows, Typed) and rows.type == "other":
        return rows.layout
    return f"a value of type {type(column.item(position)).__name__}"


def _wrong_type_of_value(column: Column, position: int, dtype: DType, role: Role) -> Exception:
    refusal = functools.partial(_refusal, TypeError, column, position, role)
    item = column.item(position)
    if dtype.kind in _TIME_TYPES:
        return refusal(f"is {short_repr(item)}, but this sketch holds {_TIME_TYPES[dtype.kind]}")
    could_hold_times = role.plural == "values" and dtype.kind in "fi"
    for kind, name in (("M", "datetime64"), ("m", "timedelta64")):
        time_reason = _unfit_reason(column, position, f"{name}[us]", role)
        if could_hold_times and time_reason != WRONG_TYPE:
            advice = f"but this sketch holds numbers. To take {_TIME_TYPES[kind]} as values,"
            unit = "ns" if time_reason == INEXACT else "us"
            return refusal(f"is {short_repr(item)}, {advice}", f"{name}[{unit}]")
    return refusal(f"is {short_repr(item)}: {bad_type(role, _describe_type(column, position))}")


def _type_that_holds(column: Column, position: int, dtype: DType, role: Role) -> str | None:
    """The name of a type like `dtype`, in a unit that can hold this time."""
    if isinstance(item := column.item(position), np.datetime64 | np.timedelta64):
        return item.dtype.name
    types = (np.dtype(f"{dtype.kind}8[{unit}]") for unit in ("us", "ns", "ms", "s"))
    return next((t.name for t in types if not _unfit_reason(column, position, t, role)), None)


def value_refusal(column: Column, position: int, dtype: DType, role: Role) -> Exception:
    """The error for an item that a sketch of `dtype` cannot hold."""
    if (reason := _unfit_reason(column, position, dtype, role)) == WRONG_TYPE:
        return _wrong_type_of_value(column, position, dtype, role)
    kind, remedy = OverflowError if dtype.kind == "f" else ValueError, None
    if dtype.kind in _TIME_TYPES:
        fault, unit = ("too fine", "finer") if reason == INEXACT else ("out of range", "coarser")
        why = f"which is {fault} for {dtype}. Create the sketch with a {unit} unit."
        if remedy := _type_that_holds(column, position, dtype, role):
            why = f"which is {fault} for {dtype}. For a {unit} unit,"
    elif dtype.kind == "f":
        why = "which is too large for float64"
    elif dtype.kind == "u":
        why = "out of range: values are integers, and not negative"
    else:
        why, remedy = "which dtype=np.int64 cannot hold. For such values,", "float64"
    return _refusal(
        kind, column, position, role, f"is {short_repr(column.item(position))}, {why}", remedy
    )


def _exact_weight(column: Column, position: int) -> decimal.Decimal | None:
    """The exact value of a weight whose type is allowed, or None if it is missing."""
    if isinstance(item := column.item(position), int | decimal.Decimal):
        return decimal.Decimal(item)
    values, valid, _ = column.numbers(position, position + 1, _FLOAT64, WEIGHT)
    if (mask := as_mask(valid)) is not None and not mask[0]:
        return None
    return decimal.Decimal.from_float(column.home.download(values).item())


def weight_refusal(
    column: Column, position: int, role: Role, *, signed: bool, has_dtype: bool
) -> Exception:
    """The error for a weight that was found unusable.

    `has_dtype` says whether the sketch has a `dtype` argument that would let it take fractions.
    """
    item = column.item(position)
    if _unfit_reason(column, position, _FLOAT64, role) == WRONG_TYPE:
        found = (
            f"the string {short_repr(item)}"
            if isinstance(item, str)
            else _describe_type(column, position)
        )
        return bad_type(role, found, position if column.shape else None)
    refusal = functools.partial(_refusal, ValueError, column, position, role)
    if role != WEIGHT:  # numbers that are read like weights, but count nothing
        needed = "finite" if signed else "finite, and not negative"
        return refusal(f"is {short_repr(item)}; it must be {needed}")
    weight = _exact_weight(column, position)
    if weight is None or not weight.is_finite():
        found = "missing" if weight is None else "NaN" if weight.is_nan() else "infinite"
        return refusal(f"is {found}; weights must be finite numbers")
    if weight < 0 and not signed:
        return refusal(f"is negative ({short_repr(item)}), but this sketch takes only insertions")
    if weight == weight.to_integral_value():
        return _refusal(
            OverflowError, column, position, role, "is too large for this sketch's counters"
        )
    fractional = f"is {short_repr(item)}, but this sketch counts in integers"
    if has_dtype:
        return refusal(f"{fractional}. For fractional weights,", "float64")
    return refusal(fractional)
