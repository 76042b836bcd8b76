"""A thread pool that survives fork."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from gpusketch.backends import cores

T = TypeVar("T")

GRAIN = 2**16
"""The fewest keys worth waking a thread for."""


@functools.cache
def available() -> int:
    """How many threads kernels may use."""
    return cores.usable()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, available() - 1), thread_name_prefix="gpusketch")


def worth(size: int, grain: int = GRAIN) -> int:
    """How many threads to give `size` items, so that each has at least `grain`."""
    return 1 if size < 2 * grain else min(available(), size // grain)


def split(work: Callable[[slice], T], size: int, parts: int | None = None) -> list[T]:
    """Run `work` on equal parts of ``range(size)`` at once, and return the results in order."""
    parts = parts or worth(size)
    if parts == 1:
        return [work(slice(0, size))]
    first, *rest = (slice(size * i // parts, size * (i + 1) // parts) for i in range(parts))
    futures = [_submit(work, part) for part in rest]
    try:
        result = work(first)
    finally:
        wait(futures)  # no thread may still be writing when the caller sees an error
    return [result, *(future.result() for future in futures)]


def split_rows(work: Callable[[slice], None], rows: int, cost: int) -> None:
    """Like `split`, for rows that each cost as much as `cost` keys."""
    split(work, rows, min(rows, worth(rows * cost)))


def deal(work: Callable[[Iterator[slice]], T], size: int, parts: int) -> list[T]:
    """Like `split`, but threads take pieces as they go, so that a slow core takes fewer.

    The result must not depend on which thread takes which piece, which rules out float sums.
    """
    step = max(GRAIN, size // (16 * parts) // GRAIN * GRAIN)
    pieces = [slice(start, min(start + step, size)) for start in range(0, size, step)]
    pile = iter(pieces)  # threads can share a list's iterator, unlike a generator
    return split(lambda _: work(pile), parts, parts)


def _is_shutdown(error: RuntimeError) -> bool:
    """Whether a pool refused work because it is shut down. Only the error's text says so."""
    return "shutdown" in str(error)


def _submit(work: Callable[[slice], T], part: slice) -> Future[T]:
    try:
        return _pool().submit(work, part)
    except RuntimeError as error:
        if not _is_shutdown(error):
            raise
    done: Future[T] = Future()  # the interpreter is exiting, and pools take no more work
    done.set_result(work(part))
    return done


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
