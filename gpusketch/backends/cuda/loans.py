"""Holds another library's memory until the kernels that read it have run.

A launch returns before its kernel runs. DLPack and Arrow make our work wait for the producer's, but
not the reverse. So once our last view is gone, the producer could reuse the memory while one of our
kernels still has to read it.
"""

from __future__ import annotations

import functools
import os
import queue
import threading
from collections.abc import Callable
from typing import Any


class Loan:
    """The owner of our views of another library's memory.

    When the last view has gone, it waits for the queued kernels, and then releases `borrowed`.
    `mark` returns an event that completes after all the work that is queued so far.
    """

    def __init__(
        self, borrowed: object, interface: dict[str, Any], mark: Callable[[], Any]
    ) -> None:
        self.__cuda_array_interface__ = interface
        self._borrowed, self._mark = [borrowed], mark
        self._releases, self._process = _release_queue(), os.getpid()

    def __del__(self, getpid: Callable[[], int] = os.getpid) -> None:
        if getpid() == self._process:  # a forked child cannot call CUDA
            self._releases.put((self._mark(), self._borrowed))


@functools.cache
def _release_queue() -> queue.SimpleQueue[tuple[Any, list[object]]]:
    """A queue of (event, object) pairs. A thread releases each object after its event.

    With a thread doing the waiting, a large tensor is freed even if we are never called again.
    """
    due: queue.SimpleQueue[tuple[Any, list[object]]] = queue.SimpleQueue()  # safe in `__del__`

    def hand_back() -> None:
        while True:
            event, borrowed = due.get()
            event.synchronize()
            borrowed.clear()

    threading.Thread(target=hand_back, name="gpusketch-loans", daemon=True).start()
    return due


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_queue.cache_clear)
