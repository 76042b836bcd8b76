"""Hashes rows as DataSketches does. Its rules cover only integers, doubles and strings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import INT64_MAX, Array, Backend, HostArray, Keys, Murmur
from gpusketch.backends.numpy.strings import first_unencodable_row
from gpusketch.core.inputs import errors, layouts
from gpusketch.core.inputs.keys import (
    encoding_error,
    for_each_text_piece,
    joined_keys,
    mixed_keys,
    present_in_both,
    with_places,
)
from gpusketch.core.inputs.layouts import Coded, Joined, Mixed, Offsets, Padded, Rows, Typed, Views

_TYPE_NAMES = {
    "decimal": "a decimal, or an integer beyond 64 bits",
    "uuid": "a UUID",
    "instant": "a date or a timestamp",
    "time of day": "a time of day",
    **dict.fromkeys(("duration", "ticks"), "a duration"),
}


def _refusal(position: int, found: str) -> Exception:
    predicate = (
        f"is {found}, which engines do not hash alike. HLL and Theta take signed 64-bit integers, "
        "floats and strings: convert it as the other side does"
    )
    return errors.Fault(errors.KEY, position, "the key", predicate).error(TypeError)


def _unpadded(characters: HostArray) -> Offsets:
    """Convert NumPy's padded strings to bytes that lie end to end, with text in UTF-8."""
    width = characters.shape[1]
    if characters.itemsize > 1:
        if (bad := first_unencodable_row(characters)) is not None:
            raise errors.bad_unicode(bad)
        encoded = np.strings.encode(characters.view(f"U{width}"), "utf-8")
        characters, width = encoded.view(np.uint8), encoded.itemsize
    lengths = np.strings.str_len(characters.view(f"S{width}"))
    return Offsets(np.append(0, np.cumsum(lengths)), characters[np.arange(width) < lengths])


class Hasher(NamedTuple):
    """Applies one MurmurHash3 function to rows of any layout, on `backend`."""

    murmur: Murmur
    backend: Backend

    def of_numbers(self, values: Array, present: Array | None) -> Keys:
        backend, dtype = self.backend, values.dtype
        if (
            dtype == np.uint64
            and (bad := backend.first_beyond(Keys(values, present), INT64_MAX)) is not None
        ):
            raise _refusal(bad, "an integer from 2^63 up")
        if dtype.kind == "f":
            present = present_in_both(present, backend.encode_floats(values).present, backend)
            values = backend.cast(values, np.dtype(np.float64))
        elif dtype.itemsize < 8:
            values = backend.widen_integers(values)
        backend.murmur_numbers(self.murmur, values, out := backend.empty(values.shape, np.uint64))
        return Keys(out, present)

    def of_strings(self, offsets: Array, data: Array, gap: int = 0) -> Keys:
        """Hash strings that lie end to end. An empty one is missing, as in DataSketches."""
        out = self.backend.empty((offsets.size - 1,), np.uint64)
        self.backend.murmur_strings(self.murmur, offsets, data, out, gap)
        return Keys(out, self.backend.cast(out, np.dtype(bool)))

    def of_rows(self, rows: Rows, places: range | HostArray) -> Keys:
        """Hash rows of any layout. An error's position is the failing row's entry in `places`."""
        try:
            return self._of_rows(rows)
        except (TypeError, ValueError) as error:
            errors.move(error, places)
            raise

    def _of_rows(self, rows: Rows) -> Keys:
        backend = self.backend
        if isinstance(rows, Coded):
            try:
                entries = self._of_rows(rows.dictionary.rows)
            except (TypeError, ValueError):  # a bad entry is an error only if some row uses it
                return self._of_rows(rows.decode())
            return backend.look_up(
                entries, backend.upload(rows.codes), layouts.as_mask(rows.valid, backend)
            )
        if isinstance(rows, Joined):
            return joined_keys(
                [self.of_rows(part, places) for places, part in with_places(rows)], backend
            )
        if isinstance(rows, Mixed):
            return mixed_keys(
                rows, [self.of_rows(part, places) for places, part in rows.parts], backend
            )
        present = layouts.as_mask(rows.valid, backend)
        if rows.type == "number":
            return self.of_numbers(backend.fetch(*rows.layout), present)
        if rows.type == "text":
            words, is_word = self._of_text(rows)
            return Keys(words, present_in_both(present, is_word, backend))
        if rows.type != "missing" and (valid := layouts.valid_rows(rows)).any():
            raise _refusal(int(np.argmax(valid)), _TYPE_NAMES.get(rows.type, rows.layout))
        return Keys(*(backend.zeros((rows.size,), dtype) for dtype in (np.uint64, bool)))

    def _of_text(self, rows: Typed) -> Keys:
        backend, layout = self.backend, rows.layout
        if isinstance(layout, Views):
            layout = layout.pack(slice(0, rows.size))
        elif isinstance(layout, Padded):
            layout = _unpadded(layout.characters)
        elif not isinstance(layout, Offsets):
            raise encoding_error(layout)
        found = for_each_text_piece(
            layout, backend, lambda _, offsets, data: self.of_strings(offsets, data, layout.gap)
        )
        return joined_keys(found, backend)
