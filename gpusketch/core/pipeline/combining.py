"""Combines the equal keys of a batch, for sketches that do much work on each key."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from gpusketch.backends.interface import INT64_MAX, Array, Backend, Keys, Number
from gpusketch.core.pipeline.chunks import SMALL_BATCH
from gpusketch.core.pipeline.updates import Update

WINDOW = 2**20
"""Sketches that are not linear take this many keys at a time, so that all devices agree."""

_FEWEST_HELD = 2**19
"""On any backend, this many keys may be held before their totals are merged."""


def _merged_totals(backend: Backend, parts: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Merge pairs of distinct keys and their totals into one pair, or none if no key is left."""
    if len(parts) > 1:
        keys, totals = (backend.joined(arrays) for arrays in zip(*parts, strict=True))
        parts = [backend.combine(Keys(keys), totals)]
    return [part for part in parts if part[0].size]


def combined(updates: Iterable[Update], backend: Backend, key_cost: int) -> Iterator[Update]:
    """An equivalent stream, with equal keys combined. Totals that cancel are left out.

    One key changes `key_cost` counters. The updates are cut short enough for Ctrl-C to be prompt.
    """
    step = max(SMALL_BATCH, 2**8 * backend.chunk // key_cost)
    return (
        piece
        for update in _combined_across_chunks(updates, backend)
        for piece in update.pieces(step)
    )


def _combined_across_chunks(updates: Iterable[Update], backend: Backend) -> Iterator[Update]:
    """Add up each key's weights, and yield the totals when there are too many keys to hold."""
    held: list[tuple[Array, Array]] = []
    growth: Number = 0
    capacity = max(backend.chunk // 2, _FEWEST_HELD)
    for update in updates:
        if growth + update.growth > (INT64_MAX if isinstance(update.growth, int) else 1e307):
            yield update  # uncombined, because a total might overflow unnoticed
            continue
        growth += update.growth
        held += _merged_totals(backend, [backend.combine(update.keys, update.weights)])
        if sum(keys.size for keys, _ in held) > capacity:
            held = _merged_totals(backend, held)
            if held and held[0][0].size > capacity // 2:
                keys, totals = held.pop()
                yield Update(Keys(keys), totals, growth)
                growth = 0
    for keys, totals in _merged_totals(backend, held):
        yield Update(Keys(keys), totals, growth)


def windows(updates: Iterable[Update]) -> Iterator[list[Update]]:
    """Group chunks into lists of `WINDOW` keys. The last list may have fewer.

    Chunk lengths are powers of two and at most `WINDOW`, so no chunk straddles two windows.
    """
    window, size = [], 0
    for update in updates:
        window.append(update)
        size += update.keys.values.size
        if size >= WINDOW:
            yield window
            window, size = [], 0
    if window:
        yield window


def window_totals(window: Iterable[Update], backend: Backend) -> tuple[Array, Array] | None:
    """A window's distinct keys and their totals, or None if all totals are zero.

    The caller must have made sure that no total overflows.
    """
    parts = [backend.combine(update.keys, update.weights) for update in window]
    return next(iter(_merged_totals(backend, [part for part in parts if part[0].size])), None)
