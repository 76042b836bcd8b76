"""What the readers of every format take and give."""

from __future__ import annotations

import json
import reprlib
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan")
ROWS = 2**20
"""The most in a part of a binary file."""


class Options(NamedTuple):
    """As for `read_batches`."""

    columns: Sequence[str] | None = None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    missing: Sequence[str] = MISSING


class Part(NamedTuple):
    """Some rows of a file. The first part may have none, so that its columns are known."""

    columns: dict[str, Any]
    rows: int
    where: Callable[[int], str]
    """Names a row's place in the file, such as "line 12"."""
    done: float | None = None
    """The share of the file that has been read, if its size is known."""


def numbered(first: int) -> Callable[[int], str]:
    return lambda row: f"row {first + row + 1}"


def flag(name: str) -> str:
    """How to set an option, from the command line or from Python."""
    return f"--{name.replace('_', '-')} (in Python, {name}=)"


def as_text(value: Any) -> str | None:
    if value is None or value != value:
        return None
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find(wanted: str, names: Sequence[str]) -> int | None:
    """The place of a name, in whatever case and with whatever spaces."""
    if wanted in names:
        return names.index(wanted)
    alike = [place for place, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(alike) > 1:
        spellings = " and ".join(repr(names[place]) for place in alike)
        raise ValueError(f"the column {wanted!r} could be {spellings}. Give its exact name.")
    return alike[0] if alike else None


def no_column(wanted: str, names: Sequence[str]) -> ValueError:
    listed = ", ".join(map(reprlib.repr, names[:30])) + ", ..." * (len(names) > 30)
    return ValueError(f"there is no column {wanted!r}. The columns are {listed or 'none'}")


def chosen(names: Sequence[str], wanted: Sequence[str] | None) -> dict[str, int]:
    """The name that each column to read will have, and its place in the file."""
    if wanted is not None:
        places = {name: find(name, names) for name in wanted}
        for name, place in places.items():
            if place is None:
                raise no_column(name, names)
        return {name: place for name, place in places.items() if place is not None}
    result: dict[str, int] = {}
    for place, name in enumerate(names):
        name = name.strip() or str(place + 1)
        while name in result:
            name = f"{name}_{place + 1}"
        result[name] = place
    return result
