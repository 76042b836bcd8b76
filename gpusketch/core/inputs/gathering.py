"""Brings scattered parts of a device array to the host, with one wait however many they are.

`Backend.look_up` gathers 64-bit words, so the host asks for the words that hold what it wants, and
cuts that out of them.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys

_WORD = np.dtype(np.uint64)


def _as_words(array: Array, first: int, stop: int, home: Backend) -> Array:
    """Words `first` to `stop` of the elements in C order. The last may end in arbitrary bytes."""
    per_word = _WORD.itemsize // array.dtype.itemsize
    elements = home.flat(array, first * per_word, min(stop * per_word, array.size))
    if per_word == 1:
        return elements.view(_WORD)
    # Narrower elements need neither start nor end at a word's boundary, so they are copied to one.
    words = home.empty((stop - first,), _WORD)
    home.assign(words.view(array.dtype)[: elements.size], elements)
    return words


def _words_at(array: Array, places: HostArray, home: Backend) -> HostArray:
    wanted, order = np.unique(places, return_inverse=True)
    found = []
    # A chunk at a time, which bounds the scratch memory, and skips chunks with nothing wanted.
    for some in np.split(wanted, np.flatnonzero(np.diff(wanted // home.chunk)) + 1):
        words = _as_words(array, int(some[0]), int(some[-1]) + 1, home)
        found.append(home.look_up(Keys(words), home.upload(some - some[0])).values)
    return home.download(home.joined(found))[order]


def elements_at(array: Array, positions: HostArray, home: Backend) -> HostArray:
    """``array.flat[positions]``, for numbers of any layout and at least one int64 position."""
    places, within = np.divmod(positions, _WORD.itemsize // array.dtype.itemsize)
    words = _words_at(array, places, home)
    return words.view(array.dtype).reshape(positions.size, -1)[np.arange(positions.size), within]


def byte_runs_at(data: Array, starts: HostArray, lengths: HostArray, home: Backend) -> HostArray:
    """Fetch runs of a uint8 array, and join them on the host.

    The runs may be empty, overlap, and come in any order.
    """
    if not (has_bytes := lengths > 0).any():
        return np.empty(0, np.uint8)
    (firsts, before), lengths = np.divmod(starts[has_bytes], _WORD.itemsize), lengths[has_bytes]
    counts = -(-(before + lengths) // _WORD.itemsize)
    after = counts * _WORD.itemsize - before - lengths
    places = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    is_wanted = np.repeat(
        np.tile([False, True, False], lengths.size), np.stack([before, lengths, after], 1).ravel()
    )
    return _words_at(data, places, home).view(np.uint8)[is_wanted]
