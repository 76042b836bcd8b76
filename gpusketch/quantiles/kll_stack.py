"""The state of a KLL sketch: its compactors, their coins, and the variance of their error."""

from __future__ import annotations

import hashlib
import math
from typing import TYPE_CHECKING

import numpy as np

from gpusketch.backends.interface import (
    Backend,
    DType,
    HostArray,
    KLLState,
    kll_capacities,
)
from gpusketch.backends.interface.groups import GroupedRows, Records
from gpusketch.backends.numpy.random_matrix import splitmix
from gpusketch.quantiles import weighted
from gpusketch.quantiles.compactors import Compactors

if TYPE_CHECKING:
    from typing_extensions import Self


_WEIGHTED_K_FACTOR = 16
"""Weighted values are first compacted in a stack of this many times k. That step adds at most
0.024 to `_VARIANCE_FACTOR` in kll.py."""


class KLLStack(Compactors):
    """Its coins come from the seed and the data, so that shards with one seed do not share them."""

    def __init__(self, k: int, dtype: DType, seed: int) -> None:
        super().__init__(k, dtype)
        self.seed, self.salt = seed, 0
        self.variance = 0.0
        """The error of a rank is a martingale, and this is the sum of its squared step bounds."""
        self.owed_coins = [0, 0]
        """Two bit masks. If bit h of mask c is set, the next coin at level h is c."""

    def mix_into_salt(self, data: bytes) -> int:
        """Hash `data` into the salt that the coins come from, and return the new salt."""
        message = self.seed.to_bytes(8, "little") + self.salt.to_bytes(8, "little") + data
        self.salt = int.from_bytes(hashlib.sha256(message).digest()[:8], "little")
        return self.salt

    def _observe_brief(self, values: HostArray) -> None:
        hashes = splitmix(np.uint64(self.seed), values.view(np.uint64))
        self.salt = (self.salt + int(hashes.sum())) % 2**64

    def add_small_batches(self, backend: Backend, values: HostArray, ends: HostArray) -> None:
        before = KLLState(self.k, self.levels, self.seed, self.salt, self.owed_coins, self.variance)
        if (after := backend.add_small_batches(before, values, ends)) is None:
            super().add_small_batches(backend, values, ends)
        else:
            _, self.levels, _, self.salt, self.owed_coins, self.variance = after

    def _room(self) -> int:
        """Short batches may overfill the stack by k, so that many share the cost of compacting."""
        most = sum(kll_capacities(self.k, max(len(self.levels), 1))) + self.k
        return most - sum(map(len, self.levels))

    def _next_to_compact(self) -> int | None:
        """A level may borrow the room that others leave, which puts compactions off."""
        sizes, capacities = list(map(len, self.levels)), kll_capacities(self.k, len(self.levels))
        if sum(sizes) <= sum(capacities):
            return None
        return next(level for level, size in enumerate(sizes) if size >= capacities[level])

    def _coin(self, level: int, is_brief: bool = False) -> int:
        """Every second coin is the opposite of the last, so two compactions err as much as one."""
        bit, self.owed_coins = 1 << level, list(self.owed_coins)
        for coin in (0, 1):
            if self.owed_coins[coin] & bit:
                self.owed_coins[coin] ^= bit
                return coin
        if is_brief:  # a cheaper hash, which the kernel for short batches also uses
            self.salt = splitmix(np.uint64(self.salt), np.array([level], np.uint64)).item()
        else:
            self.mix_into_salt(b"")
        coin = self.salt & 1
        self.owed_coins[1 - coin] |= bit
        self.variance += 4.0**level
        return coin

    def add_weighted(self, backend: Backend, rows: list[GroupedRows]) -> None:
        """Add weighted values, as rows of a single group. The device compacts them first."""
        no_records = Records(
            np.zeros(2, np.int64), rows[0].items[:0], backend.empty((0,), np.int64)
        )
        records = backend.collect(no_records, rows)
        if not (size := records.items.size):
            return
        ends = backend.download(backend.joined([records.items[:1], records.items[size - 1 :]]))
        self.widen(*weighted.decoded(ends, self.dtype).tolist())
        salt = self.mix_into_salt(
            backend.digest(records.items, records.totals).to_bytes(8, "little")
        )
        if size > _WEIGHTED_K_FACTOR * self.k:
            capacities = weighted.capacities_from_top(_WEIGHTED_K_FACTOR * self.k)
            word = backend.zeros((1,), np.uint64)
            records, variances = backend.compact_records(records, capacities, word, np.uint64(salt))
            self.variance += variances.item()
        items, totals = map(backend.download, records[1:])
        top = max(len(self.levels) - 1, weighted.top_level(self.count + int(totals.sum()), self.k))
        values = weighted.decoded(items, self.dtype)
        for level, level_values in enumerate(weighted.as_levels(values, totals, top)):
            self._insert(level, level_values)
        self._compact_until_it_fits()

    def absorb(self, other: Self) -> None:
        if self.salt == other.salt and all(map(np.array_equal, self.points(), other.points())):
            # Equal stacks have the same errors, so the deviation doubles. Moving every item up a
            # level merges them with no further error.
            self.levels.insert(0, self.levels[0][:0])
            self.variance, self.owed_coins = (
                4 * self.variance,
                [2 * bits for bits in self.owed_coins],
            )
            return
        self.variance += other.variance
        (low, _), (high, self.owed_coins) = sorted(
            [(self.salt, self.owed_coins), (other.salt, other.owed_coins)]
        )
        self.salt = low
        self.mix_into_salt(high.to_bytes(8, "little"))
        super().absorb(other)

    def arrays(self) -> dict[str, HostArray]:
        coins = np.array([self.salt, *self.owed_coins], np.uint64)
        return {**super().arrays(), "coins": coins, "variance": np.array([self.variance])}

    def load(self, arrays: dict[str, HostArray]) -> None:
        super().load(arrays)
        (self.salt, *self.owed_coins), self.variance = (
            arrays["coins"].tolist(),
            arrays["variance"].item(),
        )
        if not 0 <= self.variance < math.inf:
            raise ValueError("its variance is out of range")
