"""Lists and other containers of Python objects, which may mix types."""

from __future__ import annotations

import array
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
from gpusketch.core.inputs.column import Column, Numbers, bad_key_type, bad_weight_type, number_keys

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


def _sorts(kinds: set[type]) -> set[Sort | None]:
    return set(map(_sort_of_type, kinds))


def _plain_numbers(items: Sequence[Any], sorts: set[Sort | None]) -> Numbers | None:
    """The items as an array, if one array type holds them all exactly."""
    if sorts == {"float"}:
        return Numbers(np.array(items, np.float64))
    if sorts == {"integer"}:
        with contextlib.suppress(OverflowError, TypeError):  # too large, or NumPy's booleans
            return Numbers(np.frombuffer(array.array("q", items), np.int64))
    return None


def _through_arrow(backend: Backend, items: Sequence[Any], kinds: set[type]) -> Keys | None:
    """The keys of strings, or of the standard library's times, with gaps. Arrow reads them fast."""
    present, sorts = kinds - {type(None)}, _sorts(kinds)
    is_text = "text" in sorts and sorts <= {"text", "missing", "float"}
    if not (is_text or present in ({datetime.datetime}, {datetime.date})):
        return None

    import pyarrow as pa

    time_type = pa.date32() if datetime.date in present else pa.timestamp("us")
    try:
        column = pa.array(items, pa.large_binary() if is_text else time_type, from_pandas=True)
    except UnicodeError as error:
        raise ValueError(f"a string key is not valid Unicode: {error}") from None
    except pa.ArrowTypeError:  # such as a float that is a key, and not a NaN for a gap
        return None
    return ArrowColumn.of(column).keys(backend, 0, len(items))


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
    lowest = 0 if dtype.kind == "u" else -INT64_MAX
    return int(number) if lowest <= number <= INT64_MAX and number == int(number) else None


class ObjectColumn(Column):
    has_objects = True
    most_rows = 2**16

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], Sequence[Any]]) -> None:
        super().__init__(shape)
        self._read = read

    @classmethod
    def of(cls, items: Sequence[Any]) -> ObjectColumn:
        return cls((len(items),), lambda start, stop: items[start:stop])

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        items = self._read(start, stop)
        kinds = set(map(type, items))
        sorts = _sorts(kinds)
        if None in sorts:
            at = next(i for i, item in enumerate(items) if sort_of(item) is None)
            raise bad_key_type(f"a value of type {type(items[at]).__name__} (at {start + at})")
        if numbers := _plain_numbers(items, sorts):
            return number_keys(backend, HOST, numbers)
        return _through_arrow(backend, items, kinds) or self._mixed_keys(backend, items)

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
                texts = ObjectColumn.of(some).keys(backend, 0, len(some))
                words[where] = backend.download(texts.values)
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
        if numbers := _plain_numbers(items, _sorts(set(map(type, items)))):
            return numbers
        weights = [exact_weight(item, dtype) for item in items]
        valid = np.array([weight is not None for weight in weights])
        return Numbers(np.array([weight or 0 for weight in weights], dtype), valid)

    def item(self, index: int) -> Any:
        return self._read(index, index + 1)[0]
