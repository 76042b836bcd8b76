"""Kernels of the sketches that count. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import PRIME, HostArray, Increments, Keys, Murmur, Word, runs
from gpusketch.backends.numpy.hashing import LOW32, mix, multiply_add
from gpusketch.backends.numpy.memory import STEP, present_words
from gpusketch.backends.numpy.murmur import hashed_words
from gpusketch.backends.numpy.random_matrix import splitmix, streams


def linear_hashes(words: HostArray, keys: HostArray) -> HostArray:
    """The pairwise independent hash that `Backend.screen_hashes` describes."""
    mixed = mix(keys)
    hashes = multiply_add(mixed & LOW32, words[0], words[2])
    return (hashes + multiply_add(mixed >> 32, words[1], np.uint64(0))) % PRIME


def screen_hashes(
    words: HostArray | Murmur | None, keys: Keys, limit: int, expected: int
) -> HostArray:
    passed = []
    for some in present_words(keys):
        hashes = (
            hashed_words(words, some)
            if isinstance(words, Murmur | None)
            else linear_hashes(words, some)
        )
        ordered = np.sort(hashes[hashes < limit])
        passed += [ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]]
    return np.concatenate(passed)


def raise_maxima(maxima: HostArray, word: Word, keys: HostArray) -> None:
    for part in runs(keys.size, STEP // maxima.size):
        np.maximum(maxima, streams(word, keys[part], maxima.size).max(axis=0), out=maxima)


def digest(keys: HostArray, values: HostArray) -> int:
    return int(splitmix(keys, values.view(np.uint64)).sum())


def advance(
    counters: HostArray, scale: HostArray, salt: Word, increments: Increments, *, commit: bool
) -> bool:
    indices, totals, others = increments
    count, copies = len(counters) if indices is None else indices.size, counters.shape[1]
    for part in runs(count, STEP // copies):
        rows = np.arange(part.start, part.stop, dtype="u8") if indices is None else indices[part]
        before = scale[counters[rows]]
        amounts = scale[others[part]] if totals is None else totals[part, None]  # type: ignore[index]
        if (before + amounts > scale[-1]).any():
            return False
        if commit:
            below = (
                np.minimum(np.searchsorted(scale, before + amounts, "right"), scale.size - 1) - 1
            )
            uniform = (streams(salt, rows, copies) >> 11) * 2.0**-53
            # In this order, a count that is tiny beside the counter is not rounded away.
            excess = before - scale[below] + amounts
            counters[rows] = below + (uniform * (scale[below + 1] - scale[below]) < excess)
    return True


def mean_counts(counters: HostArray, scale: HostArray, indices: Keys, out: HostArray) -> None:
    present = np.ones(len(out), bool) if indices.present is None else indices.present
    for part in runs(len(out), STEP // counters.shape[1]):
        counts = scale[counters[indices.values[part] * present[part]]] * present[part, None]
        out[part] = counts.reshape(*out[part].shape, -1).mean(axis=2)


def first_positions(keys: Keys, wanted: HostArray) -> HostArray:
    places = np.minimum(np.searchsorted(wanted, keys.values), wanted.size - 1)
    found = (wanted[places] == keys.values) & (True if keys.present is None else keys.present)
    result = np.full(wanted.size, keys.values.size)
    np.minimum.at(result, places[found], np.flatnonzero(found))
    return result
