"""Checks of constructor and query arguments."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, DType

_COUNTER_TYPES = ("int64", "float32", "float64")


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """An integer from `low` to `high`, inclusive."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = operator.index(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {allowed}, got {number}")
    return number


def fraction(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not (value > 0 and value < 1):  # type: ignore[operator]
        raise ValueError(f"{name} must be strictly between 0 and 1, got {value}")
    return float(value)


def optional_fraction(name: str, value: Any) -> float | None:
    return None if value is None else fraction(name, value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def failure_probability(confidence: Any) -> float:
    """How often a bound of this confidence may fail."""
    return 1 - fraction("confidence", confidence)


def real(name: str, value: Any, low: float, high: float, advice: str = "") -> float:
    """A finite number from `low` to `high`, inclusive."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not (low <= value <= high and value < math.inf):  # type: ignore[operator]
        allowed = (
            f"finite and at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        )
        raise ValueError(f"{name} must be {allowed}, got {value}. {advice}".rstrip(". "))
    return float(value)


def universe(value: Any, name: str = "universe") -> int:
    """How many keys there can be."""
    return integer(name, value, 1, 2**64)


def optional_universe(value: Any) -> int | None:
    return None if value is None else universe(value)


def size(name: str, value: Any, low: int, high: int, item_bytes: int) -> int:
    """How many items a sketch may keep."""
    number = integer(name, value, low)
    if number > high:
        raise ValueError(
            f"a {name} of {number} needs {number * item_bytes:,} bytes; it can be at most {high:,}"
        )
    return number


def unweighted(weights: object, kind: str) -> None:
    if weights is not None:
        raise TypeError(f"{kind} takes no weights")


def number_type(dtype: Any, allowed: Sequence[str] = _COUNTER_TYPES) -> DType:
    try:
        name = None if dtype is None else np.dtype(dtype).name  # NumPy reads None as float64
    except (TypeError, ValueError):
        name = None
    if name not in allowed:
        *others, last = (f"np.{each}" for each in allowed)
        raise ValueError(f"dtype must be {', '.join(others)} or {last}, got {dtype!r}")
    return np.dtype(name)


def value_type(dtype: Any) -> DType:
    """The type of the values that a quantile sketch holds."""
    try:
        found = None if dtype is None else np.dtype(dtype)
    except (TypeError, ValueError):
        found = None
    if found is not None and found.kind in "Mm":
        unit, multiple = np.datetime_data(found)
        if unit == "generic" or multiple < 1 or (found.kind == "m" and unit in "YM"):
            name = found.name.partition("[")[0]
            raise ValueError(
                f"dtype needs a unit of fixed length, such as '{name}[us]', got {dtype!r}"
            )
    elif found is None or found.name not in ("float64", "int64"):
        raise ValueError(
            "dtype must be np.float64 or np.int64, or a type of time such as 'datetime64[ns]' or "
            f"'timedelta64[ms]', got {dtype!r}"
        )
    return np.dtype(found.name)


def fits_in_memory(backend: Backend, nbytes: int, what: str) -> None:
    """Refuse an allocation that cannot succeed. The system might grant it, and then crash."""
    if nbytes < 2**20:
        return
    capacity = backend.capacity()
    if capacity is not None and nbytes > capacity:
        raise MemoryError(
            f"{what} needs {nbytes:,} bytes, and device {backend.name!r} has {capacity:,}"
        )
