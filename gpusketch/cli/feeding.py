"""Takes the parts of some files to a consumer."""

from __future__ import annotations

import collections
import contextlib
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from gpusketch.backends.devices import resolve
from gpusketch.backends.lazy import LazyBackend
from gpusketch.cli.output import progress
from gpusketch.core.inputs.errors import WEIGHT, fault_of
from gpusketch.files.parts import Part

if TYPE_CHECKING:
    from gpusketch.files.tables import Table

_LARGE_JOB = 2**26
"""Files of this many bytes repay compiling."""
_AHEAD_BYTES, _AHEAD_PARTS = 2**26, 8


def check_output(output: str, table: Table) -> None:
    """Before the work, and not after it."""
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist")
    inputs = (member.file for member in table.members if isinstance(member.file, str))
    if os.path.exists(output) and any(
        os.path.exists(path) and os.path.samefile(path, output) for path in inputs
    ):
        raise ValueError(f"{output} is one of the inputs, and would be lost")


class _ReadAhead:
    """Reads parts in a thread from the start, while the caller loads kernels or works."""

    def __init__(self, parts: Iterator[Part]) -> None:
        self._parts, self._pool = parts, ThreadPoolExecutor(1)
        self._coming = collections.deque([self._pool.submit(self._first)])

    def _first(self) -> Part | None:
        """Its size shows how many more there is room for."""
        if (part := next(self._parts, None)) is not None:
            size = sum(array.get_total_buffer_size() for array in part.columns.values())
            for _ in range(min(_AHEAD_BYTES // max(size, 1), _AHEAD_PARTS) - 1):
                self._ask()
        return part

    def _ask(self) -> None:
        self._coming.append(self._pool.submit(next, self._parts, None))

    def __iter__(self) -> Iterator[Part]:
        while (part := self._coming.popleft().result()) is not None:
            self._ask()
            yield part

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def located(part: Part, keys: Sequence[str], weight: str | None = None) -> Iterator[None]:
    """Put a sketch's complaint about these columns in the terms of the file and the command."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        message = str(error)
        if (fault := fault_of(error)) is not None:
            where = None if fault.position is None else f"on {part.where(fault.position)}"
            remedy = fault.dtype and f"pass --dtype {shlex.quote(fault.dtype)}"
            message = fault.message(where, remedy)
            keys = [weight] if weight and fault.role == WEIGHT else keys
        columns = f"column{'s' * (len(keys) > 1)} {' and '.join(map(repr, keys))}"
        raise ValueError(f"{columns} of {part.file}: {message}") from None


def feed(table: Table, device: str, consume: Callable[[Part], None]) -> None:
    first, *others = table.members
    # A thread that waits on a pipe could not be stopped.
    has_pipe = any(member.size is None for member in table.members)
    parts = table.parts() if has_pipe else _ReadAhead(table.parts())
    name = f"{len(others) + 1:,} files" if others else first.name
    with progress(name) as show, contextlib.closing(parts):  # type: ignore[type-var]
        if isinstance(backend := resolve(device), LazyBackend) and table.nbytes > _LARGE_JOB:
            backend.expect_large_job()
        for part in parts:
            consume(part)
            show(part.done)
