"""Turns rows into canonical keys, on the device that will use them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys, runs
from gpusketch.core.inputs import errors, layouts
from gpusketch.core.inputs.layouts import (
    Coded,
    Joined,
    Mixed,
    Objects,
    Offsets,
    Padded,
    Rows,
    Typed,
    Views,
)
from gpusketch.core.inputs.policy import MEANINGS, PRIMITIVE

T = TypeVar("T")

TEXT_BYTES = 2**24
"""How many bytes of strings to copy, or to send to a GPU, at a time."""


def keys_of(rows: Rows, backend: Backend) -> Keys:
    """The canonical keys of some rows. An error's position counts from the first of them."""
    if isinstance(rows, Coded):
        if (entries := entry_keys(rows, backend)) is None:
            return keys_of(rows.decode(), backend)
        return backend.look_up(
            entries, backend.upload(rows.codes), layouts.as_mask(rows.valid, backend)
        )
    if isinstance(rows, Joined):
        return joined_keys(
            [keys_at(places, part, backend) for places, part in with_places(rows)], backend
        )
    if isinstance(rows, Mixed):
        return mixed_keys(
            rows, [keys_at(places, part, backend) for places, part in rows.parts], backend
        )
    if rows.type not in PRIMITIVE:
        return keys_of(_as_numbers_or_text(rows), backend)
    present = layouts.as_mask(rows.valid, backend)
    if rows.type == "text":
        return Keys(_hashes(rows, backend), present)
    values = backend.fetch(*rows.layout)
    if values.dtype.kind != "f":
        is_wide = values.dtype.itemsize == 8
        return Keys(values.view(np.uint64) if is_wide else backend.widen_integers(values), present)
    words, not_nan = backend.encode_floats(values)
    return Keys(words, present_in_both(present, not_nan, backend))


def keys_at(places: range | HostArray, rows: Rows, backend: Backend) -> Keys:
    """Like `keys_of`, but an error's position is the failing row's entry in `places`."""
    try:
        return keys_of(rows, backend)
    except (TypeError, ValueError) as error:
        errors.move(error, places)
        raise


def with_places(rows: Joined, start: int = 0) -> Iterator[tuple[range, Rows]]:
    """Each part of `rows`, after the range of positions that it covers."""
    for part in rows.parts:
        yield range(start, start + part.size), part
        start += part.size


def entry_keys(rows: Coded, backend: Backend) -> Keys | None:
    """The keys of the dictionary's entries, or None if some entry cannot be a key.

    That is not yet an error, because no row may be using that entry.
    """
    known = rows.dictionary.keys
    if backend not in known:
        try:
            known[backend] = keys_of(rows.dictionary.rows, backend)
        except (TypeError, ValueError) as error:
            if errors.fault_of(error) is None:
                raise
            return None
    return known[backend]


def present_in_both(left: Array | None, right: Array | None, backend: Backend) -> Array | None:
    """The conjunction of two masks, where None stands for a mask that is all True."""
    if left is None or right is None:
        return right if left is None else left
    return backend.both_present(left, right)


def _as_numbers_or_text(rows: Typed) -> Rows:
    """Convert rows to the numbers or text that have the same keys, or raise if there are none."""
    if (meaning := MEANINGS[rows.type].key) is not None:
        return meaning(rows)
    if (valid := layouts.valid_rows(rows)).any():
        raise errors.bad_type(errors.KEY, rows.layout, int(np.argmax(valid)))
    return Typed("missing", rows.size)


def joined_keys(parts: list[Keys], backend: Backend) -> Keys:
    words = backend.joined([part.values for part in parts])
    if all(part.present is None for part in parts):
        return Keys(words)
    masks = [
        backend.upload(np.ones(values.size, bool)) if present is None else present
        for values, present in parts
    ]
    return Keys(words, backend.joined(masks))


def mixed_keys(rows: Mixed, parts: list[Keys], backend: Backend) -> Keys:
    """Put the keys of each part of `rows` back in the order of the rows."""
    if not rows.parts:
        return keys_of(Typed("missing", rows.size), backend)
    entries = joined_keys(parts, backend)
    codes = np.full(rows.size, -1)
    codes[np.concatenate([places for places, _ in rows.parts])] = np.arange(entries.values.size)
    return backend.look_up(entries, backend.upload(codes))


def _hashes(rows: Typed, backend: Backend) -> Array:
    layout, out = rows.layout, backend.empty((rows.size,), np.uint64)
    if isinstance(layout, Offsets):
        _hash_offsets(layout, backend, out)
    elif isinstance(layout, Views):
        _hash_views(layout, backend, out)
    elif isinstance(layout, Padded):
        characters = layout.characters
        sent = min(TEXT_BYTES, 8 * backend.chunk)
        step = rows.size if backend.on_host else sent // characters[0].nbytes
        for part in runs(rows.size, step):
            bad = backend.hash_padded(backend.upload(characters[part]), out[part])
            if bad is not None:
                raise errors.bad_unicode(part.start + bad)
    else:
        raise encoding_error(layout)
    return out


def encoding_error(strings: Objects) -> ValueError:
    """The error for text in the `Objects` layout, which it has only if it cannot be encoded."""
    return errors.bad_unicode(next(i for i, s in enumerate(strings.items) if not is_unicode(s)))


def is_unicode(text: str) -> bool:
    """Whether the string can be encoded as UTF-8, which half of a surrogate pair cannot."""
    try:
        text.encode()
    except UnicodeError:
        return False
    return True


def text_pieces(offsets: HostArray) -> Iterator[slice]:
    """Cut strings into runs of at most `TEXT_BYTES`. A longer string is a run by itself."""
    start = 0
    while start < offsets.size - 1:
        limit = offsets.dtype.type(min(int(offsets[start]) + TEXT_BYTES, int(offsets[-1])))
        stop = max(start + 1, int(np.searchsorted(offsets, limit, "right")) - 1)
        yield slice(start, stop)
        start = stop


def for_each_text_piece(
    layout: Offsets, backend: Backend, work: Callable[[slice, Array, Array], T]
) -> list[T]:
    """Upload strings a run at a time, and call ``work(rows, offsets, data)`` on each run."""
    everything = slice(0, layout.offsets.size - 1)
    results = []
    for part in [everything] if backend.on_host else text_pieces(layout.offsets):
        offsets = layout.offsets[part.start : part.stop + 1]
        data = layout.data[offsets[0] : offsets[-1]]
        results.append(work(part, backend.upload(offsets), backend.upload(data)))
    return results


def _hash_offsets(layout: Offsets, backend: Backend, out: Array) -> None:
    def hash_piece(part: slice, offsets: Array, data: Array) -> None:
        backend.hash_strings(offsets, data, out[part], layout.gap)

    for_each_text_piece(layout, backend, hash_piece)


def _hash_views(layout: Views, backend: Backend, out: Array) -> None:
    if backend.on_host or sum(buffer.size for buffer in layout.buffers) <= TEXT_BYTES:
        buffers = list(map(backend.upload, layout.buffers))
        backend.hash_views(backend.upload(layout.views), buffers, out)
        return
    ends = np.zeros(out.size + 1, np.int64)
    np.cumsum(layout.views.view(np.uint32)[::4], out=ends[1:])
    for part in text_pieces(ends):
        _hash_offsets(layout.pack(part), backend, out[part])
