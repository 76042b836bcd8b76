"""Keeps a sketch whole under threads, fork and Ctrl-C."""

from __future__ import annotations

import contextlib
import operator
import os
import signal
import threading
import weakref
from collections.abc import Iterator
from typing import Any


class Lock:
    """A reentrant lock that a forked child finds open, since its holder does not exist there."""

    def __init__(self) -> None:
        self.inner = threading.RLock()
        """It may be entered directly, which takes half as long."""
        _locks.add(self)

    # The inner lock's own methods: Ctrl-C could stop a Python method before it had released it.
    __enter__: Any = property(operator.attrgetter("inner.__enter__"))
    __exit__: Any = property(operator.attrgetter("inner.__exit__"))


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()


def _open_all_locks() -> None:
    for lock in _locks:
        lock.inner = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open_all_locks)


@contextlib.contextmanager
def both(a: Lock, b: Lock) -> Iterator[None]:
    """Take two locks in a fixed order, so that a.merge(b) and b.merge(a) cannot deadlock."""
    first, second = sorted((a, b), key=id)
    with first, second:
        yield


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
