"""Walks a column's keys in chunks, so that scratch memory does not grow with the batch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from gpusketch.backends.interface import Array, Backend, Keys
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.arrays import RangeColumn
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import KEY, Fault, Role, short_repr
from gpusketch.core.inputs.keys import entry_keys, keys_at, with_places
from gpusketch.core.inputs.layouts import Coded, Joined, Rows, Typed

SMALL_BATCH = 4096
"""A batch this small is one short kernel call, which needs no guard against Ctrl-C."""

ALL_KEYS = 2**64
"""The universe that holds every key, strings included."""

_WORD = np.dtype(np.uint64)
_WORD_TYPES = (np.dtype(np.int64), _WORD)


def small_batch_keys(source: Any, backend: Backend) -> Keys | None:
    """The keys of a small array of 64-bit integers, or None for any other input.

    This is a short cut, as such an update is mostly Python's overhead. The keys cannot be invalid.
    """
    is_array = type(source) is np.ndarray and source.ndim == 1
    if is_array and 0 < source.size <= SMALL_BATCH and source.dtype in _WORD_TYPES:
        return Keys(backend.upload(source.view(_WORD)))
    return None


def _holds_integers(column: Column) -> bool:
    return column.number_type is not None and column.number_type.kind in "iu"


def chunk_rows(column: Column, backend: Backend) -> int:
    """How many keys to take at a time."""
    return column.rows_at_a_time(backend, *_WORD_TYPES)


def key_chunks(
    column: Column, backend: Backend, max_rows: int | None = None
) -> Iterator[tuple[int, int, Keys]]:
    """The start, stop and keys of each chunk."""
    step = chunk_rows(column, backend)
    for run in column.runs(min(step, max_rows or step)):
        yield run.start, run.stop, column.keys(backend, run.start, run.stop)


def is_read_in_place(column: Column, backend: Backend) -> bool:
    """Whether it holds floats or narrow integers that `backend` can read as keys in place."""
    are_words = column.number_type is None or column.number_type in _WORD_TYPES
    return backend.reads_any_numbers and not are_words and column.is_view(backend)


def numbers_in_place(column: Column, backend: Backend) -> Iterator[Keys]:
    """The unconverted chunks of a column for which `is_read_in_place` is true."""
    for run in column.runs(backend.direct_chunk):
        rows = column.read(run.start, run.stop)
        assert isinstance(rows, Typed)
        yield Keys(rows.layout.values)


def _long_pieces(column: Column, backend: Backend) -> Iterator[tuple[range, Rows]]:
    """The positions and rows of each of the container's own pieces, such as Arrow's chunks."""
    for run in column.long_runs(backend):
        rows = column.read(run.start, run.stop)
        yield from with_places(
            rows if isinstance(rows, Joined) else Joined(rows.size, [rows]), run.start
        )


def _is_worth_counting(rows: Rows) -> TypeGuard[Coded]:
    return isinstance(rows, Coded) and rows.dictionary.size <= rows.size


def counted_keys(column: Column, backend: Backend) -> Iterator[tuple[Keys, Array | int, int]]:
    """For each piece of a coded column: keys, how often each occurs, and the number of rows.

    The rows are only counted, so the work on a key is done once for each entry of the dictionary.
    """
    for places, rows in _long_pieces(column, backend):
        if _is_worth_counting(rows) and (entries := entry_keys(rows, backend)):
            codes, valid = backend.upload(rows.codes), layouts.as_mask(rows.valid, backend)
            counts = backend.count_codes(codes, valid, rows.dictionary.size)
            if entries.present is not None:
                counts = backend.encode_weights(counts, entries.present, counts.dtype).values
            yield entries, counts, rows.size
        else:
            for start in places[:: (step := column.converted_rows(backend))]:
                stop = min(start + step, places.stop)
                yield column.keys(backend, start, stop), 1, stop - start


def distinct_keys(column: Column, backend: Backend) -> Iterator[Keys]:
    """Chunks that hold every key at least once, for a sketch that ignores repeats.

    Numbers that the kernels can read directly, such as narrow integers, are not converted.
    """
    if column.is_coded:
        for keys, counts, _ in counted_keys(column, backend):
            is_counted = not isinstance(counts, int)
            yield Keys(keys.values, backend.cast(counts, np.dtype(bool))) if is_counted else keys
    elif is_read_in_place(column, backend):
        yield from numbers_in_place(column, backend)
    elif _holds_integers(column) and not isinstance(column, RangeColumn):
        for places, rows in _long_pieces(column, backend):
            if isinstance(rows, Typed) and rows.layout.values.dtype.itemsize < 8:
                yield Keys(backend.fetch(*rows.layout), layouts.as_mask(rows.valid, backend))
            else:
                yield keys_at(places, rows, backend)
    else:
        yield from (keys for _, _, keys in key_chunks(column, backend))


def _first_non_integer(column: Column, start: int, keys: Keys, backend: Backend) -> int | None:
    """The position in a chunk of the first row, such as a string, whose key is only a hash."""
    if _holds_integers(column):
        return None
    values, _, unfit = column.numbers(start, start + keys.values.size, _WORD, KEY)
    if unfit is not None and keys.present is not None:
        unfit = unfit * backend.download(keys.present)
    if unfit is not None and unfit.any():
        return int(np.argmax(unfit != 0))
    if values.dtype.kind != "f":
        return None
    values = backend.fetch(values, column.home)
    return backend.encode_weights(values, keys.present, np.dtype(np.int64)).first_bad


def check_range(
    column: Column, start: int, keys: Keys, universe: int, backend: Backend, role: Role = KEY
) -> None:
    """Refuse a chunk, which begins at `start` in `column`, unless its keys are below `universe`."""
    if universe >= ALL_KEYS:
        return
    bad = backend.first_beyond(keys, universe - 1)
    # A hash could fall in so large a universe by chance.
    if bad is None and 2**24 < universe <= 2**63:
        bad = _first_non_integer(column, start, keys, backend)
    if bad is not None:
        predicate = (
            f"is {short_repr(column.item(start + bad))}, out of range: this universe holds the "
            f"integers from 0 to {universe - 1}"
        )
        raise Fault(role, start + bad, f"the {role.noun}", predicate).error(ValueError)
