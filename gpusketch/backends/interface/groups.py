"""Kernels that keep something for each group of rows, and the buckets of DDSketch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from gpusketch.backends.interface.values import Array, DType, HostArray, Keys, Word

NO_GROUP = 2**32 - 1
"""In place of a group's number: a row that is passed over, or a key that is not found."""
MOST_RECORDS = 2**31 - 1
RANK_BITS = 6
"""An item of HyperLogLog is the register's number, followed by this many bits of rank."""
ZERO_BUCKET = 2**31
"""An item of DDSketch is its signed bucket plus this."""
BINADES = 2099
"""From the least subnormal up to 2^1024. Bucket 0 is for zero, so the first is number 1."""


def last_bucket(bits: int) -> int:
    """That of infinity, when floats are rounded to `bits` bits after the leading one."""
    return (BINADES << bits) + 1


class Coding(NamedTuple):
    """How a row's 8 bytes become an item.

    | kind     | from    | to                                                          |
    |----------|---------|-------------------------------------------------------------|
    | key      | a key   | itself                                                      |
    | coupon   | a word  | uint32: itself. The caller narrows it, from the kind "key"  |
    | hash     | a key   | its hash in `screen_hashes`                                 |
    | register | a key   | uint32: its register and rank in `scatter_max`              |
    | bucket   | float64 | uint32: its bucket in `add_buckets`                         |
    | float    | float64 | uint64 in the same order. Both zeros are one                |
    | integer  | int64   | uint64 in the same order                                    |
    """

    kind: Literal["key", "coupon", "hash", "register", "bucket", "float", "integer"]
    bits: int = 0
    """The precision of registers or of buckets."""
    words: tuple[Word, Word, Word] = (np.uint64(0), np.uint64(0), np.uint64(0))
    """A hash's three parameters, or the multiplier and the offset of registers."""

    @property
    def dtype(self) -> DType:
        return np.dtype(np.uint32 if self.kind in ("coupon", "register", "bucket") else np.uint64)


class GroupedRows(NamedTuple):
    """Some rows that have yet to be collected."""

    groups: Array
    """uint32: each row's group, or `NO_GROUP`."""
    items: Array
    weights: Array | None = None
    """Of the type of the totals. None if each is 1."""


class Records(NamedTuple):
    """The distinct items of each group, in rising order. There may be none. They never change."""

    starts: HostArray
    """int64, on the host. Group g has the records from ``starts[g]`` to ``starts[g + 1]``."""
    items: Array
    """uint32 or uint64."""
    totals: Array | None
    """int64 or float64, and never zero. None if each group is just a set."""

    def of_groups(self, count: int) -> Records:
        """With empty groups at the end, so that there are `count`."""
        more = count + 1 - self.starts.size
        return self._replace(starts=np.pad(self.starts, (0, more), "edge")) if more else self

    def filtered(self, wanted: HostArray) -> Records:
        """Of records on the host: those where the mask is true. Every group keeps its number."""
        places = np.flatnonzero(wanted)
        totals = None if self.totals is None else self.totals[places]
        return Records(places.searchsorted(self.starts), self.items[places], totals)


class DenseGroups(ABC):
    """Tables with a cell for every likely item of the first groups, for one batch of rows."""

    @abstractmethod
    def allocate(self, sample: Array, repeated: int, others: float) -> int:
        """Called first. Returns how many groups will have cells.

        `sample` has some rows' keys or values. The first `repeated` groups are likely to be
        frequent, and each of the others is expected to have about `others` rows.
        """

    @abstractmethod
    def add(self, index: Array, words: Array, groups: Array, source: Keys) -> HostArray:
        """Take rows of weight 1, whose `groups` are keys as for `find_groups`. There are words.

        Returns the positions of those that it leaves, in order: their group is not among the
        words, or they have no cell.
        """

    @abstractmethod
    def records(self) -> Records:
        """What `collect` would make of the rows that it kept. The last groups may be left out."""


class GroupContract(ABC):
    def dense_groups(self, coding: Coding, rows: int) -> DenseGroups | None:
        """A short cut on the host for so many rows of registers or buckets, or None."""
        return None

    def rank_sums(self, records: Records, top: int) -> HostArray | None:
        """A short cut for the method of the store of registers, which defines it, or None."""
        return None

    def quantile_items(self, records: Records, shares: HostArray) -> HostArray | None:
        """A short cut for the method of the stores of quantiles, which defines it, or None."""
        return None

    @abstractmethod
    def add_buckets(self, table: Array, bits: int, values: Keys, weights: Array | None) -> None:
        """Add each float64 value's weight, or 1, to its bucket. NaN is passed over.

        A value's bucket is the float that is nearest with `bits` bits after the leading one, and
        ties go away from zero. Subnormals keep as many bits. The table is int64 or float64, like
        the weights, and runs from ``-last_bucket(bits)`` to ``last_bucket(bits)``.
        """

    @abstractmethod
    def filled(self, keys: Keys, word: Word) -> Array:
        """The keys, with `word` for each missing one."""

    @abstractmethod
    def index_groups(self, index: Array, words: Array, first: int) -> None:
        """Enter the distinct `words`, from number `first` on, in a hash table that is not full.

        It is uint32, and its size is a power of two. A word takes the first slot that holds 0,
        from the top bits of its `mix` on, and leaves one more than its number there.
        """

    @abstractmethod
    def find_groups(
        self, index: Array, words: Array, keys: Array, out: Array, *, again: bool = False
    ) -> Array:
        """Give each key its number among the `words`, or `NO_GROUP`, in the uint32 `out`.

        Returns the keys that were not found, in any order, with repeats. With `again`, it looks
        only for those that have `NO_GROUP` in `out` already. There may be no words.
        """

    @abstractmethod
    def encode_items(self, coding: Coding, source: Keys, groups: Array) -> Array:
        """A new array of each row's item. A row that is missing or NaN gets `NO_GROUP`."""

    @abstractmethod
    def record_groups(self, starts: HostArray, numbers: HostArray) -> Array:
        """For each record, the one of the uint32 `numbers` that its group has."""

    @abstractmethod
    def collect(
        self, held: Records, rows: Sequence[GroupedRows], shift: int = 0, most: int = MOST_RECORDS
    ) -> Records:
        """The records of `held` with the rows added. No total may overflow.

        Of items that differ only in their lowest `shift` bits, a set keeps the greatest. It keeps
        the `most` least of those. `shift` is below 8, and 0 for uint64 items.
        """

    @abstractmethod
    def group_sums(self, records: Records) -> HostArray:
        """The sum of each group's totals. There may be no records."""

    @abstractmethod
    def compact_records(
        self, records: Records, capacities: HostArray, words: Array, salt: Word
    ) -> tuple[Records, HostArray]:
        """Run KLL's compactors in each group that has more than ``K = capacities[0]`` records.

        Bit h of a positive int64 total is an item at level h. The group's top level is the least
        H with ``sum(totals) <= K * 2^H``. From the lowest up, level H - j is compacted if j > 0 and
        it has more than ``capacities[j]`` items. Of each pair, the first gives its weight to the
        second if ``splitmix(splitmix(salt, the group's word), h)`` is odd, and otherwise takes it.
        Also returns each group's sum of 4^h over these compactions.
        """

    @abstractmethod
    def keep_heaviest(self, records: Records, capacity: int) -> tuple[Records, HostArray]:
        """Lower each group's positive totals by the (capacity + 1)-th largest, or else by 0.

        Those that stay positive are kept. Also returns the amount for each group.
        """
