"""Lists and other containers of Python objects, which may mix types."""

from __future__ import annotations

import contextlib
import datetime
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import INT64_MAX, Backend, DType, Keys
from gpusketch.core.inputs import timestamps
from gpusketch.core.inputs.arrow import ArrowColumn
from gpusketch.core.inputs.column import (
    Column,
    Numbers,
    bad_key_type,
    bad_weight_type,
    number_keys,
)

Sort = Literal["integer", "float", "text", "time", "missing"]


@functools.lru_cache(maxsize=256)
def _sort_of_type(kind: type) -> Sort | None:
    """What objects of a type are as keys, or None if they cannot be keys."""
    if issubclass(kind, int | np.integer | np.bool_) and not issubclass(kind, np.timedelta64):
        return "integer"
    if issubclass(kind, float | np.float32 | np.float16):
        return "float"
    if issubclass(kind, str | bytes):
        return "text"
    if issubclass(kind, datetime.date | np.datetime64):
        return "time"
    pandas_na = getattr(sys.modules.get("pandas"), "NA", None)
    masked = getattr(sys.modules.get("numpy.ma"), "masked", None)
    return "missing" if kind in (type(None), type(pandas_na), type(masked)) else None


def sort_of(item: object) -> Sort | None:
    kind: type = type(item)
    return _sort_of_type(kind)


def _sorts(items: Sequence[Any]) -> set[Sort | None]:
    return {_sort_of_type(kind) for kind in set(map(type, items))}


def _plain_numbers(items: Sequence[Any], sorts: set[Sort | None]) -> Numbers | None:
    """The items as an array, if one array type holds them all exactly."""
    if sorts == {"float"}:
        return Numbers(np.array(items, np.float64))
    if sorts == {"integer"}:
        with contextlib.suppress(OverflowError):
            return Numbers(np.fromiter(map(int, items), np.int64, len(items)))
    return None


def _text_keys(backend: Backend, items: Sequence[Any]) -> Keys:
    """Of strings, bytes and None."""
    import pyarrow as pa

    try:
        array = pa.array(items, pa.large_binary(), from_pandas=False)
    except UnicodeError as error:
        raise ValueError(f"a string key is not valid Unicode: {error}") from None
    return ArrowColumn.of(array).keys(backend, 0, len(items))


def exact_weight(item: Any, dtype: DType) -> int | float | None:
    """The item as a weight of `dtype`, or None if it has no such value."""
    sort = sort_of(item)
    if sort == "missing":
        return None
    if sort not in ("integer", "float"):
        raise bad_weight_type(f"a value of type {type(item).__name__}")
    number = int(item) if sort == "integer" else float(item)
    if dtype.kind == "f":
        return float(number) if abs(number) <= sys.float_info.max else None
    return int(number) if abs(number) <= INT64_MAX and number == int(number) else None


class ObjectColumn(Column):
    most_rows = 2**16

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], Sequence[Any]]) -> None:
        super().__init__(shape)
        self._read = read

    @classmethod
    def of(cls, items: Sequence[Any]) -> ObjectColumn:
        return cls((len(items),), lambda start, stop: items[start:stop])

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        items = self._read(start, stop)
        sorts = _sorts(items)
        if None in sorts:
            at = next(i for i, item in enumerate(items) if sort_of(item) is None)
            raise bad_key_type(f"a value of type {type(items[at]).__name__} (at {start + at})")
        if numbers := _plain_numbers(items, sorts):
            return number_keys(backend, HOST, numbers)
        if sorts == {"text"}:
            return _text_keys(backend, items)
        return self._mixed_keys(backend, items)

    @staticmethod
    def _mixed_keys(backend: Backend, items: Sequence[Any]) -> Keys:
        """Encode each sort of item as a batch of its own, and put the keys back in order."""
        places: dict[Sort | None, list[int]] = {}
        for place, item in enumerate(items):
            places.setdefault(sort_of(item), []).append(place)
        words, present = np.zeros(len(items), np.uint64), np.zeros(len(items), bool)
        places.pop("missing", None)
        for sort, where in places.items():
            some = [items[place] for place in where]
            if sort == "text":
                words[where] = backend.download(_text_keys(backend, some).values)
                present[where] = True
            elif sort == "float":
                words[where], present[where] = HOST.encode_floats(np.array(some, np.float64))
            else:
                values = list(map(int if sort == "integer" else timestamps.from_object, some))
                words[where] = np.array([(value or 0) % 2**64 for value in values], np.uint64)
                present[where] = [value is not None for value in values]
        return Keys(backend.upload(words), backend.upload(present))

    def numbers(self, start: int, stop: int, dtype: DType) -> Numbers:
        items = self._read(start, stop)
        if numbers := _plain_numbers(items, _sorts(items)):
            return numbers
        weights = [exact_weight(item, dtype) for item in items]
        valid = np.array([weight is not None for weight in weights])
        return Numbers(np.array([weight or 0 for weight in weights], dtype), valid)

    def item(self, index: int) -> Any:
        return self._read(index, index + 1)[0]
