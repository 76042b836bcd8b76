"""Reads the ends of ranges of keys."""

from __future__ import annotations

import datetime
import decimal
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import INT64_MAX, Backend, HostArray
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import short_repr
from gpusketch.core.pipeline.chunks import ALL_KEYS
from gpusketch.core.results import host_keys
from gpusketch.frequency.labels import nanoseconds

_PLAIN, _NEGATIVE, _PAST_THE_END, _HASHED = range(4)
"""How an end became a word. A negative one has wrapped, and a hashed one has lost its order."""
_TIMES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64


class Ranges(NamedTuple):
    """Ranges of keys with both ends included, as uint64 arrays of one shape."""

    low: HostArray
    high: HostArray
    """Below `low` if the range is empty."""
    columns: tuple[Column, Column]
    """The arguments that the ends came from."""


def _kind_of_end(key: Any, word: int, is_high: bool) -> int:
    if isinstance(key, datetime.time):  # its key is within one day, whatever its offset
        return _PLAIN
    if isinstance(key, _TIMES):
        number = nanoseconds(key)
        if is_high and number > ALL_KEYS:  # such as date.max, for a range with no end
            return _PAST_THE_END
    elif isinstance(key, int | float | decimal.Decimal | np.number | np.bool_):
        number = key.item() if isinstance(key, np.generic) else key
    else:
        return _HASHED
    if number == ALL_KEYS:
        return _PAST_THE_END
    return _PLAIN if number == word else _NEGATIVE if number == word - ALL_KEYS else _HASHED


def _kinds_of_ends(column: Column, words: HostArray, *, is_high: bool) -> HostArray:
    if (dtype := column.number_type) is not None and dtype.kind in "biu":
        return np.where((words > INT64_MAX) & (dtype.kind == "i"), _NEGATIVE, _PLAIN)
    ends = zip(column.items(range(column.size)), words.ravel().tolist(), strict=True)
    return np.array([_kind_of_end(*end, is_high) for end in ends], int).reshape(words.shape)


def _refuse_any(is_bad: HostArray, columns: tuple[Column, Column], why: str) -> None:
    if is_bad.any():
        places = (
            np.broadcast_to(np.arange(each.size).reshape(each.shape), is_bad.shape)[is_bad][0]
            for each in columns
        )
        lo, hi = (short_repr(each.item(int(at))) for each, at in zip(columns, places, strict=True))
        raise ValueError(f"the range from {lo} to {hi} {why}")


def read_ranges(lo: Any, hi: Any, universe: int, backend: Backend) -> Ranges:
    """The ranges from `lo` to `hi`, which may be up to `universe` itself, cut to fit in it."""
    low, low_column = host_keys(lo, backend, universe + 1, "lo")
    high, high_column = host_keys(hi, backend, universe + 1, "hi")
    columns = low_column, high_column
    if universe < ALL_KEYS:
        low, high = np.broadcast_arrays(low, np.minimum(high, universe - 1))
        return Ranges(low, high, columns)
    # Every key is in this universe, so nothing has checked that the ends are integers.
    first = _kinds_of_ends(low_column, low, is_high=False)
    last = _kinds_of_ends(high_column, high, is_high=True)
    low, high, first, last = np.broadcast_arrays(low, high, first, last)
    is_hashed = (first == _HASHED) | (last == _HASHED)
    _refuse_any(
        is_hashed & (low != high),
        columns,
        "has an end that is hashed or wraps, and so has no order. Give integers up to 2**64, or "
        "times from the years 1678 to 2554",
    )
    _refuse_any(
        ~is_hashed & ((first == _NEGATIVE) != (last == _NEGATIVE)),
        columns,
        "crosses zero, and negative keys come after all others. Ask for each side, and add them",
    )
    is_empty = first == _PAST_THE_END
    high = np.where(~is_hashed & (last == _PAST_THE_END), np.uint64(ALL_KEYS - 1), high)
    return Ranges(np.where(is_empty, 1, low), np.where(is_empty, 0, high), columns)
