"""Notices a column whose type differs between files, so that equal values are different keys."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyarrow as pa

from gpusketch.core.inputs import arrow
from gpusketch.files.columns import Ticks
from gpusketch.files.parts import Part, Reading, flag, folded
from gpusketch.files.unions import pieces_of


class _Use(NamedTuple):
    family: str
    is_written: bool


def _family(kind: Any) -> str:
    """Types whose keys agree are in one."""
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


def _clash(one: _Use, other: _Use) -> bool:
    if one.family == other.family or (one.is_written and other.is_written):
        return False
    # A word among numbers is no number in disguise.
    return {(_Use("text", True), "numbers")}.isdisjoint([(one, other.family), (other, one.family)])


class Drift:
    def __init__(self) -> None:
        self._first_files: dict[str, dict[_Use, str]] = {}

    def notice(self, part: Part, reading: Reading) -> None:
        for name, array in part.columns.items():
            uses = self._first_files.setdefault(folded(name), {})
            for values in pieces_of(array):
                use = _Use(_family(values.type), part.is_written)
                if use in uses or values.null_count == len(values):
                    continue
                for earlier, file in uses.items():
                    if file != reading.name and _clash(use, earlier):
                        message = (
                            f"the column {name!r} has {use.family} here, and {earlier.family} in "
                            f"{file}. Values that look the same may count as different keys. To "
                            f"read all as text, pass {flag('text')}."
                        )
                        reading.warn("types", name, message)
                uses[use] = reading.name
