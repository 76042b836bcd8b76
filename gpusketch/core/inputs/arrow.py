"""Arrow columns, read straight from their buffers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Backend, DType, HostArray, Keys
from gpusketch.backends.numpy.memory import packed
from gpusketch.core.inputs import timestamps
from gpusketch.core.inputs.column import Column, Numbers, bad_key_type, bad_weight_type, number_keys

_TEXT_BYTES = 2**24
"""How many bytes of strings to convert or send to a GPU at a time."""
_SMALL_CHUNK = 2**14
"""Chunks with fewer rows, on average, are joined: a kernel call for each would cost more."""

_OFFSET_TYPES = {"string": "i4", "binary": "i4", "large_string": "i8", "large_binary": "i8"}
_VIEW_TYPES = ("string_view", "binary_view")
_NUMBER_TYPES = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    **{"halffloat": "float16", "float": "float32", "double": "float64"},
}


def _type_name(kind: Any) -> str:
    """The name without its parameters."""
    return str(kind).partition("[")[0].partition("<")[0]


def _buffer(array: Any, index: int, dtype: Any, count: int) -> HostArray:
    dtype = np.dtype(dtype)
    return packed(
        np.frombuffer(array.buffers()[index], dtype, count, array.offset * dtype.itemsize)
    )


def _bits(array: Any, index: int) -> HostArray:
    whole, skip = divmod(array.offset, 8)
    data = np.frombuffer(array.buffers()[index], np.uint8)[whole:]
    return np.unpackbits(data, count=skip + len(array), bitorder="little")[skip:].view(bool)


def _validity(array: Any) -> HostArray | None:
    return _bits(array, 0) if array.null_count else None


def _single(column: Any) -> Any:
    """One array, without a copy if there is just one chunk."""
    import pyarrow as pa

    chunks = [chunk for chunk in column.chunks if len(chunk)]
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)


def _decoded(column: Any) -> Any:
    """The column without its dictionary or run-end encoding."""
    import pyarrow as pa
    import pyarrow.compute as pc

    name = _type_name(column.type)
    if name == "dictionary":
        chunks = [_plain(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks)
    return pc.run_end_decode(column) if name == "run_end_encoded" else column


def _plain(array: Any) -> Any:
    """Views and strings of one fixed size become offsets and bytes."""
    import pyarrow as pa

    if _type_name(array.type) in (*_VIEW_TYPES, "fixed_size_binary"):
        return array.cast(pa.large_binary())
    return array


def _numbers(column: Any) -> Numbers | None:
    name = _type_name(column.type)
    if name == "null":
        return Numbers(np.zeros(len(column), np.int64), np.zeros(len(column), bool))
    if name != "bool" and name not in _NUMBER_TYPES:
        return None
    array = _single(column)
    values = (
        _bits(array, 1) if name == "bool" else _buffer(array, 1, _NUMBER_TYPES[name], len(array))
    )
    return Numbers(values, _validity(array))


def _instants(column: Any) -> Numbers | None:
    name = _type_name(column.type)
    if name not in ("timestamp", "date32", "date64"):
        return None
    unit = {"date32": "D", "date64": "ms"}.get(name) or column.type.unit
    array = _single(column)
    ticks = _buffer(array, 1, "i4" if name == "date32" else "i8", len(array))
    return Numbers(timestamps.from_ticks(ticks, unit), _validity(array))


def _text_pieces(array: Any) -> Iterator[Any]:
    """Cut an array of strings into pieces of about `_TEXT_BYTES`, as offsets and bytes."""
    name, rows = _type_name(array.type), len(array)
    if name in _OFFSET_TYPES:
        ends = _buffer(array, 1, _OFFSET_TYPES[name], rows + 1)
    elif name in _VIEW_TYPES:
        lengths = _buffer(array, 1, [("length", "u4"), ("rest", "V12")], rows)["length"]
        ends = np.zeros(rows + 1, np.int64)
        np.cumsum(lengths, out=ends[1:])
    else:
        ends = np.arange(rows + 1) * array.type.byte_width
    start = 0
    while start < rows:
        limit = ends.dtype.type(min(int(ends[start]) + _TEXT_BYTES, int(ends[-1])))
        stop = max(start + 1, int(np.searchsorted(ends, limit, "right")) - 1)
        yield _plain(array.slice(start, stop - start))
        start = stop


def _text_keys(backend: Backend, column: Any) -> Keys:
    chunks = [chunk for chunk in column.chunks if len(chunk)]
    is_fragmented = len(column) < _SMALL_CHUNK * (len(chunks) - 1)
    # Joining views copies none of their text.
    if is_fragmented and (_type_name(column.type) in _VIEW_TYPES or column.nbytes <= _TEXT_BYTES):
        chunks = [_single(column)]
    words, start = backend.empty((len(column),), np.uint64), 0
    for piece in (piece for chunk in chunks for piece in _text_pieces(chunk)):
        offsets = _buffer(piece, 1, _OFFSET_TYPES[_type_name(piece.type)], len(piece) + 1)
        data = np.frombuffer(piece.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
        out = words[start : start + len(piece)]
        backend.hash_strings(backend.upload(offsets), backend.upload(data), out)
        start += len(piece)
    if not column.null_count:
        return Keys(words)
    return Keys(words, backend.upload(_bits(_single(column.is_valid()), 1)))


def _dictionary_keys(backend: Backend, column: Any) -> Keys | None:
    """Hash each category once, unless the dictionaries outnumber the rows."""
    import pyarrow as pa

    chunks = [chunk for chunk in column.chunks if len(chunk)]
    if not 0 < sum(len(chunk.dictionary) for chunk in chunks) <= len(column):
        return None
    codes, start, first_code = np.empty(len(column), np.int64), 0, 0
    for chunk in chunks:
        part = codes[start : start + len(chunk)]
        part[:] = _buffer(chunk, 1, str(column.type.index_type), len(chunk))
        part += first_code
        if (valid := _validity(chunk.indices)) is not None:
            part[~valid] = -1
        start, first_code = start + len(chunk), first_code + len(chunk.dictionary)
    dictionary = _keys(backend, pa.chunked_array([chunk.dictionary for chunk in chunks]))
    return backend.look_up(dictionary, backend.upload(codes))


def _union_members(array: Any) -> tuple[list[Any], HostArray]:
    """A dense union's children, and each item's place in all of them end to end."""
    children = [array.field(i) for i in range(array.type.num_fields)]
    firsts = np.zeros(128, np.int64)
    firsts[array.type.type_codes] = np.cumsum([0, *map(len, children)])[:-1]
    kinds, offsets = _buffer(array, 1, "i1", len(array)), _buffer(array, 2, "i4", len(array))
    return children, firsts[kinds] + offsets


def _union_keys(backend: Backend, array: Any) -> Keys:
    import pyarrow as pa

    children, places = _union_members(array)
    size, start = sum(map(len, children)), 0
    members = backend.empty((size,), np.uint64), backend.upload(np.ones(size, bool))
    for child in filter(len, children):
        for target, found in zip(members, _keys(backend, pa.chunked_array([child])), strict=True):
            if found is not None:
                backend.assign(target[start : start + len(child)], found)
        start += len(child)
    return backend.look_up(Keys(*members), backend.upload(places))


def _keys(backend: Backend, column: Any) -> Keys:
    if _type_name(column.type) == "dense_union":
        return _union_keys(backend, _single(column))
    if _type_name(column.type) == "dictionary" and (keys := _dictionary_keys(backend, column)):
        return keys
    column = _decoded(column)
    if _type_name(column.type) in (*_OFFSET_TYPES, *_VIEW_TYPES, "fixed_size_binary"):
        return _text_keys(backend, column)
    if numbers := _numbers(column) or _instants(column):
        return number_keys(backend, HOST, numbers)
    raise bad_key_type(f"a column of {column.type}")


def plain_view(column: Any) -> HostArray | None:
    """A chunked array as a NumPy view, if it is one piece of numbers with no nulls."""
    if column.num_chunks != 1 or not len(column) or column.null_count:
        return None
    dtype = _NUMBER_TYPES.get(_type_name(column.type))
    return None if dtype is None else _buffer(column.chunk(0), 1, dtype, len(column))


class ArrowColumn(Column):
    """`read` gives some rows as an Arrow array or chunked array."""

    def __init__(self, shape: tuple[int, ...], read: Callable[[int, int], Any]) -> None:
        super().__init__(shape)
        self._source = read

    @classmethod
    def of(cls, array: Any) -> ArrowColumn:
        result = cls((len(array),), lambda start, stop: array.slice(start, stop - start))
        result.has_objects = _type_name(array.type) == "dense_union"
        return result

    def _read(self, start: int, stop: int) -> Any:
        import pyarrow as pa

        rows = self._source(start, stop)
        return rows if isinstance(rows, pa.ChunkedArray) else pa.chunked_array([rows])

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        return _keys(backend, self._read(start, stop))

    def numbers(self, start: int, stop: int, dtype: DType) -> Numbers:
        column = _decoded(self._read(start, stop))
        if numbers := _numbers(column):
            return numbers
        if _type_name(column.type) in ("dense_union", *_OFFSET_TYPES):  # as from a text file
            from gpusketch.core.inputs.objects import ObjectColumn

            items = column.to_pylist()
            for place, item in enumerate(items):
                if isinstance(item, str):
                    raise bad_weight_type(f"the string {item!r:.40} at position {start + place}")
            return ObjectColumn.of(items).numbers(0, len(items), dtype)
        raise bad_weight_type(f"a column of {column.type}")

    def item(self, index: int) -> Any:
        scalar = self._read(index, index + 1)[0]
        if str(scalar.type).startswith("timestamp[ns") and scalar.is_valid:  # too fine for datetime
            return np.datetime64(scalar.value, "ns")
        return scalar.as_py()
