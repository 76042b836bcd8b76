"""Groups and their answers as Arrow's columns."""

from __future__ import annotations

import contextlib
from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.grouping.keys import DURATIONS, INSTANTS, are_present, as_objects, narrowed, sort_key


def _parts(keys: HostArray) -> list[HostArray] | None:
    """An array for each part of the keys, or None unless all are tuples of one length."""
    if keys.dtype != object or set(map(type, keys)) != {tuple} or len(set(map(len, keys))) > 1:
        return None
    return list(map(as_objects, zip(*keys, strict=True)))


def arrow_array(values: Any) -> Any:
    """NaN and NaT become nulls. Times take one of Arrow's units."""
    import pyarrow as pa

    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind in "Mm":
        unit, multiple = np.datetime_data(values.dtype)
        if values.dtype.kind == "M" and unit in ("Y", "M", "W", "D"):
            unit = "D"
        elif unit in ("W", "D", "h", "m"):
            unit = "s"
        if unit in ("ps", "fs", "as"):  # which Arrow could only round
            return pa.array(values.astype(str), mask=np.isnat(values))
        values = values.astype(f"{values.dtype.kind}8[{unit}]", copy=multiple > 1)
    return pa.array(values, from_pandas=True)


def key_array(keys: HostArray) -> Any:
    """Composite keys are structs. Keys that no one type holds exactly become their text."""
    import pyarrow as pa

    if keys.dtype != object:
        return arrow_array(keys)
    if (parts := _parts(keys)) is not None:
        names = [str(place) for place in range(len(parts))]
        return pa.StructArray.from_arrays(list(map(key_array, parts)), names)
    is_present = are_present(keys)
    present = narrowed(keys[is_present])
    types = set(map(type, present)) if present.dtype == object else set()
    places = pa.array(np.cumsum(is_present) - 1, mask=~is_present)
    if not present.size:
        return pa.nulls(keys.size)
    if types == {int, float}:
        with contextlib.suppress(OverflowError):
            if ((floats := present.astype(np.float64)) == present).all():
                return pa.array(floats).take(places)
    if len(types) < 2 and types.isdisjoint((tuple, np.datetime64, np.timedelta64)):
        with contextlib.suppress(pa.ArrowException, OverflowError, TypeError):
            return arrow_array(present).take(places)
    if (times := _common_times(present)) is not None:
        return times.take(places)
    return pa.array(list(map(_text, present)), pa.string()).take(places)


def _text(key: Any) -> str:
    return key.decode(errors="backslashreplace") if isinstance(key, bytes) else str(key)


def _common_times(keys: HostArray) -> Any:
    """Instants, or durations, of several types or units, in the finest unit that they need."""
    import pyarrow as pa

    families, lengths = zip(*map(sort_key, keys), strict=True)
    if set(families) not in ({INSTANTS}, {DURATIONS}):
        return None
    zone = next(filter(None, (getattr(key, "tzinfo", None) for key in keys)), None)
    for unit, each in (("us", 1000), ("ns", 1)):
        if all(length % each == 0 and abs(length) < each << 63 for length in lengths):
            kind = pa.timestamp(unit, zone) if families[0] == INSTANTS else pa.duration(unit)
            return pa.array([length // each for length in lengths], pa.int64()).view(kind)
    return None


def group_columns(groups: HostArray, names: Sequence[str] | None) -> dict[str, Any]:
    """An Arrow array for each part of the groups, by its name."""
    parts = _parts(groups) or [groups] * (len(names) if names and not groups.size else 1)
    if names is None:
        names = ["group"] if len(parts) == 1 else [f"group_{place}" for place in range(len(parts))]
    if len(set(names)) != len(parts) or len(names) != len(parts):
        raise ValueError(f"the groups need {len(parts)} distinct names, got {list(names)}")
    return dict(zip(names, map(key_array, parts), strict=True))


def renamed_apart(names: Iterable[str], reserved: Container[str]) -> list[str]:
    """The names of columns, with an underscore after any that is reserved."""
    return [f"{name}_" if name in reserved else name for name in names]
