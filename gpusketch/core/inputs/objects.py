"""Lays out Python objects, which may mix types."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import functools
import operator
import struct
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from gpusketch.backends.interface import INT64_MAX, Bits, HostArray
from gpusketch.core.inputs import layouts, times
from gpusketch.core.inputs.layouts import Fixed, Objects, Offsets, Rows, Typed

_Reader: TypeAlias = Callable[[Sequence[Any]], Rows]
"""A function that lays out objects of one family of types, such as integers."""

_MIN_ROWS_FOR_ARROW = 2**12  # fewer strings than this do not repay importing Arrow


def _missing(items: Sequence[Any]) -> Rows:
    return Typed("missing", len(items))


def _unsupported(items: Sequence[Any]) -> Rows:
    if hasattr(items[0], "__dlpack_device__") or hasattr(items[0], "__cuda_array_interface__"):
        found = "an array inside a list or iterator, but only an array passed whole,"
    else:
        found = f"a value of type {type(items[0]).__name__}"
    return Typed("other", len(items), found)


def _packed(items: Sequence[Any], code: str) -> Rows:
    return layouts.numbers(np.frombuffer(struct.Struct(f"{len(items)}{code}").pack(*items), code))


def _integers(items: Sequence[Any]) -> Rows:
    try:
        return _packed(items, "q")
    except (struct.error, TypeError):  # too large, or NumPy's booleans
        items = list(map(int, items))
    ranges = [(item > INT64_MAX) + (item >= 2**64) + 2 * (item < -(2**63)) for item in items]
    readers = (functools.partial(_packed, code=code) for code in "qQ")
    return _lay_out_groups(items, np.array(ranges), [*readers, _decimals])


def _floats(items: Sequence[Any]) -> Rows:
    return _packed(items, "d")


def _decimals(items: Sequence[Any]) -> Rows:
    return Typed("decimal", len(items), Objects(items))


def _split_at_nuls(joined: bytes, count: int) -> Rows | None:
    """Lay out `count` strings that were joined by NULs. Returns None if a string holds one."""
    data = np.frombuffer(joined, np.uint8)
    separators = np.flatnonzero(data == 0)
    if separators.size != count - 1:
        return None
    offsets = np.empty(count + 1, np.int64)
    offsets[0], offsets[-1] = 0, data.size + 1
    np.add(separators, 1, out=offsets[1:-1])
    return Typed("text", count, Offsets(offsets, data, gap=1))


def _bytes(items: Sequence[Any]) -> Rows:
    if rows := _split_at_nuls(b"\0".join(items), len(items)):
        return rows
    offsets = np.zeros(len(items) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, items), np.int64, len(items)), out=offsets[1:])
    return Typed("text", len(items), Offsets(offsets, np.frombuffer(b"".join(items), np.uint8)))


def _strings(items: Sequence[Any]) -> Rows:
    """Lay out strings, or raise TypeError if there is any other object among them.

    Joining them is quicker than any loop that looks at each one.
    """
    try:
        joined = "\0".join(items).encode()
    except UnicodeError:
        # `keys.encoding_error` will find the bad one.
        return Typed("text", len(items), Objects(items))
    return _split_at_nuls(joined, len(items)) or _bytes(list(map(str.encode, items)))


def _strings_with_missing(items: Sequence[Any] | HostArray) -> Rows | None:
    """Let Arrow read strings and missing values in one pass. None if there is anything else."""
    import pyarrow as pa

    try:
        array = pa.array(items, pa.large_string(), from_pandas=True)
    except (pa.ArrowException, UnicodeError):
        return None
    bits, offsets, data = (np.frombuffer(each or b"", np.uint8) for each in array.buffers())
    valid = Bits(bits, 0, len(items)) if array.null_count else None
    return Typed("text", len(items), Offsets(offsets.view(np.int64)[: len(items) + 1], data), valid)


def _uuids(items: Sequence[Any]) -> Rows:
    data = b"".join([item.int.to_bytes(16, "big") for item in items])
    return Typed("uuid", len(items), Fixed(np.frombuffer(data, "V16")))


def _numpy_times(items: Sequence[Any]) -> Rows:
    """Lay out each unit apart, since the finest unit might not have the range for all items."""
    units: dict[Any, int] = {}
    groups = np.array([units.setdefault(item.dtype, len(units)) for item in items])
    return _lay_out_groups(
        items, groups, [lambda some: times.of_array(np.array(some))] * len(units)
    )


def _pandas_times(items: Sequence[Any]) -> Rows:
    return _numpy_times([item.asm8 for item in items])


@functools.lru_cache(maxsize=256)
def _reader(kind: type) -> _Reader:
    """The function that lays out objects of this type."""
    pandas, masked, uuid = map(sys.modules.get, ("pandas", "numpy.ma", "uuid"))
    missing_values = (
        None,
        getattr(pandas, "NA", None),
        getattr(pandas, "NaT", None),
        getattr(masked, "masked", None),
    )
    readers_by_type: list[tuple[Any, _Reader]] = [
        (tuple(map(type, missing_values)), _missing),
        ((pandas.Timestamp, pandas.Timedelta) if pandas else (), _pandas_times),
        (np.datetime64 | np.timedelta64, _numpy_times),
        (int | np.integer | np.bool_, _integers),
        (float | np.float32 | np.float16, _floats),
        (getattr(sys.modules.get("ml_dtypes"), "bfloat16", ()), _floats),
        (str, _strings),
        (bytes | bytearray, _bytes),
        (decimal.Decimal, _decimals),
        (uuid.UUID if uuid else (), _uuids),
        (datetime.datetime, times.of_datetimes),
        (datetime.date, times.of_dates),
        (datetime.timedelta, times.of_timedeltas),
        (datetime.time, times.of_times),
    ]
    return next(
        (reader for types, reader in readers_by_type if issubclass(kind, types)), _unsupported
    )


def is_item(source: object) -> bool:
    """Whether it is a single key or value, or a missing one, and not a container of them."""
    kind: type = type(source)
    return _reader(kind) is not _unsupported


def _lay_out_groups(items: Sequence[Any], groups: HostArray, readers: Sequence[_Reader]) -> Rows:
    """Lay out mixed items, giving item i to ``readers[groups[i]]``."""
    objects, parts = np.fromiter(items, object, len(items)), []
    for group, reader in enumerate(readers):
        if reader is not _missing and (places := np.flatnonzero(groups == group)).size:
            parts.append((places, reader(objects[places].tolist())))
    return layouts.mixed(len(items), parts)


def lay_out(items: Sequence[Any] | HostArray) -> Rows:
    """Describe a list, a tuple, or a flat array of objects in one of the `layouts`."""
    head = set(map(type, items[:64]))
    if head == {str}:
        with contextlib.suppress(TypeError):
            return _strings(items.tolist() if isinstance(items, np.ndarray) else items)
    if str in head and len(items) >= _MIN_ROWS_FOR_ARROW and (rows := _strings_with_missing(items)):
        return rows
    listed: Sequence[Any] = items.tolist() if isinstance(items, np.ndarray) else items
    first_type: type = type(listed[0])
    if operator.countOf(map(type, listed), first_type) == len(listed):
        return _reader(first_type)(listed)
    by_type = {kind: _reader(kind) for kind in dict.fromkeys(map(type, listed))}
    readers = list(dict.fromkeys(by_type.values()))
    group_of = {kind: readers.index(reader) for kind, reader in by_type.items()}
    groups = np.frombuffer(bytes(map(group_of.__getitem__, map(type, listed))), np.uint8)
    return _lay_out_groups(listed, groups, readers)
