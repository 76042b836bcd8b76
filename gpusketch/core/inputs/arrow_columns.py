"""Arrow's chunked arrays as columns."""

from __future__ import annotations

import bisect
import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import Backend, HostArray, Keys, runs
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs import arrow, errors
from gpusketch.core.inputs.arrays import ArrayColumn
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.keys import TEXT_BYTES
from gpusketch.core.inputs.layouts import LARGEST_DICTIONARY, Joined, Rows, Typed
from gpusketch.core.inputs.murmur import Hasher

_SMALL_CHUNK = 2**14
"""Chunks with fewer rows, on average, are joined: a kernel call for each would cost more."""
_FEW_ITEMS = 4096
"""`items` reads fewer rows than this one at a time, which avoids importing Arrow's kernels."""
_MASKED_CHUNKS = 16
"""How many of a backend's chunks to take at a time when only the validity bits need converting."""


def arrow_column(array: Any) -> Column:
    """Wrap an Arrow array or chunked array as a column."""
    chunks = [chunk for chunk in getattr(array, "chunks", [array]) if len(chunk)]
    dtype = arrow.number_type(array.type)
    if len(chunks) == 1 and dtype is not None and not array.null_count:
        return ArrayColumn(arrow.elements(chunks[0], dtype))
    return _ArrowColumn(chunks, array.type)


def _memory_key(array: Any) -> tuple[Any, ...]:
    """A tuple that is equal for two arrays if they are views of the same memory."""
    return array.offset, len(array), *(each and each.address for each in array.buffers())


class _ArrowColumn(Column):
    def __init__(self, chunks: list[Any], kind: Any) -> None:
        self._chunks, self._starts = chunks, [0, *itertools.accumulate(map(len, chunks))]
        super().__init__((self._starts[-1],))
        self.number_type = arrow.number_type(kind)
        self._cached_dictionary: tuple[Any, Any] = (pa.nulls(0), None)
        """The entries of the last dictionary that was read, and the form that `_lay_out` gave them.
        """
        if pa.types.is_dictionary(kind):
            largest = max((len(chunk.dictionary) for chunk in chunks), default=0)
            self.is_coded = largest <= min(self.size, LARGEST_DICTIONARY)
            kind = kind.value_type
        self._has_decimals = pa.types.is_decimal(kind)
        if not self.is_coded and (self._has_decimals or isinstance(kind, pa.BaseExtensionType)):
            self.max_rows = 2**16  # they may go through Python objects or text

    def _pieces(self, start: int, stop: int) -> Iterator[Any]:
        for number in range(bisect.bisect_right(self._starts, start) - 1, len(self._chunks)):
            first, last = self._starts[number : number + 2]
            if first >= stop:
                return
            chunk = self._chunks[number]
            is_whole = start <= first and last <= stop
            yield chunk if is_whole else chunk[max(start - first, 0) : stop - first]

    def read(self, start: int, stop: int) -> Rows:
        pieces = list(self._pieces(start, stop))
        if stop - start < _SMALL_CHUNK * (len(pieces) - 1):
            pieces = _concatenated(pieces)
        parts = list(map(self._lay_out, pieces))
        return parts[0] if len(parts) == 1 else Joined(stop - start, parts)

    def murmur_hashes(self, hasher: Hasher, start: int, stop: int) -> Keys:
        if not self._has_decimals:
            return super().murmur_hashes(hasher, start, stop)
        # Most decimals are laid out as plain numbers, but other engines do not hash them as
        # numbers. So they are passed on as decimals, which the hasher refuses.
        present = self.keys(HOST, start, stop).present
        return hasher.of_rows(Typed("decimal", stop - start, None, present), range(start, stop))

    def _lay_out(self, array: Any) -> Rows:
        if not pa.types.is_dictionary(array.type) or not len(entries := array.dictionary):
            return arrow.lay_out(array)
        if _memory_key(entries) != _memory_key(self._cached_dictionary[0]):
            self._cached_dictionary = (
                entries,
                (arrow.dictionary_of if self.is_coded else arrow.takeable)(entries),
            )
        if self.is_coded:
            return arrow.coded(array, self._cached_dictionary[1])
        return arrow.lay_out(self._cached_dictionary[1].take(array.indices))

    def long_runs(self, backend: Backend) -> Iterator[slice]:
        if not backend.on_host or (self.number_type is None and not self.is_coded):
            yield from super().long_runs(backend)
            return
        done = 0
        for chunk, first in zip(self._chunks, self._starts, strict=False):
            if len(chunk) >= 4 * _SMALL_CHUNK:
                step = _MASKED_CHUNKS * backend.chunk if chunk.null_count else backend.direct_chunk
                yield from _runs_between(done, first, self.converted_rows(backend))
                yield from _runs_between(first, done := first + len(chunk), step)
        yield from _runs_between(done, self.size, self.converted_rows(backend))

    def item(self, index: int) -> Any:
        number = bisect.bisect_right(self._starts, index) - 1
        return arrow.as_object(self._chunks[number][index - self._starts[number]])

    def items(self, positions: Sequence[int]) -> list[Any]:
        places = np.array(positions, np.int64)
        if places.size < _FEW_ITEMS or (np.diff(places) < 0).any():
            return super().items(positions)
        found, cuts = [], places.searchsorted(self._starts)
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            own = places[cuts[number] : cuts[number + 1]] - self._starts[number]
            found += _objects_at(self._chunks[number][own[0] : own[-1] + 1], own - own[0])
        return found


def _objects_at(array: Any, places: HostArray) -> list[Any]:
    """The rows at `places` as Python objects.

    Strings and integers are converted all at once by Arrow, which is far faster than one at a time.
    """
    kind, types = array.type, pa.types
    if types.is_dictionary(kind) and not array.null_count:
        return _objects_at(array.dictionary, array.indices.to_numpy()[places].astype(np.int64))
    if types.is_string_view(kind) and len(array) < 64 * places.size:
        array = array.cast(kind := pa.large_string())
    if types.is_string(kind) or types.is_large_string(kind):
        with contextlib.suppress(pa.ArrowException):  # text that is not UTF-8
            return array.take(places).to_numpy(zero_copy_only=False).tolist()
    if types.is_integer(kind):
        return array.take(places).to_pylist()
    return [arrow.as_object(array[place]) for place in places.tolist()]


def _runs_between(start: int, stop: int, step: int) -> Iterator[slice]:
    return (slice(start + run.start, start + run.stop) for run in runs(stop - start, step))


def _concatenated(pieces: list[Any]) -> list[Any]:
    """Join the pieces into as few arrays as Arrow can make with copies of bounded size.

    String views are joined whatever their size, because that copies no text.
    """
    kind = pieces[0].type
    if pa.types.is_dictionary(kind):
        first = _memory_key(pieces[0].dictionary)
        if all(_memory_key(piece.dictionary) == first for piece in pieces):
            indices = pa.concat_arrays([piece.indices for piece in pieces])
            return [pa.DictionaryArray.from_arrays(indices, pieces[0].dictionary, safe=False)]
    if pa.types.is_run_end_encoded(kind):
        return pieces
    if arrow.is_view_type(kind) or pa.chunked_array(pieces).nbytes <= 2 * TEXT_BYTES:
        try:
            return [pa.concat_arrays(pieces)]
        except pa.ArrowException:  # such as dictionaries whose union has too many entries
            return pieces
    middle = len(pieces) // 2
    return [*_concatenated(pieces[:middle]), *_concatenated(pieces[middle:])] if middle else pieces


class ConvertedColumn(Column):
    """A container that must be copied to become an Arrow array.

    ``convert(start, stop)`` makes that copy of a run of rows.
    """

    def __init__(self, shape: tuple[int, ...], convert: Callable[[int, int], Any]) -> None:
        super().__init__(shape)
        self._convert = convert
        self._cached_rows: tuple[range, Any] = range(0), None
        """The rows that `item` last converted. Converting many costs little more than one."""
        if self.size:
            self.number_type = arrow.number_type(convert(0, 1).type)

    def read(self, start: int, stop: int) -> Rows:
        return arrow_column(self._convert(start, stop)).read(0, stop - start)

    def murmur_hashes(self, hasher: Hasher, start: int, stop: int) -> Keys:
        try:
            return arrow_column(self._convert(start, stop)).murmur_hashes(hasher, 0, stop - start)
        except (TypeError, ValueError) as error:
            errors.move(error, range(start, stop))
            raise

    def item(self, index: int) -> Any:
        if index not in self._cached_rows[0]:
            rows = range(index, min(index + _SMALL_CHUNK, index + self.max_rows, self.size))
            self._cached_rows = rows, self._convert(rows.start, rows.stop)
        rows, array = self._cached_rows
        return arrow.as_object(array[index - rows.start])


def numpy_strings(values: HostArray, as_objects: Column) -> Column:
    """Wrap a flat StringDType array, for Arrow to read, which is far faster than Python.

    Older versions of Arrow cannot read it, and then the result is `as_objects`.
    """
    try:
        column = ConvertedColumn(values.shape, lambda start, stop: pa.array(values[start:stop]))
    except pa.ArrowException:
        return as_objects
    column.max_rows = as_objects.max_rows
    return column
