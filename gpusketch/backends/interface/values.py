"""What kernels take and return."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy array or a device array: sketches slice and reshape it, and leave the rest to kernels."""
HostArray: TypeAlias = np.ndarray[Any, Any]
DType: TypeAlias = np.dtype[Any]
Word: TypeAlias = np.uint64
Number: TypeAlias = int | float
Estimator: TypeAlias = Literal["min", "median"]
Reduction: TypeAlias = Estimator | int
"""How a key's counters become one number. An integer picks that rank, from 0 for the minimum."""
Law: TypeAlias = Literal["stable", "max-stable", "identity"]
Generator: TypeAlias = Literal["counter", "kwise", "nisan"]

PRIME = 2**61 - 1
INT64_MAX = 2**63 - 1
GAMMA = 0x9E3779B97F4A7C15
"""What SplitMix64 adds to its state at each step."""
BFLOAT16_BITS = np.dtype(np.uint16)
"""NumPy has no bfloat16, so the kernels that take `NARROW_TYPES` read this type as one."""
NARROW_TYPES = (np.dtype(np.float16), BFLOAT16_BITS, np.dtype(np.int8), np.dtype(np.uint8))
"""The types that the projections read without a copy. float32 holds all their values exactly."""

# Multipliers are rounded to integers, after scaling by these. Float counters then add integer
# weights exactly, until they pass 2^53.
MAX_STABLE_UNIT = 2**16
PRECISION_UNIT = 64
LARGEST_EXPONENT = 800
"""Powers in a multiplier are capped at 2^800, which leaves float64 room for weights and sums."""
SIGNS_PER_HASH = 61
CPU_CHUNK = 2**20
CPU_DIRECT_CHUNK = 2**26  # a fraction of a second, so that Ctrl-C is prompt
ORDERED_KEYS = 2**18
"""Both host backends add up the float weights of fewer keys than this in the same order."""
LEVELS = 62
"""A 61-bit hash has from 0 to 61 leading zeros, which makes this many levels."""
DIGEST_SALT = np.uint64(0xD1B54A32D192ED03)
"""The fixed salt of `digest_updates`, whose result is used to make the real one."""
EMPTY, CROWDED = 0, -1
"""What a cell of a graph sketch decodes to if it holds no edge, or more than one."""


def runs(count: int, step: int) -> Iterator[slice]:
    """Cut ``range(count)`` into slices of `step`, or of 1 if that is 0."""
    step = max(step, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def reduction_ranks(reduction: Reduction, depth: int) -> tuple[int, int]:
    """The two ranks, among `depth` sorted values, whose midpoint is the reduction."""
    if reduction == "median":
        return (depth - 1) // 2, depth // 2
    return (0, 0) if reduction == "min" else (reduction, reduction)


@functools.lru_cache(maxsize=256)
def kll_capacities(k: int, levels: int) -> list[int]:
    """The capacity of each level, lowest first. The top has k, and each below 2/3 of the next."""
    return [max(4, -(-k * 2**below // 3**below)) for below in reversed(range(levels))]


class Keys(NamedTuple):
    """Keys in their canonical form."""

    values: Array
    """uint64."""
    present: Array | None = None
    """bool, False where the key is missing. None when no key is."""

    def cut(self, part: slice) -> Keys:
        return Keys(self.values[part], None if self.present is None else self.present[part])


class Bits(NamedTuple):
    """Booleans packed as Arrow packs them: eight to a byte, from the lowest bit up."""

    data: Array
    """uint8."""
    skip: int
    """How many bits of the first byte come before the first boolean: from 0 to 7."""
    size: int

    def cut(self, part: slice) -> Bits:
        first, skip = divmod(self.skip + part.start, 8)
        size = part.stop - part.start
        return Bits(self.data[first : first + -(-(skip + size) // 8)], skip, size)


class ValidValues(NamedTuple):
    """A run of values, with marks on those that count: the ones neither missing nor NaN.

    At least one value counts.
    """

    values: Array
    """Numbers of any type. `pick` reads them."""
    kept: Array | None
    """uint64, with a set bit for each value that counts. None when all do."""
    size: int
    """How many values count."""
    least: Number
    greatest: Number
    scratch: int = 0
    """The bytes that were allocated for it."""


class KLLState(NamedTuple):
    """KLL's compactors, on the host. See quantiles/kll_stack.py."""

    k: int
    levels: list[HostArray]
    seed: int
    salt: int
    owed: list[int]
    variance: float


class Weights(NamedTuple):
    """Weights ready to be added, or the reason that they are not."""

    values: Array
    """int64 or float64, zero where the key is missing."""
    peak: Number
    """The largest magnitude."""
    first_bad: int | None = None
    """The first position whose weight cannot be used. If set, the other fields mean nothing."""


class RowHashes(NamedTuple):
    """One hash function for each row of a table.

    Rows share no random words. Taking each row's bucket from different bits of one hash would be
    cheaper. But those bits are independent only for k keys at a time, and the bound on a minimum or
    a median needs whole rows to be independent.
    """

    signed: bool
    """False: pairwise independent buckets. True: k-wise independent buckets and signs."""
    words: Array
    """uint64, the parameters of each row: 3 if unsigned, and otherwise k, which is 4 or 8."""
    fold: Word
    """The multiplier that takes a 64-bit key into the field, for signed hashes."""


class Murmur(NamedTuple):
    """How DataSketches makes one word from MurmurHash3 x64-128, whose halves are h1 and h2."""

    seed: Word
    is_coupon: bool
    """If False, the word is ``h1 >> 1``. If True, it is a coupon: the low 26 bits of h1, followed
    by 6 bits of value. The value is one more than the leading zeros of h2, up to 63."""


class RandomMatrix(NamedTuple):
    """A matrix with a column for each feature, which kernels generate from a counter."""

    word: Word
    """The seed's contribution."""
    components: int
    nonzeros: int
    """How many entries of each column are not zero. In a dense matrix it equals `components`."""
    gaussian: bool = False
    """Whether the entries are normal, and not ±1. Either kind is divided by √`nonzeros`."""

    def scale(self, dtype: DType) -> np.floating[Any]:
        return dtype.type(1 / math.sqrt(self.nonzeros))

    def from_column(self, first: int) -> RandomMatrix:
        """This matrix without its `first` columns. Column j is step j of the word's SplitMix64."""
        return self._replace(word=np.uint64((int(self.word) + first * GAMMA) % 2**64))


class SparseRows(NamedTuple):
    """Rows in the CSR layout. There is at least one entry."""

    starts: Array
    """int64, one more than the rows, from 0 to the number of entries."""
    features: Array
    """int32 or int64."""
    values: Array


class Variates(NamedTuple):
    """A random map from a key to a slot and a multiplier in each copy of a sketch."""

    law: Law
    """How a random word gives the two. "stable" gives slot 0 and a p-stable multiplier.
    "max-stable" gives a random slot and a signed integer near ``MAX_STABLE_UNIT / E**(1 / p)``,
    for an exponential E. "identity" needs no word: the slot is the key, and the multiplier 1."""
    p: float
    generator: Generator
    word: Word
    """The seed's contribution for "counter", and the fold for "kwise"."""
    copy_words: Array | None = None
    """uint64, a column for each copy: its polynomial for "kwise", its first block for "nisan"."""
    levels: Array | None = None
    """For "nisan", the 64 hash functions that a key's bits apply."""


class Increments(NamedTuple):
    """What to add to Morris counters: either totals for some of them, or another such array."""

    indices: Array | None = None
    """uint64, and distinct."""
    totals: Array | None = None
    """float64."""
    counters: Array | None = None
