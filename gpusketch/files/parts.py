"""What the readers of every format take and give."""

from __future__ import annotations

import itertools
import json
import reprlib
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan")
EVERY_COLUMN = "*"
ROWS = 2**20
"""The most rows in one part of a binary file."""


class Options(NamedTuple):
    """The options of `read_batches`, which describes them."""

    columns: Sequence[str] | None = None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    missing: Sequence[str] = MISSING
    date_order: str | None = None
    text: Sequence[str] = ()
    normalize: bool = False

    def keeps_as_text(self, name: str) -> bool:
        return any(each == EVERY_COLUMN or folded(each) == folded(name) for each in self.text)

    @property
    def chosen_missing(self) -> Sequence[str]:
        """The words for missing values, in a format with nulls: only those that the user gave."""
        return () if tuple(self.missing) == MISSING else self.missing


class Reading(NamedTuple):
    """The context for reading one file: its options, and state shared with the other files."""

    options: Options
    name: str
    warned: set[tuple[str, str]]
    """The subject and column of each warning that has been given."""
    is_one_of_many: bool = False
    """Whether other files or folder names may supply a column, so that lacking one is no error."""
    is_lenient: bool = False
    """Whether a cell that cannot be understood stays text, with a warning."""
    takes_dictionaries: bool = False
    """Whether strings that a file stores as codes may stay so."""
    again: Callable[[Options], Iterator[Part]] | None = None
    """Reads the file from its start with other options. None if it can be read only once."""
    spellings: dict[tuple[str, str], set[str]] | None = None
    """For a subject, such as "currencies", and a column, the spellings seen in any file so far."""

    def all_spellings(self, subject: str, column: str, found: Iterable[str]) -> set[str]:
        """Record the spellings that were `found`, and return all that have been seen so far."""
        seen = {} if self.spellings is None else self.spellings
        seen.setdefault((subject, column), set()).update(found)
        return seen[subject, column]

    def warn(self, subject: str, column: str, message: str) -> None:
        """Warn only once for each subject and column, however many files there are."""
        if (subject, column) not in self.warned:
            self.warned.add((subject, column))
            warnings.warn(f"{self.name}: {message}", UserWarning, stacklevel=1)

    def chosen(self, names: Sequence[str]) -> dict[str, int]:
        """Map the name of each column to read to its index among the file's `names`."""
        unique = unique_names(names)
        if self.options.columns is None:
            return dict(zip(unique, itertools.count()))
        places = {}
        for name in self.options.columns:
            if (place := names.index(name) if name in names else find(name, unique)) is not None:
                places[name] = place
            elif not self.is_one_of_many:
                raise no_column(name, unique)
        return places


class Part(NamedTuple):
    """Some rows of a file. The first part may have none, so that its columns are known."""

    columns: dict[str, Any]
    rows: int
    where: Callable[[int], str]
    """Names a row's place in the file, such as "line 12"."""
    done: float | None = None
    """The share of the file that has been read, if its size is known."""
    names: Sequence[str] = ()
    """The names of all the file's columns, whether or not they were read."""
    labels: Sequence[str] = ()
    """The columns that are not the table's own data: a pandas index, or a folder's name."""
    is_written: bool = False
    """Whether it comes from a text file, whose cells become numbers wherever they can."""
    file: str = ""


def numbered(first: int) -> Callable[[int], str]:
    """A `Part.where` for rows that start at index `first` in their file."""
    return lambda row: f"row {first + row + 1}"


def flag(name: str) -> str:
    """How to set an option, from the command line or from Python."""
    return f"--{name.replace('_', '-')} (in Python, {name}=)"


def as_text(value: Any) -> str | None:
    """A string as it is, None for None or NaN, and anything else as JSON."""
    if value is None or value != value:
        return None
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def folded(name: str) -> str:
    """The form in which names are compared, which ignores case and extra spaces."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find(wanted: str, names: Sequence[str]) -> int | None:
    """The index of a name: an exact match, or else the only one that is the same when `folded`."""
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


def unique_names(names: Sequence[str]) -> list[str]:
    """Name each blank column by its position, and add the position to each repeated name."""
    result: dict[str, None] = {}
    for place, name in enumerate(names):
        name = name.strip() or str(place + 1)
        while name in result:
            name = f"{name}_{place + 1}"
        result[name] = None
    return list(result)
