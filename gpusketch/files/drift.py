"""Notices a column whose type differs between files, so that equal values are different keys."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa

from gpusketch.core.inputs import arrow
from gpusketch.files.columns import Ticks
from gpusketch.files.parts import Part, Reading, flag, folded
from gpusketch.files.unions import pieces_of


class _ColumnType(NamedTuple):
    """The family of a column's values in some file, and whether that file is text."""

    family: str
    is_written: bool


def _family(kind: Any) -> str:
    """The name of a type's family. Equal values have the same key throughout a family."""
    types = pa.types
    if types.is_dictionary(kind):
        return _family(kind.value_type)
    if types.is_boolean(kind):
        return "booleans"
    if arrow.number_type(kind) is not None or types.is_decimal(kind):
        return "numbers"
    if isinstance(kind, Ticks) or types.is_duration(kind):
        return "durations"
    if time := arrow.time_type(kind):
        return "timestamps" if time[0] == "instant" else "times of day"
    return "text"


def _have_different_keys(one: _ColumnType, other: _ColumnType) -> bool:
    """Whether values that look the same could be different keys under the two types."""
    if one.family == other.family or (one.is_written and other.is_written):
        return False
    return not (_is_words_and_numbers(one, other) or _is_words_and_numbers(other, one))


def _is_words_and_numbers(one: _ColumnType, other: _ColumnType) -> bool:
    """A text file's numbers are all converted, so what stays text cannot equal a number."""
    return one.is_written and one.family == "text" and other.family == "numbers"


class Drift:
    """Remembers each column's types, with the first file that had each, and warns of clashes."""

    def __init__(self) -> None:
        self._first_files: dict[str, dict[_ColumnType, str]] = {}

    def notice(self, part: Part, reading: Reading) -> None:
        for name, array in part.columns.items():
            uses = self._first_files.setdefault(folded(name), {})
            for values in pieces_of(array):
                use = _ColumnType(_family(values.type), part.is_written)
                if use in uses or values.null_count == len(values):
                    continue
                for earlier, file in uses.items():
                    if file != reading.name and _have_different_keys(use, earlier):
                        message = (
                            f"the column {name!r} has {use.family} here, and {earlier.family} in "
                            f"{file}. Values that look the same may count as different keys. To "
                            f"read all as text, pass {flag('text')}."
                        )
                        reading.warn("types", name, message)
                uses[use] = reading.name
