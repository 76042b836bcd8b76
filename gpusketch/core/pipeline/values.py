"""Reads a column as ordered values, leaving out the rows that are missing."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, Keys, ValidValues
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import VALUE, Role
from gpusketch.core.inputs.keys import present_in_both
from gpusketch.core.inputs.layouts import Validity
from gpusketch.core.inputs.numbers import storage_type
from gpusketch.core.pipeline.refusals import value_refusal

_INT64 = np.dtype(np.int64)
_HELD_BYTES = 2**25
"""The most scratch memory to spend on holding a batch's values for a second pass."""


def _needs_no_check(source: DType | None, dtype: DType) -> bool:
    return source is not None and (dtype.kind == "f" or np.can_cast(source, dtype))


def _checked_values(
    column: Column, run: slice, dtype: DType, backend: Backend, role: Role
) -> tuple[Array, Validity]:
    """Some rows on `backend`, checked to fit `dtype`, and their validity. No row is removed."""
    values, valid, unfit = column.numbers(run.start, run.stop, dtype, role)
    if unfit is not None and unfit.any():
        raise value_refusal(column, run.start + int(np.argmax(unfit != 0)), dtype, role)
    values, stored = backend.fetch(values, column.home), storage_type(dtype)
    if _needs_no_check(values.dtype, stored):
        return values, valid
    present = layouts.as_mask(valid, backend)
    if values.dtype.kind == "f":
        present = present_in_both(present, backend.encode_floats(values).present, backend)
    checked = backend.encode_weights(values, present, _INT64, signed=stored.kind == "i")
    if checked.first_bad is not None:
        raise value_refusal(column, run.start + checked.first_bad, dtype, role)
    valid = None if present is None else layouts.DeviceMask(present, backend)
    return checked.values.view(stored), valid


def _checked_and_compressed(
    column: Column, run: slice, dtype: DType, backend: Backend, role: Role
) -> tuple[Array, Validity]:
    """Like `_checked_values`, but if the validity is on a device, it drops the missing rows."""
    values, valid = _checked_values(column, run, dtype, backend, role)
    if not isinstance(valid, layouts.DeviceMask):
        return values, valid
    return backend.compress(backend.cast(values, storage_type(dtype)), backend.fetch(*valid)), None


def aligned_values(column: Column, run: slice, dtype: DType, backend: Backend) -> Keys:
    """A value for each row, in `dtype`'s storage type. A NaN may be marked as present."""
    values, valid = _checked_values(column, run, dtype, backend, VALUE)
    return Keys(backend.cast(values, storage_type(dtype)), layouts.as_mask(valid, backend))


def value_chunks(
    column: Column, dtype: DType, backend: Backend, role: Role = VALUE
) -> Iterator[ValidValues]:
    """The values, packed and of `dtype`'s storage type.

    A chunk may be a view of the caller's array.
    """
    for run in column.runs(column.rows_at_a_time(backend, dtype)):
        values, valid = _checked_and_compressed(column, run, dtype, backend, role)
        if values.size:
            yield from backend.pack_values(
                values, layouts.as_bits(valid, backend), storage_type(dtype)
            )


def sifted_chunks(column: Column, dtype: DType, backend: Backend) -> Iterator[ValidValues]:
    """The values as `Backend.pick` takes them, without a copy if the backend needs none."""
    stored = storage_type(dtype)
    is_in_place = dtype == stored and _needs_no_check(column.number_type, dtype)
    step = column.converted_rows(backend)
    for run in column.long_runs(backend) if is_in_place else column.runs(step):
        values, valid = _checked_and_compressed(column, run, dtype, backend, VALUE)
        # Only views come in runs that are longer than a step.
        copied = values.nbytes if run.stop - run.start <= step else 0
        if values.size:
            for piece in backend.mark_valid(values, layouts.as_bits(valid, backend), stored):
                yield piece._replace(scratch=max(piece.scratch, copied))


def whole_view(column: Column, dtype: DType, backend: Backend) -> Array | None:
    """The whole column as one array on `backend`, or None if that needs a copy or a check."""
    if dtype != storage_type(dtype) or not _needs_no_check(column.number_type, dtype):
        return None
    if not column.is_view(backend) or not 0 < column.size <= backend.direct_chunk:
        return None
    values, valid = _checked_and_compressed(column, slice(0, column.size), dtype, backend, VALUE)
    return values if valid is None else None


class Rereadable:
    """Chunks to walk more than once. They are read again only if they are too large to hold."""

    def __init__(self, read: Callable[[], Iterator[ValidValues]]) -> None:
        self._read = read
        self._held: list[ValidValues] | None = None

    def __iter__(self) -> Iterator[ValidValues]:
        if self._held is not None:
            yield from self._held
            return
        held, scratch = [], 0
        for chunk in self._read():
            held.append(chunk)
            if (scratch := scratch + chunk.scratch) > _HELD_BYTES:
                held.clear()
            yield chunk
        self._held = held if scratch <= _HELD_BYTES else None
