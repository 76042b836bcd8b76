"""Launches counting.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type
from gpusketch.backends.interface import Array, HostArray, Increments, Keys, Word


class CountingKernels(Launcher):
    def screen_hashes(self, words: HostArray, keys: Keys, limit: int, expected: int) -> Array:
        pieces = self._widened(keys)
        return self.joined([self._screen_words(words, some, limit, expected) for some in pieces])

    def _screen_words(self, words: HostArray, keys: Keys, limit: int, expected: int) -> Array:
        n, room = keys.values.size, min(keys.values.size, self.chunk)
        while True:
            seen = self.zeros((2 << min(expected, n).bit_length(),), np.uint64)
            count, out = self.zeros((1,), np.uint32), self.empty((room,), np.uint64)
            batch = *words, np.uint64(limit), *keys, np.int64(n)
            kept = seen, np.uint64(seen.size - 1), count, np.uint32(room), out
            self._launch("counting", "screen_hashes", self._shape(n), *batch, *kept)
            if (passed := int(self.download(count)[0])) <= room:
                return out[:passed]
            room = min(2 * passed, n)

    def raise_maxima(self, maxima: Array, word: Word, keys: Array) -> None:
        shape = self._tiled_shape(keys.size, 64, 8, groups=-(-maxima.size // 64))
        arguments = maxima, np.int64(maxima.size), word, keys, np.int64(keys.size)
        self._launch("counting", "raise_maxima", shape, *arguments)

    def digest(self, keys: Array, values: Array) -> int:
        n, total = keys.size, self.zeros((1,), np.uint64)
        self._launch(
            "counting", "digest", self._shape(n), keys, values.view("u8"), np.int64(n), total
        )
        return int(self.download(total)[0])

    def advance(
        self, counters: Array, scale: Array, salt: Word, increments: Increments, *, commit: bool
    ) -> bool:
        n, copies = counters.shape
        n = n if increments.indices is None else increments.indices.size
        overflow = self.zeros((1,), np.uint64)
        state = counters, np.uint32(copies), scale, np.uint32(scale.size), salt
        arguments = *state, *increments, np.int64(n), np.bool_(commit), overflow
        self._launch(
            "counting", f"advance_{c_type(counters.dtype)}", self._shape(n * copies), *arguments
        )
        return commit or not self.download(overflow)[0]

    def mean_counts(self, counters: Array, scale: Array, indices: Keys, out: Array) -> None:
        n, depth = out.shape
        state = counters, np.uint32(depth), np.uint32(counters.shape[1] // depth), scale
        kernel = f"mean_counts_{c_type(counters.dtype)}"
        self._launch("counting", kernel, self._shape(out.size), *state, *indices, np.int64(n), out)
