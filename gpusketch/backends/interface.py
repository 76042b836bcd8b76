"""The contract between sketches and devices.

Unless a method says otherwise, its arrays are C-contiguous, live on the backend, and hold at least
one element. The NumPy backend defines each kernel's result.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy array or a device array: sketches slice and reshape it, and leave the rest to kernels."""
HostArray: TypeAlias = np.ndarray[Any, Any]
DType: TypeAlias = np.dtype[Any]
Word: TypeAlias = np.uint64
Number: TypeAlias = int | float
Reduction: TypeAlias = Literal["min", "median"]

PRIME = 2**61 - 1
INT64_MAX = 2**63 - 1


def reduction_ranks(reduction: Reduction, depth: int) -> tuple[int, int]:
    """The two ranks, among `depth` sorted values, whose midpoint is the reduction."""
    return (0, 0) if reduction == "min" else ((depth - 1) // 2, depth // 2)


class Keys(NamedTuple):
    """Keys in their canonical form."""

    values: Array
    """uint64."""
    present: Array | None = None
    """bool, False where the key is missing. None when no key is."""


class Weights(NamedTuple):
    """Weights ready to be added, or the reason that they are not."""

    values: Array
    """int64 or float64, zero where the key is missing."""
    peak: Number
    """The largest magnitude."""
    first_bad: int | None = None
    """The first position whose weight cannot be used. If set, the other fields mean nothing."""


def bucket_bits(width: int) -> int:
    """How many hash bits pick a bucket. Four to spare keep uneven buckets from mattering."""
    needed = max(1, (width - 1).bit_length())
    return needed if width & (width - 1) == 0 else min(needed + 4, 32)


class RowHashes(NamedTuple):
    """One independent hash function for each row of a table.

    Disjoint bits of a k-wise independent hash are themselves independent k-wise hashes. So one
    evaluation serves `share` rows, each taking the next `bits` bits, and a sign bit if signed.
    """

    signed: bool
    """False: pairwise independent buckets. True: 4-wise independent buckets and signs."""
    bits: int
    share: int
    words: Array
    """uint64, four for each evaluation: its random parameters."""
    fold: Word
    """The multiplier that takes a 64-bit key into the field, for signed hashes."""

    @classmethod
    def of(cls, signed: bool, width: int, words: Array, fold: Word) -> RowHashes:
        bits = bucket_bits(width)
        return cls(signed, bits, 61 // (bits + 1) if signed else 32 // bits, words, fold)


class RandomMatrix(NamedTuple):
    """A matrix with a column for each feature, which kernels generate from a counter."""

    word: Word
    """The seed's contribution."""
    components: int
    nonzeros: int
    """In each column. All the components, for a dense matrix."""
    gaussian: bool = False
    """Whether the entries are normal, or signs. Either is divided by the root of `nonzeros`."""

    def scale(self, dtype: DType) -> np.floating[Any]:
        return dtype.type(1 / math.sqrt(self.nonzeros))


class SparseRows(NamedTuple):
    """Rows in the CSR layout. There is at least one entry."""

    starts: Array
    """int64, one more than the rows, from 0 to the number of entries."""
    features: Array
    """int32 or int64."""
    values: Array


class Backend(ABC):
    """Memory and kernels of one device."""

    name: str
    on_host: bool
    chunk: int
    """How many keys to convert at a time. It bounds scratch memory, and is at most 2^24."""
    direct_chunk: int
    """How many keys to pass at a time when they need no conversion. At most 2^30."""

    # Memory

    @abstractmethod
    def describe(self) -> str:
        """The hardware and libraries behind this backend, in one line."""

    @abstractmethod
    def capacity(self) -> int | None:
        """The most bytes that a new allocation could have, if that is known."""

    @abstractmethod
    def adopt(self, source: object) -> Array | None:
        """View a device array without a copy, or return None if it lives elsewhere."""

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Allocate without initialising. The array may have no elements."""

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Allocate and fill with zeros."""

    @abstractmethod
    def upload(self, array: HostArray) -> Array:
        """Make a host array of any layout available to kernels. The result may share memory."""

    @abstractmethod
    def download(self, array: Array) -> HostArray:
        """Make an array available to the host. The result may share memory."""

    @abstractmethod
    def flat(self, array: Array, start: int, stop: int) -> Array:
        """Elements `start` to `stop`, in C order, of an array of any shape and strides."""

    @abstractmethod
    def assign(self, target: Array, source: Array) -> None:
        """Copy between arrays of one shape and dtype. `target` may be strided."""

    @abstractmethod
    def cast(self, array: Array, dtype: DType) -> Array:
        """Numbers of any layout as `dtype`, copied only if needed.

        On the host the result may have gaps between its rows or columns, which the projection
        kernels accept in dense input.
        """

    def copy(self, array: Array) -> Array:
        """Return an independent copy."""
        result = self.empty(array.shape, array.dtype)
        self.assign(result, array)
        return result

    def shares_memory(self, other: Backend) -> bool:
        """Whether this backend's kernels can work on `other`'s arrays where they are."""
        return other is self or (other.on_host and self.on_host)

    def fetch(self, array: Array, home: Backend) -> Array:
        """Bring an array over from `home`, copying only where that is needed."""
        return array if self.shares_memory(home) else self.upload(home.download(array))

    # Keys and weights

    @abstractmethod
    def sequence(self, first: int, step: int, count: int) -> Array:
        """The uint64 keys ``first + i * step``, modulo 2^64."""

    @abstractmethod
    def encode_floats(self, values: Array) -> Keys:
        """Canonical keys of float16, float32 or float64 values."""

    @abstractmethod
    def widen_integers(self, values: Array) -> Array:
        """Canonical keys of booleans or of integers narrower than 64 bits."""

    @abstractmethod
    def hash_strings(self, offsets: Array, data: Array, out: Array) -> None:
        """XXH64 of each string, with seed 0.

        `offsets` is int32 or int64, and one longer than `out`. String i is
        ``data[offsets[i] - offsets[0] : offsets[i + 1] - offsets[0]]``. `data` may be empty.
        """

    @abstractmethod
    def look_up(self, dictionary: Keys, codes: Array) -> Keys:
        """The dictionary's key for each int64 code. A negative code is a missing key."""

    @abstractmethod
    def encode_weights(self, values: Array, present: Array | None, dtype: DType) -> Weights:
        """Convert numbers of any type to `dtype`, int64 or float64.

        A weight is bad if it is not finite; for int64, also if it is fractional or its magnitude
        exceeds 2^63 - 1. Weights of missing keys are never bad.
        """

    # Hashing, scattering and gathering

    @abstractmethod
    def polynomial_hash(self, coefficients: Array, fold: Word, keys: Keys, out: Array) -> None:
        """Evaluate a polynomial modulo `PRIME` at each key. A missing key gives `PRIME`."""

    @abstractmethod
    def scatter_add(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        """Add each key's weight, times its sign, to its bucket in every row.

        An int64 table takes int64 weights and wraps. A float32 or float64 table takes float64.
        """

    @abstractmethod
    def gather(
        self, table: Array, hashes: RowHashes, keys: Keys, reduction: Reduction, out: Array
    ) -> None:
        """Reduce each key's signed counters to one number. A missing key gives 0.

        The median of an even number of rows is the mean of the middle two, rounded toward zero
        for integers.
        """

    @abstractmethod
    def scatter_max(self, registers: Array, multiplier: Word, offset: Word, keys: Keys) -> None:
        """Raise each key's uint8 HyperLogLog register to the key's rank."""

    @abstractmethod
    def screen(
        self, values: Array, keys: Array, threshold: Number
    ) -> tuple[HostArray, HostArray, HostArray]:
        """The positions, values and keys where ``|value| > threshold``, on the host, in order."""

    # Whole tables

    @abstractmethod
    def add(self, target: Array, source: Array, sign: int) -> None:
        """``target += sign * source``. An int64 target takes an int64 source and wraps."""

    @abstractmethod
    def maximum(self, target: Array, source: Array) -> None:
        """Raise each uint8 of `target` to its counterpart in `source`."""

    @abstractmethod
    def peak(self, array: Array) -> Number:
        """The largest magnitude, or NaN if there is one."""

    @abstractmethod
    def row_sums(self, table: Array, *, absolute: bool = False) -> list[Number]:
        """Each row's sum: exact for int64, in double precision for floats."""

    @abstractmethod
    def row_dots(self, left: Array, right: Array) -> list[Number]:
        """The dot product of each pair of rows: exact for int64, in double precision for floats."""

    # Projections. The floats of one call are all float32 or all float64.

    @abstractmethod
    def dense_tile(self, matrix: RandomMatrix, features: Array, out: Array) -> None:
        """Row i of `out` becomes the column of ``features[i]``, bit for bit on every backend.

        `features` is uint64.
        """

    @abstractmethod
    def matmul(self, left: Array, right: Array, out: Array, *, transpose_right: bool) -> None:
        """`out` becomes the product, from the BLAS."""

    @abstractmethod
    def add_sparse_product(
        self, rows: SparseRows, tile: Array, first: int, out: Array, *, by_entry: bool
    ) -> None:
        """Add each entry, times its row of `tile`, to its row of `out`.

        The tile's rows stand for the features from `first` on, or with `by_entry` for the entries
        from `first` on. Entries that have none are passed over.
        """

    @abstractmethod
    def sparse_entries(
        self, matrix: RandomMatrix, first: int, places: Array, values: Array
    ) -> None:
        """The int32 component and the value of each nonzero, for the features from `first` on.

        Both outputs have the shape (features, nonzeros).
        """

    @abstractmethod
    def project_dense(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        """Add the sparse projection of `rows`, which hold the features from `first` on."""

    @abstractmethod
    def project_sparse(self, matrix: RandomMatrix, rows: SparseRows, out: Array) -> None:
        """Add the sparse projection of `rows`."""

    @abstractmethod
    def sparse_adjoint(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        """`out` becomes `rows` times the sparse matrix's columns from `first` on."""
