"""Reads any number of files as one table."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from gpusketch.files import accents, columns, lakes
from gpusketch.files.drift import Drift
from gpusketch.files.lakes import Member
from gpusketch.files.parts import (
    EVERY_COLUMN,
    Options,
    Part,
    Reading,
    find,
    folded,
    no_column,
    unique_names,
)
from gpusketch.files.reader import SUFFIXES, checked, errors_naming_file, file_parts

_DATA_SUFFIXES = *SUFFIXES, ".npz"


class Table:
    """Several files, read one after another as one table.

    `files` are paths, folders, patterns, addresses or streams, and the constructor lists them.
    `is_for_summary` makes each `Reading` lenient, and lets it keep dictionaries. With
    `keeps_decimals`, decimal columns never become integers or floats.
    """

    def __init__(
        self,
        files: Sequence[Any],
        options: Options,
        *,
        is_for_summary: bool = False,
        keeps_decimals: bool = False,
    ) -> None:
        self._keeps_decimals = keeps_decimals
        self._options, self._is_for_summary = checked(options), is_for_summary
        self.members = [member for file in files for member in lakes.members(file, _DATA_SUFFIXES)]
        self._warned: set[tuple[str, str]] = set()
        self._spellings: dict[tuple[str, str], set[str]] = {}

    @property
    def nbytes(self) -> int:
        return sum(member.size or 0 for member in self.members)

    def parts(self) -> Iterator[Part]:
        """Yield the rows of all the files, with every column in a type that sketches take."""
        drift, units = Drift(), dict[str, Any]()
        for part, reading in self._completed_parts():
            with errors_naming_file(part.file):
                arrays = {
                    name: _finished(array, name, part, reading, self._keeps_decimals)
                    for name, array in part.columns.items()
                }
            part = part._replace(columns=arrays)
            if len(self.members) > 1:
                drift.notice(part, reading)
                for name, array in arrays.items():
                    if isinstance(array.type, columns.Ticks) and not self._is_for_summary:
                        arrays[name] = units.setdefault(folded(name), array.type).recount(array)
            yield part

    def _completed_parts(self) -> Iterator[tuple[Part, Reading]]:
        """Yield parts in the files' own types. A wanted column is null in a file that lacks it."""
        options, total, before = self._options, self.nbytes, 0
        seen: dict[str, None] = {}
        for member in self.members:
            partitions = member.partitions
            reading = self.reading(member, is_one_of_many=len(self.members) > 1 or bool(partitions))
            names: Sequence[str] = ()
            with errors_naming_file(member.name):
                for part in file_parts(member.file, reading):
                    if part.names is not names:
                        seen.update(
                            dict.fromkeys([*unique_names(names := part.names), *partitions])
                        )
                    part = _completed(part, partitions, reading)
                    done = (
                        (before + (part.done or 0) * (member.size or 0)) / total if total else None
                    )
                    yield part._replace(done=done, file=member.name), reading
            before += member.size or 0
        for name in (*(options.columns or ()), *options.text):
            if name != EVERY_COLUMN and not _is_among(name, list(seen)):
                raise no_column(name, list(seen))

    def reading(self, member: Member, *, is_one_of_many: bool = False) -> Reading:
        reading = Reading(
            self._options,
            member.name,
            self._warned,
            is_one_of_many,
            is_lenient=self._is_for_summary,
            takes_dictionaries=self._is_for_summary,
            spellings=self._spellings,
        )
        if member.size is None:
            return reading
        return reading._replace(again=functools.partial(_read_again, member, reading))


def _is_among(name: str, names: list[str]) -> bool:
    """Whether any of the names matches. Unlike `find`, it allows several spellings to match."""
    return folded(name) in map(folded, names)


def _read_again(member: Member, reading: Reading, options: Options) -> Iterator[Part]:
    return file_parts(member.file, reading._replace(options=options))


def _completed(part: Part, partitions: dict[str, str | None], reading: Reading) -> Part:
    """Add the columns that folder names give, and nulls for any other wanted column."""
    wanted, arrays, labels = reading.options.columns, dict(part.columns), list(part.labels)
    if partitions:
        own = set(map(folded, part.names))
        partitions = {name: text for name, text in partitions.items() if folded(name) not in own}
    for name in partitions if wanted is None else wanted:
        if (place := find(name, list(partitions))) is not None:
            text = list(partitions.values())[place]
            arrays[name] = pa.repeat(_partition(text, name, reading)[0], part.rows)
            labels.append(name)
        elif name not in arrays:
            arrays[name] = pa.nulls(part.rows)
            if part.rows:
                reading.warn(
                    "absent", name, f"there is no column {name!r}, so it is missing there."
                )
    if wanted is not None:
        arrays = {name: arrays[name] for name in wanted}
    return part._replace(columns=arrays, labels=labels)


def _partition(text: str | None, name: str, reading: Reading) -> Any:
    """Read a folder's value like a cell of text, and return it as an array of one element."""
    from gpusketch.files.cells import Numbers, Place
    from gpusketch.files.spelling import Cells

    cells = Cells(reading._replace(again=None), Numbers(reading, ".", ".", grouped=False), None)
    cell = columns.without(pa.array([text or None], pa.string()), reading.options.chosen_missing)
    return cells(cell, Place(name, lambda _: "its folder's name"))


def _finished(array: Any, name: str, part: Part, reading: Reading, keeps_decimals: bool) -> Any:
    """Convert a column to a type that sketches take, and apply the remaining options to it."""
    options = reading.options
    if not part.is_written:
        if not (keeps_decimals and pa.types.is_decimal(array.type)):
            array = columns.handed_over(array)
        array = columns.without(array, options.chosen_missing)
        if options.keeps_as_text(name):
            array = columns.as_strings(array)
    if options.normalize:
        return accents.composed(array)
    accents.warn_of_decomposed(array, name, reading)
    return array
