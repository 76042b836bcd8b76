"""Works on a file's next blocks in other threads, while the caller uses this one."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from gpusketch.backends import threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4


def worked_ahead(
    work: Callable[[Item], Result], items: Iterator[Item], busy: int = 1
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with its result, in order, while threads work on the next few.

    An error in getting an item is raised after the items before it have been yielded. `busy` is how
    many cores the caller needs meanwhile. Only the caller's thread advances `items`, because
    another thread that was waiting on a pipe could not be stopped.
    """
    if (helpers := min(threads.available() - busy, _MOST_THREADS)) < 1:
        yield from ((item, work(item)) for item in items)
        return
    coming: collections.deque[tuple[Item, Future[Result]]] = collections.deque()
    failure = None
    with ThreadPoolExecutor(helpers) as pool:
        while True:
            try:
                while failure is None and len(coming) <= helpers:
                    item = next(items)
                    coming.append((item, pool.submit(work, item)))
            except Exception as error:  # StopIteration included
                failure = error
            if not coming:
                break
            item, future = coming.popleft()
            yield item, future.result()
    if failure is not None and not isinstance(failure, StopIteration):
        raise failure
