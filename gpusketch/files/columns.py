"""Converts a file's columns to types that sketches take. `core/inputs` gives their meaning."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs import arrow, layouts
from gpusketch.files.parts import as_text
from gpusketch.files.unions import with_each_piece


class Ticks(pa.ExtensionType):  # type: ignore[misc]
    """Durations that a sketch of numbers also takes, as counts of the file's unit."""

    def __init__(self, duration: Any) -> None:
        super().__init__(duration, arrow.TICKS)

    def recount(self, ticks: Any) -> Any:
        """Convert another file's ticks to this unit.

        If they do not convert exactly, they become plain durations, which are not taken as numbers.
        """
        try:
            return self.wrap_array(ticks.storage.cast(self.storage_type))
        except pa.ArrowInvalid:
            return ticks.storage

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: Any, serialized: bytes) -> Ticks:
        return cls(storage_type)


def _decimals_as_numbers(array: Any) -> Any:
    """Convert decimals to integers or floats, if that changes no key, value or weight."""
    rows = arrow.lay_out(array) if len(array) else layouts.numbers(np.empty(0))
    if not isinstance(rows, layouts.Typed) or rows.type != "number":
        return array
    valid = layouts.valid_rows(rows)
    values = np.where(valid, rows.layout.values, 0)
    is_whole = (values == np.trunc(values)).all()
    return pa.array(values.astype(np.int64) if is_whole else values, mask=~valid)


def handed_over(array: Any) -> Any:
    """Convert a column to a type that sketches take. Nested values become their JSON text."""
    kind, types = array.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return array if kind.extension_name == "arrow.uuid" else handed_over(array.storage)
    if types.is_decimal(kind):
        return _decimals_as_numbers(array)
    if types.is_duration(kind):
        return Ticks(kind).wrap_array(array)
    if types.is_nested(kind) and not types.is_union(kind):
        return pa.array(map(as_text, _objects(array)), pa.string(), size=len(array))
    return array


def _objects(array: Any) -> list[Any]:
    if not _has_nanoseconds(array.type):
        with contextlib.suppress(OverflowError, ValueError):  # a time that Python cannot hold
            return array.to_pylist()
    return list(map(_object, array))


def _has_nanoseconds(kind: Any) -> bool:
    inner = (kind.field(place).type for place in range(kind.num_fields))
    return getattr(kind, "unit", None) == "ns" or any(map(_has_nanoseconds, inner))


def _object(scalar: Any) -> Any:
    kind = scalar.type
    if scalar.is_valid and getattr(kind, "unit", None) == "ns":
        return _written_in_nanoseconds(scalar.value, kind)
    if not scalar.is_valid or not pa.types.is_nested(kind):
        return arrow.as_object(scalar)
    if pa.types.is_struct(kind):
        return {field.name: _object(scalar[place]) for place, field in enumerate(kind)}
    items = list(map(_object, scalar.values))
    return [tuple(pair.values()) for pair in items] if pa.types.is_map(kind) else items


def _written_in_nanoseconds(ticks: int, kind: Any) -> str:
    """Write a time as pandas does. Arrow's own text depends on whether pandas is installed."""
    microseconds, rest = divmod(ticks, 1000)
    if pa.types.is_time(kind):
        return str(arrow.as_object(pa.scalar(microseconds, pa.time64("us"))))
    if pa.types.is_timestamp(kind):
        moment = pa.scalar(microseconds, pa.timestamp("us", kind.tz)).as_py()
        start = f"{moment.date()} "
    else:
        length = datetime.timedelta(microseconds=microseconds)
        moment = datetime.datetime(1970, 1, 1) + length
        start = f"{length.days} days {'+' * (ticks < 0)}"
    fraction = f".{moment.microsecond:06}{rest:03}".removesuffix("000").removesuffix(".000000")
    zone = moment.isoformat(timespec="seconds")[len("1970-01-01T00:00:00") :]
    return f"{start}{moment:%H:%M:%S}{fraction}{zone}"


def in_numpy(array: Any) -> HostArray:
    """Convert Arrow's booleans or numbers, which must have no nulls, to a NumPy array."""
    return array.to_numpy(zero_copy_only=False)


def is_text(kind: Any) -> bool:
    types = pa.types
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def without(array: Any, words: Sequence[str]) -> Any:
    """Replace with nulls the strings that are among `words`, and the numbers that they spell."""
    if not words:
        return array
    import pyarrow.compute as pc

    def nulled(values: Any) -> Any:
        kind, unwanted = values.type, []
        if is_text(kind):
            values, unwanted = values.cast(pa.large_string()), list(words)
        elif pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64()):
            for word in words:
                with contextlib.suppress(pa.ArrowInvalid):
                    unwanted.append(pa.scalar(word).cast(kind).as_py())
        if not unwanted:
            return values
        kept = pc.if_else(pc.is_in(values, pa.array(unwanted, values.type)), None, values)
        return kept.cast(pa.string()) if pa.types.is_string(kind) else kept

    return with_each_piece(array, nulled)


def as_strings(array: Any) -> Any:
    """Convert a column of a typed file to the text that Arrow would write for it."""

    def written(values: Any) -> Any:
        if not isinstance(values.type, pa.BaseExtensionType):
            with contextlib.suppress(pa.ArrowException):
                return values.cast(pa.string())
        texts = (None if each is None else str(each) for each in map(arrow.as_object, values))
        return pa.array(texts, pa.string(), size=len(values))

    return with_each_piece(array, written)
