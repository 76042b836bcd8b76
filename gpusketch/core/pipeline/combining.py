"""Combines the equal keys of a batch, for sketches that do much work on each key."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from gpusketch.backends.interface import INT64_MAX, Array, Backend, Keys, Number
from gpusketch.core.pipeline.chunks import BRIEF
from gpusketch.core.pipeline.updates import Update

WINDOW = 2**20
"""Sketches that are not linear take this many keys at a time, so that all devices agree."""

_FEWEST_HELD = 2**19


def _together(backend: Backend, parts: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """Combine keys and totals that are each combined already. The list has one pair, or none."""
    if len(parts) > 1:
        keys, totals = (backend.joined(arrays) for arrays in zip(*parts, strict=True))
        parts = [backend.combine(Keys(keys), totals)]
    return [part for part in parts if part[0].size]


def combined(updates: Iterable[Update], backend: Backend, key_cost: int) -> Iterator[Update]:
    """The same stream, with a key once in each update. Totals that cancel are left out.

    A key changes `key_cost` counters, and updates are short enough for Ctrl-C to be prompt.
    """
    step = max(BRIEF, 2**8 * backend.chunk // key_cost)
    return (piece for update in _totals(updates, backend) for piece in update.pieces(step))


def _totals(updates: Iterable[Update], backend: Backend) -> Iterator[Update]:
    """Keys are held across chunks until there are too many distinct ones."""
    held: list[tuple[Array, Array]] = []
    growth: Number = 0
    most = max(backend.chunk // 2, _FEWEST_HELD)
    for update in updates:
        if growth + update.growth > (INT64_MAX if isinstance(update.growth, int) else 1e307):
            yield update  # its totals might overflow unseen
            continue
        growth += update.growth
        held += _together(backend, [backend.combine(update.keys, update.weights)])
        if sum(keys.size for keys, _ in held) > most:
            held = _together(backend, held)
            if held and held[0][0].size > most // 2:
                keys, totals = held.pop()
                yield Update(Keys(keys), totals, growth)
                growth = 0
    for keys, totals in _together(backend, held):
        yield Update(Keys(keys), totals, growth)


def windows(updates: Iterable[Update]) -> Iterator[list[Update]]:
    """The chunks of each `WINDOW` keys. Chunks are powers of two, and no longer than that."""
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
    """The distinct keys and their totals, unless all are zero. No total may overflow."""
    parts = [backend.combine(update.keys, update.weights) for update in window]
    return next(iter(_together(backend, [part for part in parts if part[0].size])), None)
