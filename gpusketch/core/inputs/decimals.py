"""Decimals, and integers beyond 64 bits."""

from __future__ import annotations

import decimal
import math
from typing import Any

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.errors import KEY, Fault, short_repr
from gpusketch.core.inputs.layouts import INEXACT, OUT_OF_RANGE, Numbers, Objects, Rows, Typed

_MOST_ZEROS = 10**5
"""How far an exponent may move the point. Without a limit, 1E+999999999 would be a gigabyte."""
_SAFE_DIGITS = 15
"""A decimal of this many digits always prints as the float that is nearest to it."""
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # all exact
_WORD_POWERS = np.array([10**exponent for exponent in range(20)], np.uint64)


def canonical(number: decimal.Decimal | int, position: int = 0) -> int | float | str:
    """The simplest value that has this number's key.

    That is the 64-bit integer that equals it, or the float that prints the same, or else its digits
    as text, without trailing zeros after the point.
    """
    if type(number) is int and 64 < number.bit_length() <= 1024:  # the usual case, far faster
        return str(number)
    number = decimal.Decimal(number)
    if not number.is_finite():
        return math.nan if number.is_nan() else float(number)
    if number == number.to_integral_value():
        if -(2**63) <= number < 2**64:
            return int(number)
    elif decimal.Decimal(repr(nearest := float(number))) == number:
        return nearest
    if abs(number.adjusted()) > _MOST_ZEROS and abs(int(number.as_tuple().exponent)) > _MOST_ZEROS:
        predicate = (
            f"is {short_repr(number)}, whose digits are too many to write out. Pass it as text."
        )
        raise Fault(KEY, position, "the key", predicate).error(ValueError)
    digits = f"{number:f}"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def _converted_with_reason(number: decimal.Decimal, dtype: DType) -> tuple[Any, int]:
    """The number as `dtype` holds it, and `INEXACT`, `OUT_OF_RANGE`, or 0 if it fits."""
    if dtype.kind == "f":
        nearest = float(number)
        if math.isinf(nearest) and number.is_finite():
            return math.nextafter(nearest, 0) if nearest > 0 else nearest, OUT_OF_RANGE
        return nearest, 0
    limits = np.iinfo(dtype)
    if not limits.min <= number < limits.max + 1:
        return limits.max if number > 0 else limits.min, OUT_OF_RANGE
    whole = number.to_integral_value(decimal.ROUND_FLOOR)
    return int(whole), INEXACT * (whole != number)


def as_numbers(rows: Typed, dtype: DType) -> Numbers:
    """Convert decimals to `dtype`: to the nearest floats, or to integers if they are whole."""
    items = list(map(decimal.Decimal, rows.layout.items))
    found = [(0, 0) if item.is_nan() else _converted_with_reason(item, dtype) for item in items]
    values, unfit = zip(*found, strict=True)
    valid = np.array([not item.is_nan() for item in items])
    return Numbers(np.array(values, dtype), valid, np.array(unfit, np.int8))


def _as_short_floats(low: HostArray, high: HostArray, scale: int) -> tuple[HostArray, HostArray]:
    """Convert 128-bit decimals to floats, and say which have at most `_SAFE_DIGITS` digits.

    Only those floats are valid. The leading digits are guessed in floating point. The guess is near
    enough that if it agrees with a decimal modulo 2^64, it is that decimal.
    """
    rough = (high + (low < 0)) * 2.0**64 + low
    zeros = np.searchsorted(
        _POWERS[: _WORD_POWERS.size - 1] * 10**_SAFE_DIGITS, np.abs(rough), "right"
    )
    leading = np.rint(rough / _POWERS[zeros])
    is_short = (
        (np.abs(leading) <= 10**_SAFE_DIGITS) & (zeros <= scale) & (scale - zeros < _POWERS.size)
    )
    guess = (leading * is_short).astype(np.int64).view(np.uint64) * _WORD_POWERS[zeros]
    floats = leading / _POWERS.take(scale - zeros, mode="clip")
    return floats, is_short & (guess == low.view(np.uint64))


def lay_out(limbs: HostArray, scale: int, valid: layouts.Validity) -> Rows:
    """Lay out Arrow's decimals, each of which is an integer divided by 10^scale.

    A row of `limbs` holds one such integer in int64 words, the lowest first. Most decimals mean the
    same as a plain number, whether as keys, values or weights. Only the others become objects.
    """
    low = np.ascontiguousarray(limbs[:, 0])
    high = limbs[:, 1] if limbs.shape[1] > 1 else low >> 63
    if scale == 0:
        values, is_plain = low, high == low >> 63
    elif 0 <= scale < _POWERS.size and _are_all_short(low, high):
        values, is_plain = low / _POWERS[scale], np.ones(low.size, bool)
    else:
        values, is_plain = _as_short_floats(low, high, scale)
    for limb in limbs.T[2:]:
        is_plain &= limb == high >> 63
    plain = layouts.numbers(values, valid)
    present = layouts.valid_rows(plain)
    if not (others := np.flatnonzero(present & ~is_plain)).size:
        return plain
    raw = limbs[others].view(f"V{8 * limbs.shape[1]}").ravel().tolist()
    items: list[Any] = [int.from_bytes(each, "little", signed=True) for each in raw]
    if scale:
        items = [decimal.Decimal(f"{item}e{-scale}") for item in items]
    parts: list[tuple[HostArray, Rows]] = [(others, Typed("decimal", others.size, Objects(items)))]
    if (places := np.flatnonzero(present & is_plain)).size:
        parts.append((places, layouts.numbers(values[places])))
    return layouts.mixed(low.size, parts)


def _are_all_short(low: HostArray, high: HostArray) -> bool:
    limit = 10**_SAFE_DIGITS
    return bool(-limit <= low.min() and low.max() <= limit and (high == low >> 63).all())
