"""Holds another library's memory until the kernels that read it have run.

A launch returns before its kernel runs. DLPack and Arrow order only the producer's work before
ours, so once our last view is gone, the producer could give the memory to work that overtakes it.
"""

from __future__ import annotations

import functools
import os
import queue
import threading
from collections.abc import Callable
from typing import Any


class Loan:
    """The owner of our views. When the last has gone, it returns `borrowed` in due course.

    `mark` gives an event for the work that is queued so far.
    """

    def __init__(
        self, borrowed: object, interface: dict[str, Any], mark: Callable[[], Any]
    ) -> None:
        self.__cuda_array_interface__ = interface
        self._borrowed, self._mark = [borrowed], mark
        self._due, self._process = _due(), os.getpid()

    def __del__(self, getpid: Callable[[], int] = os.getpid) -> None:
        if getpid() == self._process:  # a forked child cannot call CUDA
            self._due.put((self._mark(), self._borrowed))


@functools.cache
def _due() -> queue.SimpleQueue[tuple[Any, list[object]]]:
    """A thread does the waiting, so that a large tensor is let go without another call of ours."""
    due: queue.SimpleQueue[tuple[Any, list[object]]] = queue.SimpleQueue()  # safe in `__del__`

    def hand_back() -> None:
        while True:
            event, borrowed = due.get()
            event.synchronize()
            borrowed.clear()

    threading.Thread(target=hand_back, name="gpusketch-loans", daemon=True).start()
    return due


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_due.cache_clear)
