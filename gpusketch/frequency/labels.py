"""Keys as the user gave them, in a form that can be saved."""

from __future__ import annotations

import datetime
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs.objects import sort_of

Label = str
"""A letter for the type, and then the value as text."""


def signed(word: int) -> int:
    """The key that a word stands for if it has no label."""
    return word - (word >> 63 << 64)


def label_of(key: Any, word: int) -> Label | None:
    if isinstance(key, str):
        return f"s{key}"
    if isinstance(key, bytes):
        return f"b{key.decode('latin-1')}"
    if getattr(key, "nanosecond", 0):  # pandas' Timestamp, when a datetime cannot hold it
        key = key.to_datetime64()
    if isinstance(key, np.datetime64):
        return f"n{key.astype(np.int64)} {key.dtype.name}"
    if isinstance(key, datetime.date):
        return f"{'t' if isinstance(key, datetime.datetime) else 'd'}{key.isoformat()}"
    if sort_of(key) == "float" and not (-(2.0**63) <= float(key) < 2.0**64 and key == int(key)):
        return f"f{float(key).hex()}"
    return None if int(key) == signed(word) else f"i{int(key):x}"


def _datetime64(text: str) -> Any:
    ticks, name = text.split()
    return np.array(int(ticks), np.int64).view(f"M8{name.removeprefix('datetime64')}")[()]


_READERS: dict[str, Callable[[str], Any]] = {
    "s": str,
    "b": lambda text: text.encode("latin-1"),
    "n": _datetime64,
    "t": datetime.datetime.fromisoformat,
    "d": datetime.date.fromisoformat,
    "f": float.fromhex,
    "i": lambda text: int(text, 16),
}


def key_of(label: Label | None, word: int) -> Any:
    return signed(word) if label is None else _READERS[label[0]](label[1:])


def encode(labels: list[Label | None]) -> HostArray:
    text = json.dumps(labels, separators=(",", ":")) if any(labels) else ""
    return np.frombuffer(text.encode(), np.uint8).copy()


def decode(data: HostArray, count: int) -> list[Label | None]:
    """Raises ValueError unless there are `count` sound labels."""
    try:
        labels = json.loads(data.tobytes()) if data.size else [None] * count
        for label in labels:
            key_of(label, 0)
        if isinstance(labels, list) and len(labels) == count:
            return labels
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        pass
    raise ValueError("its labels cannot be read")
