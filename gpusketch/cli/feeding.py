"""Reads a table's parts for a command, with a progress bar and errors that name the row."""

from __future__ import annotations

import contextlib
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from gpusketch.backends.devices import resolve
from gpusketch.backends.lazy import LazyBackend
from gpusketch.cli.output import progress
from gpusketch.core.inputs.errors import WEIGHT, fault_of
from gpusketch.files.parts import Part

if TYPE_CHECKING:
    from gpusketch.files.tables import Table

_LARGE_JOB = 2**26
"""For files larger than this many bytes, compiling the kernels saves time."""


def check_output(output: str, table: Table) -> None:
    """Refuse an output that cannot be written or is also an input, before any work is done."""
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist")
    inputs = (member.file for member in table.members if isinstance(member.file, str))
    if os.path.exists(output) and any(
        os.path.exists(path) and os.path.samefile(path, output) for path in inputs
    ):
        raise ValueError(f"{output} is one of the inputs, and would be lost")


def _read_ahead(parts: Iterator[Part], pool: ThreadPoolExecutor) -> Iterator[Part]:
    """Read the first part at once, and each next one while the caller works on the last."""

    def following(coming: Future[Part | None]) -> Iterator[Part]:
        while (part := coming.result()) is not None:
            coming = pool.submit(next, parts, None)
            yield part

    return following(pool.submit(next, parts, None))


@contextlib.contextmanager
def errors_located_in(part: Part, keys: Sequence[str], weight: str | None = None) -> Iterator[None]:
    """Reword a sketch's error about these columns, to name the file, the row and the flag."""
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
    """Call `consume` with each part of the table, in order."""
    first, *others = table.members
    # A thread that waits on a pipe could not be stopped.
    has_pipe = any(member.size is None for member in table.members)
    name = f"{len(others) + 1:,} files" if others else first.name
    source = table.parts()
    with (
        progress(name) as show,
        contextlib.closing(source),  # type: ignore[type-var]
        ThreadPoolExecutor(1) as pool,
    ):
        parts = source if has_pipe else _read_ahead(source, pool)
        if isinstance(backend := resolve(device), LazyBackend) and table.nbytes > _LARGE_JOB:
            backend.expect_large_job()
        for part in parts:
            consume(part)
            show(part.done)
