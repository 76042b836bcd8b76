"""Kernels that keep something for each group of rows, and the buckets of DDSketch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gpusketch.backends.interface.values import Array, DType, HostArray, Keys, Word

NO_GROUP = 2**32 - 1
"""Stands in for a group's number, for a row that is skipped or a key that is not found."""
MOST_RECORDS = 2**31 - 1
RANK_BITS = 6
"""An item of HyperLogLog is the register's number, followed by this many bits of rank."""
ZERO_BUCKET = 2**31
"""An item of DDSketch is its signed bucket plus this."""
BINADES = 2099
"""How many powers of two there are from the least subnormal float64 up to 2^1024. Bucket 0 is for
zero, so their buckets are numbered from 1."""


def last_bucket(bits: int) -> int:
    """The bucket of infinity, when floats are rounded to `bits` bits after the leading one."""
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
    """Encoded rows that are waiting for `collect` to merge them into `Records`."""

    groups: Array
    """uint32: each row's group, or `NO_GROUP`."""
    items: Array
    weights: Array | None = None
    """Each row's weight, in the type of `Records.totals`. None if each is 1."""


class Records(NamedTuple):
    """The distinct items of each group, in rising order, with their total weights.

    There may be no records at all. The arrays are never changed in place.
    """

    starts: HostArray
    """int64, on the host. Group g has the records from ``starts[g]`` to ``starts[g + 1]``."""
    items: Array
    """uint32 or uint64."""
    totals: Array | None
    """int64 or float64, and never zero. None if each group is just a set."""

    def of_groups(self, count: int) -> Records:
        """The same records, with empty groups added at the end to make `count` groups."""
        more = count + 1 - self.starts.size
        return self._replace(starts=np.pad(self.starts, (0, more), "edge")) if more else self

    def filtered(self, wanted: HostArray) -> Records:
        """Keep the records where `wanted` is True. They must be on the host. No group is lost."""
        places = np.flatnonzero(wanted)
        totals = None if self.totals is None else self.totals[places]
        return Records(places.searchsorted(self.starts), self.items[places], totals)


class DenseGroups(ABC):
    """Tables with a cell for every likely item of the first groups, for one batch of rows."""

    @abstractmethod
    def allocate(self, sample: Array, repeated: int, others: float) -> int:
        """Make the tables, before any call of `add`. Returns how many groups will have cells.

        `sample` has some rows' keys or values. The first `repeated` groups are likely to be
        frequent, and each of the others is expected to have about `others` rows.
        """

    @abstractmethod
    def groups_near(self, sample: Array, runs: Iterable[Array]) -> Array:
        """The distinct keys in `runs` that are close to those of `sample`, in order as int64.

        `sample` has the distinct keys of some groups. If they are not close integers, the result
        is empty, and `runs` is not read.
        """

    @abstractmethod
    def add(
        self, index: Array, words: Array, groups: Array, source: Keys
    ) -> tuple[list[GroupedRows], HostArray]:
        """Add rows of weight 1. `groups` holds their groups' keys, as for `find_groups`.

        `words` must not be empty. Returns the encoded rows that have no cell, and the rising
        positions of those whose group is not among the words. A NaN's position may be there too.
        """

    @abstractmethod
    def records(self) -> Records:
        """What `collect` would make of the rows that it kept. The last groups may be left out."""


class GroupContract(ABC):
    def dense_groups(self, coding: Coding, rows: int) -> DenseGroups | None:
        """Tables on the host that speed up a batch of `rows` registers or buckets, or None."""
        return None

    def rank_sums(self, records: Records, top: int) -> HostArray | None:
        """For each group, the sum of 2^-rank over ranks below `top`, and how many are at `top`.

        This is an optional short cut. If it returns None, grouping/distinct.py does the work.
        """
        return None

    def quantile_items(self, records: Records, shares: HostArray) -> HostArray | None:
        """For each group and share, the first item that brings its running total to that share.

        This is an optional short cut. If it returns None, grouping/quantiles.py does the work.
        """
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
        """Insert the distinct `words`, from number `first` on, into the hash table `index`.

        The table is uint32, is not full, and has a power of two of slots. Probing is linear, from
        the slot that the top bits of the word's `mix` give. An empty slot holds 0, and a used one
        holds the word's number plus 1.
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
        """For each record, ``numbers[g]``, where g is the record's group. `numbers` is uint32."""

    @abstractmethod
    def collect(
        self, held: Records, rows: Sequence[GroupedRows], shift: int = 0, most: int = MOST_RECORDS
    ) -> Records:
        """Return new records, which are those of `held` with the rows added.

        The caller must make sure that no total overflows. If the records have no totals, then among
        items that differ only in their lowest `shift` bits, only the greatest is kept. Of what is
        left, each group keeps its `most` smallest items. `shift` is below 8, and 0 for uint64
        items.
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
        """Subtract each group's (capacity + 1)-th largest total from all its totals.

        Totals are positive, and the records whose totals stay so are kept. A group of at most
        `capacity` records is unchanged. Also returns the amount subtracted in each group.
        """
