"""Lays out Arrow's arrays, straight from their buffers."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import Bits, DType, HostArray
from gpusketch.backends.numpy.memory import packed
from gpusketch.core.inputs import decimals, layouts, times
from gpusketch.core.inputs.layouts import Coded, Dictionary, Fixed, Offsets, Rows, Typed, Views

TICKS = "gpusketch.ticks"
"""The name of the extension type that `read_batches` wraps durations in."""

_NUMBER_TYPES = {
    pa.from_numpy_dtype(dtype).id: dtype
    for dtype in map(np.dtype, ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"))
}
_OFFSET_TYPES = {
    **{kind.id: np.int32 for kind in (pa.string(), pa.binary())},
    **{kind.id: np.int64 for kind in (pa.large_string(), pa.large_binary())},
}


def number_type(kind: Any) -> DType | None:
    """The NumPy type that has the same bytes, if the type is one of plain numbers."""
    return _NUMBER_TYPES.get(kind.id)


def offset_type(kind: Any) -> Any:
    """The NumPy type of the offsets, if the type is one of strings that lie end to end."""
    return _OFFSET_TYPES.get(kind.id)


def is_view_type(kind: Any) -> bool:
    return pa.types.is_string_view(kind) or pa.types.is_binary_view(kind)


def elements(array: Any, dtype: Any, index: int = 1, extra: int = 0) -> HostArray:
    """View the array's buffer number `index` in NumPy: an element per row, and `extra` more."""
    dtype = np.dtype(dtype)
    count, skipped = len(array) + extra, array.offset * dtype.itemsize
    return packed(np.frombuffer(array.buffers()[index], dtype, count, skipped))


def _bytes(buffer: Any) -> HostArray:
    return np.frombuffer(buffer or b"", np.uint8)


def _bits(array: Any, index: int) -> Bits:
    whole = Bits(_bytes(array.buffers()[index]), 0, array.offset + len(array))
    return whole.cut(slice(array.offset, whole.size))


def validity(array: Any) -> Bits | None:
    return _bits(array, 0) if array.null_count else None


def _offsets(array: Any) -> Offsets:
    offsets = elements(array, _OFFSET_TYPES[array.type.id], extra=1)
    return Offsets(offsets, _bytes(array.buffers()[2]))


def _text(array: Any) -> Offsets | Views | None:
    """The layout of an array of strings or bytes. Returns None for any other type."""
    kind = array.type
    if kind.id in _OFFSET_TYPES:
        return _offsets(array)
    if is_view_type(kind):
        _, views, *buffers = map(_bytes, array.buffers())
        views = packed(views[16 * array.offset :][: 16 * len(array)].view(np.uint64))
        return Views(views, buffers, lambda part: _offsets(array[part].cast(pa.large_binary())))
    if pa.types.is_fixed_size_binary(kind):
        offsets = (array.offset + np.arange(len(array) + 1)) * kind.byte_width
        return Offsets(offsets, _bytes(array.buffers()[1]))
    return None


def time_type(kind: Any) -> tuple[layouts.TypeName, str] | None:
    """The logical type and the unit, if the type is one of times."""
    types = pa.types
    if types.is_date(kind):
        return "instant", "D" if types.is_date32(kind) else "ms"
    if types.is_timestamp(kind):
        return "instant", kind.unit
    if types.is_duration(kind) or types.is_time(kind):
        return "duration" if types.is_duration(kind) else "time of day", kind.unit
    return None


def _time(array: Any) -> Typed | None:
    """Lay out an array of times. Returns None for any other type."""
    if (found := time_type(array.type)) is None:
        return None
    ticks = elements(array, f"i{array.type.byte_width}")
    return times.of_ticks(found[0], ticks, found[1], validity(array))


def _decimals(array: Any) -> Rows:
    width = array.type.byte_width
    limbs = elements(array, f"V{width}").view(f"i{min(width, 8)}").astype(np.int64, copy=False)
    return decimals.lay_out(limbs.reshape(len(array), -1), array.type.scale, validity(array))


def _extension(array: Any) -> Rows:
    name, storage = array.type.extension_name, array.storage
    if name == "arrow.uuid":
        return Typed("uuid", len(array), Fixed(elements(storage, "V16")), validity(storage))
    if name == TICKS:
        ticks = elements(storage, np.int64)
        return times.of_ticks("ticks", ticks, storage.type.unit, validity(storage))
    if name == "arrow.bool8":
        return layouts.numbers(elements(storage, np.int8) != 0, validity(storage))
    return lay_out(storage) if name == "arrow.json" else _unsupported(array)


def _unsupported(array: Any) -> Typed:
    return Typed("other", len(array), f"a column of {array.type}", validity(array))


def takeable(array: Any) -> Any:
    """The same values, in a type that Arrow's `take` has a kernel for."""
    return array.cast(pa.large_binary()) if is_view_type(array.type) else array


def coded(array: Any, dictionary: Dictionary) -> Coded:
    """Lay out a dictionary array. The caller gives `dictionary`, so that chunks can share it."""
    indices = array.indices
    codes, valid = elements(indices, number_type(indices.type)), validity(indices)
    if codes.view(f"u{codes.itemsize}").max() >= dictionary.size:
        used = codes if valid is None else codes[layouts.as_mask(valid)]
        if ((used < 0) | (used >= dictionary.size)).any():
            raise ValueError("the Arrow column is corrupt: a code is outside its dictionary")
    return Coded(
        len(array),
        codes,
        valid,
        dictionary,
        lambda: lay_out(takeable(array.dictionary).take(indices)),
    )


def dictionary_of(entries: Any) -> Dictionary:
    return Dictionary(len(entries), functools.partial(lay_out, entries))


def _run_end_encoded(array: Any) -> Rows:
    first, count = array.find_physical_offset(), array.find_physical_length()
    ends, entries = array.run_ends[first : first + count], array.values[first : first + count]
    ends = np.minimum(
        elements(ends, number_type(ends.type)).astype(np.int64) - array.offset, len(array)
    )
    codes = np.repeat(np.arange(count, dtype=np.int32), np.diff(ends, prepend=0))
    return Coded(
        len(array),
        codes,
        None,
        dictionary_of(entries),
        lambda: lay_out(takeable(entries).take(codes)),
    )


def _union(array: Any) -> Rows:
    kinds, parts = elements(array, np.int8), []
    for number, code in enumerate(array.type.type_codes):
        if (places := np.flatnonzero(kinds == code)).size:
            is_dense = array.type.mode == "dense"
            within = elements(array, np.int32, 2)[places] if is_dense else places
            child = array.field(number)
            if (np.diff(within) == 1).all():
                parts.append((places, lay_out(child[int(within[0]) : int(within[-1]) + 1])))
            else:
                parts.append((places, lay_out(takeable(child).take(within))))
    return layouts.mixed(len(array), parts)


def lay_out(array: Any) -> Rows:
    """Describe an Arrow array, which must not be empty, in one of the `layouts`."""
    kind, types, size = array.type, pa.types, len(array)
    if (dtype := number_type(kind)) is not None:
        return layouts.numbers(elements(array, dtype), validity(array))
    if text := _text(array):
        return Typed("text", size, text, validity(array))
    if types.is_boolean(kind):
        return layouts.numbers(layouts.as_mask(_bits(array, 1)), validity(array))
    if types.is_null(kind) or (types.is_dictionary(kind) and not len(array.dictionary)):
        return Typed("missing", size)
    if types.is_dictionary(kind):
        return coded(array, dictionary_of(array.dictionary))
    if types.is_decimal(kind):
        return _decimals(array)
    if types.is_run_end_encoded(kind):
        return _run_end_encoded(array)
    if types.is_union(kind):
        return _union(array)
    if isinstance(kind, pa.BaseExtensionType):
        return _extension(array)
    return _time(array) or _unsupported(array)


def as_object(scalar: Any) -> Any:
    """Convert a scalar to a Python object.

    A time becomes a NumPy scalar if it is too precise for Python's types, or outside their range.
    """
    kind, types = scalar.type, pa.types
    if not scalar.is_valid:
        return None
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind) or types.is_union(kind):
        return as_object(scalar.value)
    if getattr(kind, "extension_name", None) == TICKS:
        return as_object(scalar.value)
    if not types.is_temporal(kind) or types.is_interval(kind):
        return scalar.as_py()
    unit = "D" if types.is_date32(kind) else getattr(kind, "unit", "ms")
    is_instant = types.is_timestamp(kind) or types.is_date(kind)
    exact = np.array(scalar.value, np.int64).view(f"{'M' if is_instant else 'm'}8[{unit}]")[()]
    if unit == "ns" and (not types.is_time(kind) or scalar.value % 1000):
        return exact
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        return exact
