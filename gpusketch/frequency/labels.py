"""Labels: keys as the user gave them, in a form that can be saved.

Kernels see a key only as a 64-bit word, from which a string or a date cannot be recovered.
"""

from __future__ import annotations

import datetime
import decimal
import functools
import json
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.times import ATTOSECONDS

Label = str
"""A letter for the type, and then the value as text."""


def signed(word: int) -> int:
    """The key that a word stands for if it has no label."""
    return word - (word >> 63 << 64)


def label_of(key: Any, word: int | None) -> Label | None:
    """The label of a key, or None for an integer that its `word` already gives."""
    if isinstance(key, str):
        return f"s{str.__str__(key)}"  # an enumeration's value, and not its name
    if isinstance(key, bytes | bytearray):
        return f"b{key.decode('latin-1')}"
    if isinstance(key, tuple):
        return f"r{json.dumps([label_of(part, None) for part in key], separators=(',', ':'))}"
    if isinstance(key, float | np.floating) or type(key).__name__ == "bfloat16":
        is_64_bit_integer = -(2.0**63) <= float(key) < 2.0**64 and key == int(key)
        if not is_64_bit_integer:
            return f"f{float(key).hex()}"
    elif isinstance(key, decimal.Decimal):
        return f"c{key}"
    elif not isinstance(key, int | np.integer | np.bool_) or isinstance(key, np.timedelta64):
        return _time_label(key) or f"u{key.hex}"
    return None if word is not None and int(key) == signed(word) else f"i{int(key):x}"


def _time_label(key: Any) -> Label | None:
    """The label of a date, a time or a duration, or None for any other key."""
    if _has_nanoseconds(key) or _exceeds_python_range(key):
        key = key.asm8  # a pandas time that Python's types cannot hold becomes NumPy's
    if isinstance(key, np.datetime64 | np.timedelta64):
        return f"{'n' if key.dtype.kind == 'M' else 'm'}{key.astype(np.int64)} {key.dtype.name}"
    if isinstance(key, datetime.date):
        return f"{'t' if isinstance(key, datetime.datetime) else 'd'}{key.isoformat()}"
    if isinstance(key, datetime.time):
        return f"h{key.isoformat()}"
    if isinstance(key, datetime.timedelta):
        return f"l{(key.days * 86400 + key.seconds) * 10**6 + key.microseconds}"
    return None


def _has_nanoseconds(key: Any) -> bool:
    """Whether it is a pandas time that is finer than Python's types."""
    return bool(getattr(key, "nanosecond", 0) or getattr(key, "nanoseconds", 0))


def _exceeds_python_range(key: Any) -> bool:
    if isinstance(key, datetime.timedelta):
        return abs(key.days) > datetime.timedelta.max.days
    return isinstance(key, datetime.date) and not datetime.MINYEAR <= key.year <= datetime.MAXYEAR


def nanoseconds(time: Any) -> Any:
    """A duration, a time since midnight or an instant since 1970, exactly, and with no wrapping."""
    if _has_nanoseconds(time):
        time = time.asm8
    if isinstance(time, datetime.datetime):
        offset = time.utcoffset() or datetime.timedelta()
        time = time.replace(tzinfo=None) - datetime.datetime(1970, 1, 1) - offset
    elif isinstance(time, datetime.date):
        time = time - datetime.date(1970, 1, 1)
    elif isinstance(time, datetime.time):
        time = datetime.datetime.combine(datetime.date.min, time, None) - datetime.datetime.min
    if isinstance(time, datetime.timedelta):
        return time // datetime.timedelta(microseconds=1) * 1000
    unit, multiple = np.datetime_data(time.dtype)
    if unit in ("Y", "M"):
        return nanoseconds(time.astype(f"{time.dtype.kind}8[D]"))
    attoseconds, each = int(time.astype(np.int64)) * multiple * ATTOSECONDS[unit], ATTOSECONDS["ns"]
    return Fraction(attoseconds, each) if attoseconds % each else attoseconds // each


def _numpy_time(kind: str, text: str) -> Any:
    ticks, name = text.split()
    return np.array(int(ticks), np.int64).view(f"{kind}8{name[name.index('[') :]}")[()]


def _uuid(text: str) -> Any:
    import uuid

    return uuid.UUID(text)


def _tuple(text: str) -> tuple[Any, ...]:
    return tuple(_READERS[part[0]](part[1:]) for part in json.loads(text))


_READERS: dict[str, Callable[[str], Any]] = {
    "s": str,
    "b": lambda text: text.encode("latin-1"),
    "n": functools.partial(_numpy_time, "M"),
    "m": functools.partial(_numpy_time, "m"),
    "t": datetime.datetime.fromisoformat,
    "d": datetime.date.fromisoformat,
    "h": datetime.time.fromisoformat,
    "l": lambda text: datetime.timedelta(microseconds=int(text)),
    "c": decimal.Decimal,
    "u": _uuid,
    "r": _tuple,
    "f": float.fromhex,
    "i": lambda text: int(text, 16),
}


def key_of(label: Label | None, word: int) -> Any:
    """The key that a label, or without one a word, stands for."""
    return signed(word) if label is None else _READERS[label[0]](label[1:])


def encode(labels: list[Label | None]) -> HostArray:
    """The saved form: JSON as uint8, or nothing if every label is None."""
    text = json.dumps(labels, separators=(",", ":")) if any(labels) else ""
    return np.frombuffer(text.encode(), np.uint8).copy()


def decode(data: HostArray, count: int) -> list[Label | None]:
    """Undo `encode`. Raises ValueError unless there are `count` valid labels."""
    try:
        labels = json.loads(data.tobytes()) if data.size else [None] * count
        for label in labels:
            key_of(label, 0)
        if isinstance(labels, list) and len(labels) == count:
            return labels
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        pass
    raise ValueError("its labels cannot be read")


def are_implied(column: Column) -> bool:
    """Whether a column holds only signed integers or booleans, which need no labels."""
    return column.number_type is not None and column.number_type.kind in "bi"
