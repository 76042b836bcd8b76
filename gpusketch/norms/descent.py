"""Finds the largest keys of a large universe without scanning it.

A random odd multiplier permutes the keys. Each level sketches the sums over ever longer prefixes of
the result, and the last level sketches the keys. A query scans the first level, and at each later
one only the children of the largest prefixes so far. This is the dyadic heavy-hitter sketch that
section 3.3 of the precision sampling paper calls for, with signs so that it takes any stream.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from gpusketch.backends.interface import Array, Backend, Keys, Number
from gpusketch.core import randomness
from gpusketch.core.inputs.arrays import RangeColumn
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.layouts import Rows, numbers
from gpusketch.frequency.heavy_hitters import largest_estimates


def beam(n_samples: int) -> int:
    """How many prefixes each level passes on."""
    return 4 * n_samples + 64


def prefix_lengths(universe: int, width: int, n_samples: int) -> range:
    """The bits of a prefix, at each level but the last. They are part of the saved format.

    There are 16 times more first prefixes than buckets, so that a key's own prefix adds little to
    the noise in its bucket. A universe up to 4 times their number is scanned.
    """
    bits, first = (universe - 1).bit_length(), max(20, (width - 1).bit_length() + 4)
    return range(first, bits - 2, max(8, first - beam(n_samples).bit_length()))


def most_candidates(universe: int, width: int, n_samples: int) -> int:
    """The most keys that a query looks up at one level."""
    return min(universe, max(2**22, 128 * width, 2**10 * beam(n_samples)))


class _Children(Column):
    """The keys that `Backend.derive_keys` makes of some parents."""

    def __init__(
        self, parents: list[int], bits: int, multiplier: int, shift: int, backend: Backend
    ) -> None:
        super().__init__((len(parents) << bits,))
        self._parents, self._bits, self._multiplier, self._shift = parents, bits, multiplier, shift
        self.home, self._uploaded = backend, backend.upload(np.array(parents, np.uint64))

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        out = backend.empty((stop - start,), np.uint64)
        backend.derive_keys(self._uploaded, self._bits, start, self._multiplier, self._shift, out)
        return Keys(out)

    def read(self, start: int, stop: int) -> Rows:
        return numbers(self.keys(self.home, start, stop).values, home=self.home)

    def item(self, index: int) -> int:
        word = self._parents[index >> self._bits] << self._bits | index % 2**self._bits
        return word * self._multiplier % 2**64 >> self._shift


class Descent:
    def __init__(
        self, backend: Backend, seed: int, universe: int, width: int, n_samples: int
    ) -> None:
        self._backend, self._universe, self._beam = backend, universe, beam(n_samples)
        self._lengths = prefix_lengths(universe, width, n_samples)
        self._bits = (universe - 1).bit_length()
        self._multiplier = int(randomness.words(seed, "prefixes", 1)[0]) | 1

    def _shifted_to_top(self, multiplier: int) -> int:
        """Multiplying by this leaves a product modulo 2^bits in the top bits of a word."""
        return (multiplier << 64 - self._bits) % 2**64

    def levels(self, keys: Keys) -> Iterator[Keys]:
        """What stands for each key, at one level after another."""
        backend, multiplier = self._backend, self._shifted_to_top(self._multiplier)
        for length in self._lengths:
            prefixes = backend.empty((keys.values.size,), np.uint64)
            backend.derive_keys(keys.values, 0, 0, multiplier, 64 - length, prefixes)
            yield Keys(prefixes, keys.present)
        yield keys

    def largest(
        self, count: int, estimate: Callable[[int, Keys, Array], None]
    ) -> list[tuple[int, Number]]:
        """Up to `count` keys and their estimates, which ``estimate(level, keys, out)`` gives."""
        backend, lengths, dtype = self._backend, self._lengths, np.dtype(np.float64)

        def best(level: int, how_many: int, among: Column) -> list[tuple[int, Number]]:
            return largest_estimates(
                how_many, among, backend, dtype, functools.partial(estimate, level)
            )

        candidates: Column = RangeColumn(range(2 ** lengths[0] if lengths else self._universe))
        for level, length in enumerate(lengths):
            parents = [prefix for prefix, _ in best(level, self._beam, candidates)]
            if not parents:
                return []
            if length != lengths[-1]:
                candidates = _Children(parents, lengths.step, 1, 0, backend)
            else:  # the whole word, and from it the key
                undo = self._shifted_to_top(pow(self._multiplier, -1, 2**64))
                candidates = _Children(parents, self._bits - length, undo, 64 - self._bits, backend)
        return [
            found for found in best(len(lengths), count, candidates) if found[0] < self._universe
        ]
