"""Uploads that overlap with the host's next copy, and with the kernels before them.

A piece is copied three times: from the caller's array to pinned memory, from there to a buffer on
the GPU by a separate stream, and from there to its target on the kernels' stream. The last copy
costs almost nothing. It keeps the separate stream away from newly allocated memory, which a running
kernel may still be using.
"""

from __future__ import annotations

import collections
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.interface import Array, HostArray

STAGED_BYTES = 2**20
"""A smaller array is uploaded by CuPy directly."""
PIECE_BYTES = 2**24
_BUFFERS = 4  # together they hold one chunk of keys


class Link(Protocol):
    """What `Staging` needs from a driver."""

    def pinned(self, nbytes: int) -> HostArray: ...
    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array: ...
    def assign(self, target: Array, source: Array) -> None: ...

    def send(self, target: Array, pinned: HostArray) -> None:
        """Start a copy at once, and make the work that is queued after it wait for it."""

    def mark(self) -> Any:
        """An event whose `synchronize` waits for all the work that is queued so far."""


class _Buffer(NamedTuple):
    host: HostArray
    device: Array
    free: Any
    """An event that completes when the buffer may be used again."""


class Staging:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._buffers: collections.deque[_Buffer] = collections.deque()
        """The buffers, oldest first. A thread removes the one that it uses, so no lock is needed.
        """

    def upload(self, array: HostArray) -> Array:
        link, source = self._link, array.reshape(-1).view(np.uint8)
        result = link.empty(array.shape, array.dtype)
        target = result.reshape(-1).view(np.uint8)
        for start in range(0, source.size, PIECE_BYTES):
            piece, buffer = source[start : start + PIECE_BYTES], self._take()
            host, device = buffer.host[: piece.size], buffer.device[: piece.size]
            try:
                _copy(host, piece)
                link.send(device, host)
                link.assign(target[start : start + piece.size], device)
            finally:
                self._buffers.append(buffer._replace(free=link.mark()))
        return result

    def _take(self) -> _Buffer:
        link = self._link
        try:
            buffer = self._buffers.popleft() if len(self._buffers) >= _BUFFERS else None
        except IndexError:  # other threads took them all
            buffer = None
        if buffer is None:
            # A queued kernel may still be using the newly allocated memory, so wait for those too.
            device = link.empty((PIECE_BYTES,), np.uint8)
            buffer = _Buffer(link.pinned(PIECE_BYTES), device, link.mark())
        buffer.free.synchronize()
        return buffer


def _copy(target: HostArray, source: HostArray) -> None:
    """Copy with several threads, because one core is slower than the bus to the GPU."""
    parts = threads.worth(source.size, 2**22)
    threads.split(lambda part: np.copyto(target[part], source[part]), source.size, parts)
