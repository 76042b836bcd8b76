"""Launches counting.cu, murmur.cu, fingerprints.cu and priorities.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type, key_arguments, weight_arguments
from gpusketch.backends.interface import (
    DIGEST_SALT,
    Array,
    HostArray,
    Increments,
    Keys,
    Murmur,
    Number,
    Word,
)


class CountingKernels(Launcher):
    def screen_hashes(
        self, words: HostArray | Murmur | None, keys: Keys, limit: int, expected: int
    ) -> Array:
        if isinstance(words, Murmur):
            pieces = self._murmur_hashes_here(words, keys)
            return self.joined([self.screen_hashes(None, each, limit, expected) for each in pieces])
        variant, source = key_arguments(keys)
        if words is None:
            variant, words = "given", np.zeros(3, np.uint64)
        n, room = keys.values.size, min(keys.values.size, self.chunk)
        while True:
            seen = self.zeros((2 << min(expected, n).bit_length(),), np.uint64)
            count, out = self.zeros((1,), np.uint32), self.empty((room,), np.uint64)
            batch = *words, np.uint64(limit), *source
            kept = seen, np.uint64(seen.size - 1), count, np.uint32(room), out
            self._launch("counting", f"screen_hashes_{variant}", self._shape(n), *batch, *kept)
            if (passed := int(self.download(count)[0])) <= room:
                return out[:passed]
            room = min(2 * passed, n)

    def murmur_numbers(self, murmur: Murmur, values: Array, out: Array) -> None:
        rule = (
            murmur.seed,
            np.bool_(murmur.is_coupon),
            np.uint64(2**63 * (values.dtype.kind == "f")),
        )
        arguments = *rule, values.view(np.uint64), np.int64(out.size), out
        self._launch("murmur", "murmur_numbers", self._shape(out.size), *arguments)

    def murmur_strings(
        self, murmur: Murmur, offsets: Array, data: Array, out: Array, gap: int
    ) -> None:
        strings = offsets, np.uint32(gap), data, np.int64(out.size)
        arguments = murmur.seed, np.bool_(murmur.is_coupon), *strings, out
        self._launch(
            "murmur", f"murmur_strings_{c_type(offsets.dtype)}", self._shape(out.size), *arguments
        )

    def raise_maxima(self, maxima: Array, word: Word, keys: Array) -> None:
        shape = self._tiled_shape(keys.size, 64, 8, groups=-(-maxima.size // 64))
        arguments = maxima, np.int64(maxima.size), word, keys, np.int64(keys.size)
        self._launch("counting", "raise_maxima", shape, *arguments)

    def add_fingerprints(
        self, table: Array, word: Word, keys: Keys, weights: Array | Number
    ) -> None:
        n, cells = keys.values.size, table.view(np.uint64)
        # A block clears and flushes the cells that it holds, which a short batch would not repay.
        held = min(table.size, self.driver.limits.shared_per_block // 8, n // 64)
        sizes = map(np.uint32, (*table.shape, held))
        batch = word, *keys, np.int64(n), *weight_arguments(weights, np.int64)
        shape = self._shape(n, 1024, 8 * held)
        self._launch("fingerprints", "add_fingerprints", shape, cells, *sizes, *batch)
        self.add_residues(table, None, 1)

    def add_residues(self, target: Array, source: Array | None, sign: int) -> None:
        arrays = target.view(np.uint64), None if source is None else source.view(np.uint64)
        arguments = *arrays, np.int64(target.size), np.bool_(sign < 0)
        self._launch("fingerprints", "add_residues", self._shape(target.size), *arguments)

    def digest_updates(self, keys: Keys, weights: Array | float, first: int) -> int:
        n, total = keys.values.size, self.zeros((1,), np.uint64)
        batch = *keys, np.int64(n), *weight_arguments(weights, np.float64), np.uint64(first)
        self._launch("priorities", "digest_updates", self._shape(n), *batch, DIGEST_SALT, total)
        return int(self.download(total)[0])

    def screen_priorities(
        self, salt: Word, keys: Keys, weights: Array | float, first: int, threshold: float
    ) -> HostArray:
        n = keys.values.size
        count, out = self.zeros((1,), np.uint32), self.empty((n, 3), np.uint64)
        batch = *keys, np.int64(n), *weight_arguments(weights, np.float64), np.uint64(first)
        screen = salt, np.float64(threshold), count, out
        self._launch("priorities", "screen_priorities", self._shape(n), *batch, *screen)
        passed = int(self.download(count)[0])
        return self.download(out[:passed]) if passed else np.empty((0, 3), np.uint64)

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
