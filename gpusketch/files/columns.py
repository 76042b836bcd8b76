"""The types in which a file's columns are handed over. What they mean is for `core/inputs`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.core.inputs import arrow, layouts
from gpusketch.files.parts import as_text


class Ticks(pa.ExtensionType):  # type: ignore[misc]
    """Durations that a sketch of numbers also takes, as counts of the file's unit."""

    def __init__(self, duration: Any) -> None:
        super().__init__(duration, arrow.TICKS)

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: Any, serialized: bytes) -> Ticks:
        return cls(storage_type)


def _decimals_as_numbers(array: Any) -> Any:
    """Integers or floats, if those are the same keys, values and weights. Otherwise as they are."""
    rows = arrow.lay_out(array) if len(array) else layouts.numbers(np.empty(0))
    if not isinstance(rows, layouts.Typed) or rows.type != "number":
        return array
    valid = layouts.valid_rows(rows)
    values = np.where(valid, rows.layout.values, 0)
    is_whole = (values == np.trunc(values)).all()
    return pa.array(values.astype(np.int64) if is_whole else values, mask=~valid)


def handed_over(array: Any) -> Any:
    """As a column that sketches take. Lists and the like become their JSON text."""
    kind, types = array.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return array if kind.extension_name == "arrow.uuid" else handed_over(array.storage)
    if types.is_decimal(kind):
        return _decimals_as_numbers(array)
    if types.is_duration(kind):
        return Ticks(kind).wrap_array(array)
    if types.is_nested(kind) and not types.is_union(kind):
        return pa.array(map(as_text, array.to_pylist()), pa.string(), size=len(array))
    return array
