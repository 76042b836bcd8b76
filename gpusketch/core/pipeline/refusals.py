"""Says why a value or a weight cannot be used."""

from __future__ import annotations

import decimal
from typing import Any

import numpy as np

from gpusketch.backends.interface import DType
from gpusketch.core.inputs import objects
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import WEIGHT, Fault, Role, bad_type, shown
from gpusketch.core.inputs.layouts import INEXACT, WRONG_TYPE

_TIME_TYPES = {"M": "timestamps", "m": "durations"}


def _unfit(column: Column, position: int, dtype: Any, role: Role) -> int:
    """The reason that the policy gives against one row, or 0. NaT and the like have none."""
    unfit = column.numbers(position, position + 1, np.dtype(dtype), role).unfit
    return 0 if unfit is None else int(unfit[0])


def _fault(
    column: Column, position: int, role: Role, predicate: str, dtype: str | None = None
) -> Fault:
    return Fault(role, position if column.shape else None, f"the {role.noun}", predicate, dtype)


def _its_type(item: Any) -> str:
    return f"a value of type {type(item).__name__}"


def value_refusal(column: Column, position: int, dtype: DType, role: Role) -> Exception:
    """For an item that a sketch of `dtype` cannot hold."""
    reason, item = _unfit(column, position, dtype, role), shown(column.item(position))

    def fault(why: str, remedy: str | None = None) -> Fault:
        return _fault(column, position, role, f"is {item}, {why}", remedy)

    if reason == WRONG_TYPE:
        if dtype.kind in _TIME_TYPES:
            return fault(f"but this sketch holds {_TIME_TYPES[dtype.kind]}").error(TypeError)
        for kind, name in (("M", "datetime64"), ("m", "timedelta64")):
            against = _unfit(column, position, f"{name}[us]", role)
            if role.plural == "values" and dtype.kind in "fi" and against != WRONG_TYPE:
                why = f"but this sketch holds numbers. To take {_TIME_TYPES[kind]} as values,"
                return fault(why, f"{name}[{'ns' if against else 'us'}]").error(TypeError)
        refusal = bad_type(role, _its_type(column.item(position)))
        return _fault(column, position, role, f"is {item}: {refusal}").error(TypeError)
    if dtype.kind in _TIME_TYPES:
        why = "too fine" if reason == INEXACT else "out of range"
        unit = "finer" if reason == INEXACT else "coarser"
        return fault(f"which is {why} for {dtype}. Create the sketch with a {unit} unit.").error(
            ValueError
        )
    if dtype.kind == "f":
        return fault("which is too large for float64").error(OverflowError)
    if dtype.kind == "u":
        return fault("out of range: values are integers, and not negative").error(ValueError)
    return fault("which dtype=np.int64 cannot hold. For such values,", "float64").error(ValueError)


def weight_refusal(
    column: Column, position: int, role: Role, *, signed: bool, has_dtype: bool
) -> Exception:
    """For a weight that was found unusable. `has_dtype` says if the sketch could take fractions."""
    floats, item = np.dtype(np.float64), column.item(position)
    if _unfit(column, position, floats, role) == WRONG_TYPE:
        found = f"the string {shown(item)}" if isinstance(item, str) else _its_type(item)
        return bad_type(role, found, position if column.shape else None)

    def fault(predicate: str, remedy: str | None = None) -> Fault:
        return _fault(column, position, role, predicate, remedy)

    if role != WEIGHT:  # numbers that are read like weights, but count nothing
        return fault(
            f"is {shown(item)}; it must be finite{' and not negative' * (not signed)}"
        ).error(ValueError)
    finite = "; weights must be finite numbers"
    numbers = column.numbers(position, position + 1, floats, role)
    if isinstance(item, int | float | decimal.Decimal):
        weight = (
            decimal.Decimal.from_float(item) if isinstance(item, float) else decimal.Decimal(item)
        )
    elif objects.is_missing(item) or item != item:
        is_nan = isinstance(item, np.floating)
        return fault(f"is {'NaN' if is_nan else 'missing'}{finite}").error(ValueError)
    else:
        weight = decimal.Decimal(column.home.download(numbers.values).item())
    if not weight.is_finite():
        return fault(f"is {'NaN' if weight.is_nan() else 'infinite'}{finite}").error(ValueError)
    if weight < 0 and not signed:
        return fault(f"is negative ({shown(item)}), but this sketch takes only insertions").error(
            ValueError
        )
    if weight != weight.to_integral_value():
        predicate = f"is {shown(item)}, but this sketch counts in integers"
        if has_dtype:
            return fault(f"{predicate}. For fractional weights,", "float64").error(ValueError)
        return fault(predicate).error(ValueError)
    return fault("is too large for this sketch's counters").error(OverflowError)
