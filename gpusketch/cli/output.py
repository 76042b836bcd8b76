"""Printing: text that is safe for a terminal, JSON, and progress."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import decimal
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.cli import times
from gpusketch.core.inputs.decimals import canonical

_USER_ERRORS = (ValueError, TypeError, OverflowError, MemoryError, RuntimeError, OSError)


@dataclasses.dataclass(frozen=True)
class TwoForms:
    """A value that has one form for programs and another for people."""

    in_json: Any
    in_words: str


def echo(text: str) -> None:
    print(text, flush=True)


def printable(text: str) -> str:
    """With escapes in place of control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def plain(value: Any) -> Any:
    """The value in JSON's types."""
    if isinstance(value, TwoForms):
        return value.in_json
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.datetime64) and times.is_infinite(
        since := times.nanoseconds_of(value) or 0
    ):
        return times.instant(since, None)
    if isinstance(value, np.datetime64 | np.timedelta64 | datetime.timedelta):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, decimal.Decimal):
        return plain(canonical(value))
    return value if isinstance(value, int | str | None) else str(value)


def shown(value: Any) -> str:
    """The value as text for a person, on one line."""
    if isinstance(value, TwoForms):
        return value.in_words
    if isinstance(value, dict):
        return ", ".join(f"{printable(str(name))} {shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(map(shown, value))
    if isinstance(value, np.timedelta64) and (length := times.nanoseconds_of(value)) is not None:
        return times.duration(length)
    value = plain(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:.6g}"
    return "none" if value is None else printable(str(value))


def report(fields: dict[str, Any], as_json: bool) -> None:
    """Print the fields as JSON, or else a line for each field and for each record in a list."""
    if as_json:
        echo(json.dumps(plain(fields), indent=2))
        return
    for name, value in fields.items():
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            echo("\n  ".join([f"{name}:", *map(shown, value)]))
        else:
            echo(f"{name}: {shown(value)}")


def print_to_stderr(kind: str, message: object) -> None:
    """Print one line that starts with `kind`, such as "error"."""
    print(f"{kind}: {printable(' '.join(str(message).split()))}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def one_line_errors() -> Iterator[None]:
    """Print each warning as one line. Print a user's error likewise, and exit with status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print_to_stderr("warning", message)
        try:
            yield
        except BrokenPipeError:  # the reader has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        except _USER_ERRORS as error:
            path = getattr(error, "filename", None)
            print_to_stderr("error", f"{path}: {error.strerror}" if path else error)  # type: ignore[union-attr]
            sys.exit(1)


@contextlib.contextmanager
def progress(name: str) -> Iterator[Callable[[float | None], None]]:
    """A function that shows the share that is done, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(name)), total=None)
        yield lambda done: bar.update(task, total=done and 1, completed=done)
