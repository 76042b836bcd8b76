"""Finds which sampled keys are in a subset, however that is given."""

from __future__ import annotations

import decimal
import math
import sys
import uuid
from collections.abc import Iterator, MappingView
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.composite import composite
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline.chunks import key_chunks
from gpusketch.frequency import labels
from gpusketch.frequency.priority_items import Items

_ROWS_TO_INSPECT = 4096


def _may_hold_tuples(subset: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if isinstance(subset, np.ndarray) or (
        pandas and isinstance(subset, pandas.Series | pandas.Index)
    ):
        return bool(subset.dtype == object and subset.ndim == 1)
    return isinstance(subset, list | tuple | set | frozenset | MappingView)


def _with_composites(keys: Any) -> Any:
    """Turn tuples, as `PrioritySample.sample` gives them, into composite keys."""
    if not _may_hold_tuples(keys) or not len(keys):
        return keys
    if not all(isinstance(key, tuple) for key in keys):
        return keys
    if len(set(map(len, keys))) > 1:
        raise ValueError("the composite keys in the subset have different numbers of parts")
    return composite(*(_with_composites(list(part)) for part in zip(*keys, strict=True)))


def _is_mask(column: Column) -> bool:
    """Two booleans may be the keys False and True. More must be a mask, which may have gaps."""
    if column.size <= 2:
        return False
    count = min(column.size, _ROWS_TO_INSPECT)
    present = column.keys(HOST, 0, count).present
    places = np.arange(count) if present is None else np.flatnonzero(present)
    first = column.items(places[:3].tolist())
    return bool(first) and all(isinstance(key, bool | np.bool_) for key in first)


def _is_in_range(key: Any, word: int, integers: range) -> bool:
    """A hashed key is in no range, wherever its word falls. A time is its nanoseconds."""
    if isinstance(key, str | bytes | tuple | uuid.UUID):
        return False
    if isinstance(key, int | float | decimal.Decimal) and key not in (word, labels.signed(word)):
        return abs(key) != math.inf and key == int(key) and int(key) in integers
    return word in integers or labels.signed(word) in integers


def _is_one_composite(subset: Any, items: Items) -> bool:
    """A tuple is usually a batch, but not if the sample's keys are tuples and its items are not."""
    if not isinstance(subset, tuple) or all(isinstance(part, tuple) for part in subset):
        return False
    return any(isinstance(labels.key_of(label, 0), tuple) for label in items.labels.tolist())


def in_subset(items: Items, subset: Any, backend: Backend) -> HostArray:
    """Which of the items have their keys in the subset. It refuses two likely mistakes."""
    if subset is None:
        return np.ones(items.keys.size, bool)
    keys = map(labels.key_of, items.labels.tolist(), words := items.keys.tolist())
    if callable(subset):
        return np.array([bool(subset(key)) for key in keys], bool)
    if isinstance(subset, range):
        return np.array(
            [_is_in_range(*each, subset) for each in zip(keys, words, strict=True)], bool
        )
    if isinstance(subset, float) and 0 < subset < 1:
        raise TypeError(
            f"the subset is {subset}. Pass confidence={subset}, or for that one key, [{subset}]"
        )
    if isinstance(subset, Iterator):
        subset = list(subset)
    elif _is_one_composite(subset, items):
        subset = [subset]
    if _is_mask(column := as_column(_with_composites(subset), backend)):
        raise TypeError("the subset is a mask. Pass the keys themselves, such as keys[mask]")
    sampled, owners = np.unique(items.keys, return_inverse=True)
    is_found = np.zeros(sampled.size, bool)
    for start, stop, chunk in key_chunks(column, backend):
        if sampled.size:
            is_found |= backend.first_positions(chunk, sampled) < stop - start
    return is_found[owners]
