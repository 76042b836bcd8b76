"""Takes the parts of some files to a consumer."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from gpusketch.cli.output import progress
from gpusketch.files.parts import Options, Part


def _read_ahead(parts: Iterator[Part]) -> Iterator[Part]:
    """Read the next part while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, parts, None)
        while (part := coming.result()) is not None:
            coming = pool.submit(next, parts, None)
            yield part


def _located(error: Exception, part: Part) -> str:
    """A sketch's complaint about a batch, in the terms of the file and the command line."""
    message = re.sub(
        r"at position (\d+)", lambda found: f"on {part.where(int(found[1]))}", str(error)
    )
    return re.sub(r"(create it with|Use) dtype=np\.(\w+)", r"pass --dtype \2", message)


def feed(files: list[str], options: Options, consume: Callable[[Part], None]) -> None:
    from gpusketch.files.reader import read_parts
    from gpusketch.files.streams import name_of

    for file in files:
        if file != "-":
            os.stat(file)  # so that a wrong last name does not wait for all the others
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
