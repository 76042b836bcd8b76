"""Takes the parts of some files to a consumer."""

from __future__ import annotations

import contextlib
import os
import shlex
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from gpusketch.backends.devices import resolve
from gpusketch.backends.lazy import LazyBackend
from gpusketch.cli.output import progress
from gpusketch.core.inputs.errors import fault_of
from gpusketch.files.parts import Options, Part

_LARGE_JOB = 2**26
"""Files of this many bytes repay compiling."""


def _read_ahead(parts: Iterator[Part]) -> Iterator[Part]:
    """Read the next part while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, parts, None)
        while (part := coming.result()) is not None:
            coming = pool.submit(next, parts, None)
            yield part


def _located(error: Exception, part: Part) -> str:
    """A sketch's complaint about a batch, in the terms of the file and the command line."""
    if (fault := fault_of(error)) is None:
        return str(error)
    where = None if fault.position is None else f"on {part.where(fault.position)}"
    return fault.message(where, remedy=fault.dtype and f"pass --dtype {shlex.quote(fault.dtype)}")


def feed(files: list[str], options: Options, device: str, consume: Callable[[Part], None]) -> None:
    from gpusketch.files.reader import read_parts
    from gpusketch.files.streams import name_of

    # This comes first, so that a wrong last name does not wait for all the others.
    nbytes = sum(os.stat(file).st_size for file in files if file != "-")
    if nbytes > _LARGE_JOB and isinstance(backend := resolve(device), LazyBackend):
        backend.expect_large_job()
    for file in files:
        parts = read_parts(file, options)
        # A thread that waits on a pipe could not be stopped.
        ahead = _read_ahead(parts) if os.path.isfile(file) else parts
        with progress(name_of(file)) as show, contextlib.closing(ahead):  # type: ignore[type-var]
            for part in ahead:
                try:
                    consume(part)
                except (ValueError, TypeError, OverflowError) as error:
                    raise ValueError(f"{name_of(file)}: {_located(error, part)}") from None
                show(part.done)
