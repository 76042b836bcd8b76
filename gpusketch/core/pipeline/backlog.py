"""Holds single updates back, and adds them as one batch.

A call that reaches a kernel costs tens of microseconds, and holding an update back costs less than
one. Only an update that cannot fail is held back, so errors are still raised by the call that
caused them. The sketch's state is a `FlushedAttribute`, so any use of it adds the waiting updates
first. A sketch's result must not depend on when that happens.
"""

from __future__ import annotations

import datetime
import decimal
import os
import threading
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.core import guards
from gpusketch.core.inputs.keys import is_unicode

T = TypeVar("T")
Checks: TypeAlias = Mapping[type, Callable[[Any], bool] | None]
"""For each type that may be held back, a test of an item, or None if all pass."""

LENGTH = 4096
"""How many updates are usually held back."""
MAX_WEIGHT = 2**32
"""The largest weight that may be held back."""
_LONGEST_TEXT = 1000  # so that what is held back takes bounded memory

_INTEGERS: list[type] = [
    bool,
    np.bool_,
    np.int8,
    np.int16,
    np.int32,
    np.int64,
    np.uint8,
    np.uint16,
    np.uint32,
]
_FLOATS: list[type] = [float, np.float16, np.float32, np.float64]


def _is_short_valid_text(key: str) -> bool:
    return len(key) <= _LONGEST_TEXT and (key.isascii() or is_unicode(key))


def _never(item: object) -> bool:
    return False


KEYS: Checks = {
    **dict.fromkeys([int, np.uint64, *_INTEGERS, *_FLOATS, type(None), uuid.UUID]),
    **dict.fromkeys([datetime.date, datetime.timedelta]),
    bytes: lambda key: len(key) <= _LONGEST_TEXT,
    decimal.Decimal: lambda key: abs(key.adjusted()) < 1000,
    **dict.fromkeys([str, np.str_], _is_short_valid_text),
    datetime.datetime: lambda key: key.tzinfo is None or type(key.tzinfo) is datetime.timezone,
}
"""The single keys that are sure to convert without an error."""


MURMUR_KEYS: Checks = {
    **{kind: KEYS[kind] for kind in (*_INTEGERS, *_FLOATS, type(None), bytes, str, np.str_)},
    int: range(-(2**63), 2**63).__contains__,
}
"""The single keys that DataSketches has a rule for hashing."""


def value_checks(dtype: DType) -> Checks:
    """The single values that a quantile sketch of `dtype` is sure to take."""
    if dtype.kind not in "fi":
        return {}
    always = [*_INTEGERS, type(None), *(_FLOATS if dtype.kind == "f" else ())]
    return {**dict.fromkeys(always), int: range(-(2**63), 2**63).__contains__}


class Owner(Protocol):
    """What a `Backlog` needs from its sketch."""

    _lock: guards.Lock

    def _backlog_room(self) -> int:
        """How many updates of weight up to `MAX_WEIGHT` the sketch can take without overflow."""

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None: ...


class Backlog:
    """The updates that one sketch has yet to add.

    `checks` says which items may wait. `weights` is the type of the sketch's counters, or None if
    it takes no weights. With `signed`, negative weights may wait too.
    """

    def __init__(
        self, checks: Checks, weights: DType | None = None, *, signed: bool = False
    ) -> None:
        self._checks = checks
        takes_floats = weights is not None and weights.kind == "f"
        self._weight_types = set() if weights is None else {int, np.int32, np.int64}
        self._weight_types |= {float, np.float64} if takes_floats else set()
        self._lightest = -MAX_WEIGHT if signed else 0
        self._items: list[Any] = []
        """Keys, and (key, weight) pairs. In one list, Ctrl-C cannot part a key from its weight."""
        self._has_weights = self._is_flushing = False
        self.room = 0
        """How long the list may grow. A flush sets it to 0, so that the owner is asked again."""

    def take(self, owner: Owner, item: Any, weight: Any) -> bool:
        """Hold the update back, or return False if the caller must make it."""
        check = self._checks.get(type(item), _never)
        if check is not None and not check(item):
            return False
        if weight is not None:
            if type(weight) not in self._weight_types or not self._lightest <= weight <= MAX_WEIGHT:
                return False
            item = item, weight
        with owner._lock.inner:
            if len(self._items) >= self.room and not self._make_room(owner, 1):
                return False
            if weight is not None:
                self._has_weights = True
            self._items.append(item)
        return True

    def take_batch(self, owner: Owner, batch: HostArray) -> bool:
        """Like `take`, for an array of valid items that nothing else will change."""
        with owner._lock.inner:
            if len(self._items) + batch.size > self.room and not self._make_room(owner, batch.size):
                return False
            self.room -= batch.size - 1
            self._items.append(batch)
        return True

    def _make_room(self, owner: Owner, count: int) -> bool:
        self.flush(owner)
        self.room = owner._backlog_room()
        return len(self._items) + count <= self.room

    def flush(self, owner: Owner) -> None:
        """Add the waiting updates to the sketch."""
        with owner._lock:
            if self._is_flushing:
                return
            if self._items:
                with guards.uninterrupted(), _no_fork:
                    self._add_to(owner)
            self.room = 0

    def _add_to(self, owner: Owner) -> None:
        items, weights = self._items.copy(), None
        if self._has_weights:
            weights = [item[1] if type(item) is tuple else 1 for item in items]
            items = [item[0] if type(item) is tuple else item for item in items]
        self._is_flushing = True
        try:
            owner._add_backlog(items, weights)
        finally:
            self._is_flushing = False
        self._items.clear()
        self._has_weights = False


class FlushedAttribute(Generic[T]):
    """A descriptor that flushes the sketch's `_backlog` before the attribute is read or set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, sketch: Any, owner: type | None = None) -> T:
        if sketch is None:
            return self  # type: ignore[return-value]
        if sketch._backlog.room:
            sketch._backlog.flush(sketch)
        return sketch.__dict__[self._name]

    def __set__(self, sketch: Any, value: T) -> None:
        if sketch._backlog.room:
            sketch._backlog.flush(sketch)
        sketch.__dict__[self._name] = value


# A fork waits for any flush to end, or the child could have an update both added and held back.
_no_fork = threading.RLock()


def _reset_in_child() -> None:
    global _no_fork
    _no_fork = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _no_fork.acquire(),
        after_in_parent=lambda: _no_fork.release(),
        after_in_child=_reset_in_child,
    )
