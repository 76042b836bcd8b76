"""Groups as keys: their words, the objects that stand for them, and their order."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import uuid
import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, HostArray, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.composite import Composite, CompositeColumn
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import key_role
from gpusketch.core.inputs.layouts import Rows
from gpusketch.core.inputs.sequences import ObjectColumn
from gpusketch.frequency import labels

MISSING = np.uint64(0xA4D1C7E39B5F2086)
"""The word of a missing group, or of a missing part of one. It is part of the saved format."""
_PLAIN = {str, bytes, int, bool, type(None), datetime.date, datetime.datetime, datetime.timedelta}
NUMBERS, INSTANTS, DURATIONS, TEXT, UUIDS, COMPOSITES, NONE = range(7)
"""The families of keys, in their order."""
_ARROW_SORT_THRESHOLD = 2000
"""With more strings than this, Arrow's sort is faster than Python's."""


class _FilledColumn(Column):
    """A column in which a missing key is one more key, as in SQL's GROUP BY."""

    def __init__(self, column: Column) -> None:
        super().__init__(column.shape)
        self._column = column
        self.home, self.max_rows = column.home, column.max_rows
        self.number_type = column.number_type

    def is_view(self, backend: Backend) -> bool:
        return self._column.is_view(backend)

    def read(self, start: int, stop: int) -> Rows:
        return self._column.read(start, stop)

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        try:
            return Keys(backend.filled(self._column.keys(backend, start, stop), MISSING))
        except TypeError as error:
            advice = "Group by intervals or periods as their text, with .astype(str)"
            error.args = (f"in the groups: {error} {advice}.",)
            raise

    def item(self, index: int) -> Any:
        return self.items([index])[0]

    def items(self, positions: Sequence[int]) -> list[Any]:
        return plain(self._column.items(positions))


def group_column(groups: Any, backend: Backend) -> Column:
    """The groups as a column in which no key is missing, and whose items are `plain`."""
    if isinstance(groups, Composite):
        return CompositeColumn([group_column(part, backend) for part in groups._parts])
    return _FilledColumn(as_column(groups, backend, key_role("group")))


def one_group(group: Any) -> Any:
    """A tuple is one composite group here, where `update` would take it for several."""
    return Composite(tuple(map(one_group, group))) if isinstance(group, tuple) else group


def plain(keys: list[Any]) -> list[Any]:
    """The keys as a save and a load would give them: Python's or NumPy's types, or None."""
    if not keys or set(map(type, keys)) <= _PLAIN:
        return keys
    if all(type(key) is tuple for key in keys):
        return keys
    present = ObjectColumn.of(keys).keys(HOST, 0, len(keys)).present
    return [
        key_of(label_of(key)) if present is None or present[place] else None
        for place, key in enumerate(keys)
    ]


def label_of(key: Any) -> Any:
    """A key as JSON. It is `TopK`'s label, but None, booleans and tuples keep their type."""
    if isinstance(key, tuple):
        return list(map(label_of, key))
    if isinstance(key, bool | np.bool_):
        return bool(key)
    label = None if key is None else labels.label_of(key, None)
    zone = getattr(key, "tzinfo", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's
    return {"time": label, "zone": name} if name and str(label).startswith("t") else label


def key_of(label: Any) -> Any:
    """Undo `label_of`."""
    if isinstance(label, list):
        return tuple(map(key_of, label))
    if isinstance(label, dict):
        time = datetime.datetime.fromisoformat(label["time"][1:])
        with contextlib.suppress(LookupError, OverflowError):  # an unknown zone keeps its offset
            time = time.astimezone(zoneinfo.ZoneInfo(label["zone"]))
        return time
    return label if isinstance(label, bool | None) else labels.key_of(label, 0)


def as_objects(keys: Sequence[Any]) -> HostArray:
    """A one-dimensional array of the keys, even if they are tuples."""
    return np.fromiter(keys, object, len(keys))


def are_present(keys: HostArray) -> HostArray:
    """A mask of the objects that are not None."""
    return np.fromiter((key is not None for key in keys), bool, keys.size)


def narrowed(keys: HostArray) -> HostArray:
    """Objects as an array of their own type, if NumPy has one that holds them all as they are."""
    types = set(map(type, keys))
    if types == {int}:
        for dtype in (np.int64, np.uint64):
            with contextlib.suppress(OverflowError):
                return np.array(keys.tolist(), dtype)
    if types in ({np.datetime64}, {np.timedelta64}) and len({key.dtype for key in keys}) > 1:
        return keys
    is_uniform = len(types) == 1 and types <= {bool, float, np.datetime64, np.timedelta64}
    return np.array(keys.tolist()) if is_uniform else keys


def sort_key(key: Any) -> tuple[int, Any]:
    """The key's family, and a value that orders it within that. Times go by nanoseconds."""
    if isinstance(key, str | bytes):
        return TEXT, key.encode() if isinstance(key, str) else key
    if isinstance(key, int | float | decimal.Decimal):
        return NUMBERS, key
    if isinstance(key, np.datetime64 | datetime.date):
        return INSTANTS, labels.nanoseconds(key)
    if isinstance(key, np.timedelta64 | datetime.timedelta | datetime.time):
        return DURATIONS, labels.nanoseconds(key)
    if isinstance(key, uuid.UUID):
        return UUIDS, key.int
    return (NONE, 0) if key is None else (COMPOSITES, tuple(map(sort_key, key)))


def ranks(keys: HostArray) -> HostArray:
    """An integer for each `plain` key, such that the integers compare as the keys do."""
    is_present = are_present(keys)
    found = np.full(keys.size, keys.size)
    if is_present.any():
        found[is_present] = _ranks_of_present(keys[is_present])
    return found


def _ranks_of_present(keys: HostArray) -> HostArray:
    types = set(map(type, keys))
    if types == {tuple} and len(set(map(len, keys))) == 1:
        found = np.zeros(keys.size, np.int64)
        for part in zip(*keys, strict=True):
            found = found * (keys.size + 1) + ranks(as_objects(part))
            found = np.unique(found, return_inverse=True)[1]
        return found
    if types == {str} and keys.size > _ARROW_SORT_THRESHOLD:
        import pyarrow as pa
        import pyarrow.compute as pc

        return pc.rank(pa.array(keys, pa.large_string()), tiebreaker="dense").to_numpy() - 1
    if (typed := narrowed(keys)).dtype != object:
        return np.unique(typed, return_inverse=True)[1]
    comparable = list(map(sort_key, keys))
    places = {key: place for place, key in enumerate(sorted(set(comparable)))}
    return np.fromiter(map(places.get, comparable), np.int64, keys.size)
