"""Launches groups.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type
from gpusketch.backends.interface import Array, Keys, Word
from gpusketch.backends.interface.groups import Coding, last_bucket

_BUCKET_BYTES = 12
_HELD_BUCKETS = 2048


def _slot_bits(index: Array) -> np.uint32:
    return np.uint32(index.size.bit_length() - 1)


class GroupKernels(Launcher):
    def add_buckets(self, table: Array, bits: int, values: Keys, weights: Array | None) -> None:
        n = values.values.size
        room = min(n, _HELD_BUCKETS, self.driver.limits.shared_per_block // _BUCKET_BYTES)
        slots = 1 << (room.bit_length() - 1)
        shape = self._shape(n, 512, slots * _BUCKET_BYTES)
        batch = values.values.view(np.uint64), values.present, np.int64(n), weights
        arguments = table, np.uint32(last_bucket(bits)), np.uint32(bits), *batch, np.uint32(slots)
        self._launch("groups", f"add_buckets_{c_type(table.dtype)}", shape, *arguments)

    def filled(self, keys: Keys, word: Word) -> Array:
        if keys.present is None:
            return keys.values
        n, out = keys.values.size, self.empty(keys.values.shape, np.uint64)
        self._launch("groups", "fill_missing", self._shape(n), *keys, np.int64(n), word, out)
        return out

    def index_groups(self, index: Array, words: Array, first: int) -> None:
        arguments = index, _slot_bits(index), words, np.int64(first), np.int64(words.size)
        self._launch("groups", "index_groups", self._shape(words.size - first), *arguments)

    def find_groups(
        self, index: Array, words: Array, keys: Array, out: Array, *, again: bool = False
    ) -> Array:
        n, count = keys.size, self.zeros((1,), np.uint32)
        table, not_found = (
            (index, _slot_bits(index), words if words.size else None),
            self.empty((n,), np.uint64),
        )
        arguments = *table, keys, np.int64(n), np.bool_(again), out, count, not_found
        self._launch("groups", "find_groups", self._shape(n), *arguments)
        return not_found[: int(self.download(count)[0])]

    def encode_items(self, coding: Coding, source: Keys, groups: Array) -> Array:
        n, items = groups.size, self.empty(groups.shape, coding.dtype)
        rule = np.uint32(ord(coding.kind[0])), np.uint32(coding.bits), *coding.words
        rows = source.values.view(np.uint64), source.present, np.int64(n), groups
        self._launch("groups", "encode_items", self._shape(n), *rule, *rows, items.view(np.uint8))
        return items
