"""The notes in a saved `GroupBy`: its groups and top keys as given, and its column names."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core.seeded import Layout
from gpusketch.grouping.directory import Directory
from gpusketch.grouping.keys import as_objects, key_of, label_of
from gpusketch.grouping.store import Store
from gpusketch.grouping.top import CounterStore

LAYOUT: Layout = {
    **dict.fromkeys(("labels", "key_labels", "names"), ((None,), np.dtype(np.uint8))),
    "labelled_keys": ((None,), np.dtype(np.uint64)),
}


def _encoded(value: Any) -> HostArray:
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8).copy()


def _keys(data: HostArray, count: int) -> HostArray:
    try:
        labels = json.loads(data.tobytes())
        if isinstance(labels, list) and len(labels) == count:
            return as_objects(list(map(key_of, labels)))
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, OSError):
        pass
    raise ValueError("its labels cannot be read")


def _are_int64_or_none(keys: HostArray) -> bool:
    return all(key is None or (type(key) is int and -(2**63) <= key < 2**63) for key in keys)


def written(store: Store, order: HostArray, names: list[str] | None) -> dict[str, HostArray]:
    """The notes to save, with the groups in this order."""
    notes = {} if names is None else {"names": _encoded(names)}
    if (groups := store.directory.labels) is not None and not _are_int64_or_none(groups):
        notes["labels"] = _encoded(list(map(label_of, groups[order])))
    if isinstance(store, CounterStore) and (found := store.labelled_keys()) is not None:
        words, keys = found
        if not _are_int64_or_none(keys):
            notes |= {"labelled_keys": words, "key_labels": _encoded(list(map(label_of, keys)))}
    return notes


def read(notes: dict[str, HostArray], store: Store) -> list[str] | None:
    """Put the labels into a store that was just loaded, and return the column names.

    Raises ValueError if the notes are damaged.
    """
    if "labels" in notes:
        store.directory.labels = _keys(notes["labels"], store.directory.size)
    if "labelled_keys" in notes or "key_labels" in notes:
        words = notes.get("labelled_keys", np.empty(0, np.uint64))
        if not isinstance(store, CounterStore) or (words[1:] <= words[:-1]).any():
            raise ValueError("its labelled keys are out of place")
        keys = _keys(notes.get("key_labels", words[:0]), words.size)
        store.key_labels = Directory(store.backend, store.uploaded(words), keys)
    names = json.loads(notes["names"].tobytes()) if "names" in notes else None
    if names is not None and not (isinstance(names, list) and set(map(type, names)) == {str}):
        raise ValueError("its names cannot be read")
    return names
