"""Reads the keys and values that are typed on the command line."""

from __future__ import annotations

import contextlib
import decimal
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import DType
from gpusketch.cli import times
from gpusketch.core.inputs import decimals
from gpusketch.files.parts import Options, Reading

_CLOCK = r"(?:(-?\d{1,15}) days?, )?(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?"
_NUMBER_AND_UNIT = (
    r"(-?\d{1,19}) (days|hours|minutes|seconds|milliseconds|microseconds|nanoseconds)"
)
_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_UNITS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_TIMESTAMP = (
    r"(-?\d{3,12}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?)"
    r"(?:Z|([-+])(\d\d):(\d\d)(?::(\d\d))?)?"
)
_ESCAPE = r"\\(?:[tnr]|x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})"


def as_in_text(words: list[str]) -> list[Any]:
    """Read words as cells of a text column: a plain number, or else the text itself."""
    import pyarrow as pa

    from gpusketch.files.cells import Numbers, Place

    numbers = Numbers(Reading(Options(), "", set()), ".", ".")
    return numbers.among(pa.array(words, pa.string()), Place("", str)).to_pylist()


def as_alone_in_a_column(word: str) -> Any:
    """Read a word as a column's only cell: an amount as a number, and a date in ISO 8601."""
    if re.fullmatch(r"-?[1-9][0-9]{0,17}", word):  # a fast path for plain integers
        return int(word)
    if not re.search(r"(?i)[\d∞]|inf", word):
        return word
    import pyarrow as pa

    from gpusketch.files.cells import Numbers, Place
    from gpusketch.files.spelling import Cells

    reading = Reading(Options(), "", {("order", "")})  # a date that is unclear just stays text
    cells = Cells(reading, Numbers(reading, ".", "."), None)
    return cells(pa.array([word]), Place("", str))[0].as_py()


def _duration(word: str) -> Any:
    """A duration or a time of day, as `summarize` prints those, or None."""
    if (counted := re.fullmatch(_NUMBER_AND_UNIT, word)) and abs(int(counted[1])) < 2**63:
        return np.array(int(counted[1]), f"m8[{_UNITS[counted[2]]}]")[()]
    if not (found := re.fullmatch(_CLOCK, word)):
        return None
    days, hours, minutes, seconds, fraction = found.groups("")
    whole = ((int(days or 0) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds or 0)
    digits = -(-len(fraction := fraction.rstrip("0")) // 3) * 3
    unit = ("s", "ms", "us", "ns")[digits // 3]
    ticks = whole * 10**digits + int(fraction.ljust(digits, "0") or 0)
    return np.array(ticks, f"m8[{unit}]")[()] if abs(ticks) < 2**63 else None


def _timestamp(word: str) -> Any:
    """A date or a time in ISO 8601, or None."""
    if found := re.fullmatch(_TIMESTAMP, word):
        with contextlib.suppress(ValueError):  # such as the 30th of February
            local, sign, hours, minutes, seconds = found.groups("0")
            offset = (int(hours) * 60 + int(minutes)) * 60 + int(seconds)
            time = np.datetime64(local)
            return (
                time - np.timedelta64(-offset if sign == "-" else offset, "s") if offset else time
            )
    return None


def _typed_keys(word: str) -> Iterator[Any]:
    """The decimals, booleans and times of a typed file, such as Parquet, that print as `word`."""
    if re.fullmatch(r"-?\d+\.\d+", word):
        if isinstance(key := decimals.canonical(decimal.Decimal(word)), str):
            yield key
    elif word.lower() in ("true", "false"):
        yield int(word.lower() == "true")
    elif word in ("infinity", "-infinity"):
        for unit, ticks in times.INFINITIES.items():
            yield np.array(-ticks if word[0] == "-" else ticks, f"M8[{unit}]")[()]
    elif (time := _timestamp(word) if "-" in word[1:] else _duration(word)) is not None:
        yield time


def _unescaped(word: str) -> Iterator[Any]:
    """The text and the bytes that are printed with these escapes."""
    if re.search(_ESCAPE, word):
        with contextlib.suppress(UnicodeError):
            text = re.sub(_ESCAPE, lambda found: found[0].encode().decode("unicode_escape"), word)
            yield text.encode().decode()  # raises for a lone surrogate, which no file can hold
        pieces = re.split(r"\\x([89a-f][0-9a-f])", word)
        if len(pieces) == 1:
            yield word
            return
        with contextlib.suppress(UnicodeError):
            yield b"".join(
                bytes.fromhex(piece) if place % 2 else next(_unescaped(piece), piece).encode()
                for place, piece in enumerate(pieces)
            )


def other_keys(word: str, usual: Any) -> list[Any]:
    """The keys that a word may stand for, besides the `usual` one from `as_in_text`."""
    respelled = as_alone_in_a_column(word)
    found = [word, respelled, unicodedata.normalize("NFD", word), *_unescaped(word)]
    if isinstance(respelled, str):
        found += _typed_keys(respelled)
        if re.match(r"\d{4}-\d\d-\d\d[T ]", respelled):
            found += (f"{respelled[:10]}{mark}{respelled[11:]}" for mark in "T ")
    else:
        found += _typed_keys(word)
    distinct = {(type(key), str(key)): key for key in found}
    distinct.pop((type(usual), str(usual)), None)
    return list(distinct.values())


def candidates(
    words: list[str], as_text: bool, parts: int, missing: str | None = None
) -> list[list[Any]]:
    """For each key that is asked about, all that it may stand for, the usual one first.

    A key takes `parts` words. The word `missing` may also stand for None.
    """
    if len(words) % parts:
        raise ValueError(f"--parts {parts} takes the words {parts} at a time, got {len(words)}")
    usual = words if as_text else as_in_text(words)
    each = [
        [key] if as_text else [key, *other_keys(word, key), *[None] * (word == missing)]
        for word, key in zip(words, usual, strict=True)
    ]
    if parts == 1:
        return each
    groups = (each[first : first + parts] for first in range(0, len(each), parts))
    return [list(itertools.product(*group)) for group in groups]


def as_time(word: str, dtype: DType) -> Any:
    """A value for a sketch of times to rank. A bare integer counts a duration's units."""
    if dtype.kind == "m" and re.fullmatch(r"-?\d{1,18}", word):
        return np.array(int(word), dtype)[()]
    word = str(as_alone_in_a_column(word))
    if (found := _timestamp(word) if dtype.kind == "M" else _duration(word)) is None:
        example = "2024-03-15T12:00" if dtype.kind == "M" else "0:00:45"
        raise ValueError(f"a sketch of {dtype} ranks a time such as {example}, got {word!r}")
    return found
