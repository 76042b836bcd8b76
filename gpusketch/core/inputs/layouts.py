"""The few physical forms that every container's rows come in, and their logical types.

Rows are never empty, and wherever possible they are views of the container's own memory.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gpusketch.backends.interface import Array, Backend, Bits, HostArray, Keys
from gpusketch.backends.numpy import HOST


class DeviceMask(NamedTuple):
    """A bool array that a backend made or holds, such as one on a GPU."""

    mask: Array
    home: Backend


Validity: TypeAlias = HostArray | Bits | DeviceMask | None
"""False for each row that is missing. None when no row is. Arrays and bits are on the host."""

TypeName: TypeAlias = Literal[
    "missing",
    "number",
    "decimal",
    "text",
    "uuid",
    "instant",
    "duration",
    "time of day",
    "ticks",
    "other",
]


class Fixed(NamedTuple):
    """An element for each row: a number, a count of ticks, or the 16 bytes of a UUID."""

    values: Array
    home: Backend = HOST


class Offsets(NamedTuple):
    """Strings end to end, as `Backend.hash_strings` takes them.

    `data` may hold other bytes too, and `gap` is the number of separator bytes after each string.
    """

    offsets: HostArray
    data: HostArray
    gap: int = 0


class Views(NamedTuple):
    """Strings as `Backend.hash_views` takes them."""

    views: HostArray
    buffers: list[HostArray]
    pack: Callable[[slice], Offsets]
    """Copies some rows into the `Offsets` layout. The buffers may hold far more than those rows,
    and sending all of it to a GPU would be a waste."""


class Padded(NamedTuple):
    """Strings as `Backend.hash_padded` takes them."""

    characters: HostArray


class Objects(NamedTuple):
    """Python objects that no array holds exactly."""

    items: Sequence[Any]


class Typed(NamedTuple):
    """Rows of one logical type, in one layout."""

    type: TypeName
    size: int
    layout: Any = None
    """One of the layouts above. For the type "missing" it is None, and for "other" it is a
    description of the type, for the error message."""
    valid: Validity = None
    tick: int = 0
    """For a type of times, the length of one tick in attoseconds."""


class Dictionary:
    """The entries that codes refer to. They are read and hashed once, for any number of chunks."""

    def __init__(self, size: int, read: Callable[[], Rows]) -> None:
        self.size, self._read = size, read
        self.keys: dict[Backend, Keys] = {}

    @functools.cached_property
    def rows(self) -> Rows:
        return self._read()


class Coded(NamedTuple):
    """Rows that each name an entry of a dictionary. A code outside it is a missing row."""

    size: int
    codes: HostArray
    valid: Validity
    dictionary: Dictionary
    decode: Callable[[], Rows]
    """The same rows without the dictionary, and so without the entries that they do not use."""


class Joined(NamedTuple):
    """Runs of rows, one after the other."""

    size: int
    parts: list[Rows]


class Mixed(NamedTuple):
    """Rows of several types.

    Each part is the sorted positions of some rows, and those rows. A row in no part is missing.
    """

    size: int
    parts: list[tuple[HostArray, Rows]]


Rows: TypeAlias = Typed | Coded | Joined | Mixed

LARGEST_DICTIONARY = 2**20
"""The most entries that are hashed as a dictionary. The keys of more would take too much scratch
memory, so such a column is decoded instead."""


def numbers(values: Array, valid: Validity = None, home: Backend = HOST) -> Typed:
    return Typed("number", values.size, Fixed(values, home), valid)


def mixed(size: int, parts: list[tuple[HostArray, Rows]]) -> Rows:
    """A `Mixed` of the parts, or the only part itself if it covers every row."""
    return parts[0][1] if len(parts) == 1 and parts[0][0].size == size else Mixed(size, parts)


def as_mask(valid: Validity, backend: Backend = HOST) -> Array | None:
    """Convert any validity to a bool array on `backend`. Bits are unpacked after the upload."""
    if isinstance(valid, DeviceMask):
        return backend.fetch(*valid)
    if isinstance(valid, Bits):
        return backend.unpack_bits(valid._replace(data=backend.upload(valid.data)))
    return None if valid is None else backend.upload(valid)


def as_bits(valid: Validity, backend: Backend) -> Bits | None:
    """Convert any validity to packed bits on `backend`."""
    if isinstance(valid, DeviceMask):
        valid = valid.home.download(valid.mask)
    if isinstance(valid, np.ndarray):
        valid = Bits(np.packbits(valid, bitorder="little"), 0, valid.size)
    return None if valid is None else valid._replace(data=backend.upload(valid.data))


def valid_rows(rows: Typed) -> HostArray:
    """A bool array on the host, which is True for each row that is not missing."""
    mask = as_mask(rows.valid)
    return np.ones(rows.size, bool) if mask is None else mask


class Numbers(NamedTuple):
    """Rows as values or weights."""

    values: Array
    """Booleans, integers or floats, packed, on the column's home. A time is its int64 ticks."""
    valid: Validity = None
    unfit: HostArray | None = None
    """For each row that is present but cannot be used, one of the reasons below. Otherwise 0.

    If `values` has another type than was asked for, its numbers have yet to be checked.
    """


WRONG_TYPE, INEXACT, OUT_OF_RANGE = 1, 2, 3
"""Why a row is unfit. In `Numbers.values`, an inexact number is rounded down, and one that is out
of range is replaced by the nearer end of the range."""
