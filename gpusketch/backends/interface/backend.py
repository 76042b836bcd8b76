"""The whole contract: memory, and every family of kernels."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpusketch.backends.interface.cells import CellContract
from gpusketch.backends.interface.counting import CountingContract
from gpusketch.backends.interface.groups import GroupContract
from gpusketch.backends.interface.inputs import InputContract
from gpusketch.backends.interface.norms import NormContract
from gpusketch.backends.interface.order import OrderContract
from gpusketch.backends.interface.projections import ProjectionContract
from gpusketch.backends.interface.recovery import RecoveryContract
from gpusketch.backends.interface.tables import TableContract
from gpusketch.backends.interface.values import (
    Array,
    Bits,
    DType,
    HostArray,
    RandomMatrix,
    SparseRows,
    ValidValues,
    runs,
)


class Backend(
    InputContract,
    TableContract,
    CellContract,
    CountingContract,
    OrderContract,
    GroupContract,
    RecoveryContract,
    NormContract,
    ProjectionContract,
):
    """Memory and kernels of one device."""

    name: str
    on_host: bool
    """Whether its arrays are NumPy arrays in the host's memory."""
    reads_any_numbers = False
    """Whether some kernels take unconverted floats and narrow integers as `Keys`. Those kernels are
    `scatter_max`, `screen_hashes`, and `scatter_add` with one weight for all keys."""
    chunk: int
    """How many keys to convert at a time. It bounds scratch memory, and is at most 2^24."""
    direct_chunk: int
    """How many keys to pass at a time when they need no conversion. At most 2^30."""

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

    def on_stream(self, stream: int) -> AbstractContextManager[object]:
        """A context in which this thread's GPU work goes to the CUDA stream at that address."""
        return nullcontext()

    @abstractmethod
    def overlap(self, first: Array, second: Array) -> bool:
        """Whether two arrays of any layout have an element in the same memory."""

    def copy(self, array: Array) -> Array:
        """Return an independent copy."""
        result = self.empty(array.shape, array.dtype)
        self.assign(result, array)
        return result

    def joined(self, parts: Sequence[Array]) -> Array:
        """Concatenate flat arrays of one type. A single array is returned without a copy."""
        if len(parts) == 1:
            return parts[0]
        result, start = self.empty((sum(part.size for part in parts),), parts[0].dtype), 0
        for part in parts:
            self.assign(result[start : start + part.size], part)
            start += part.size
        return result

    def count_present(self, present: Array) -> int:
        """How many of the booleans are true."""
        return int(self.row_sums(self.cast(present, np.dtype(np.int64)).reshape(1, -1))[0])

    def projected(
        self, matrix: RandomMatrix, rows: Array | SparseRows, width: int, dtype: DType
    ) -> Array | None:
        """The sparse projection of whole rows of `width` features, in a new array of `dtype`.

        It is None if a result is not finite, or a sparse row has a feature out of range.
        """
        if isinstance(rows, SparseRows):
            if not self.all_below(rows.features, width):
                return None
            out = self.zeros((rows.starts.size - 1, matrix.components), dtype)
            self.project_sparse(matrix, rows, out)
        else:
            out = self.zeros((rows.shape[0], matrix.components), dtype)
            self.project_dense(matrix, rows, 0, out)
        return out if math.isfinite(self.peak(out)) else None

    def all_below(self, indices: Array, limit: int) -> bool:
        """Whether each of some integers is from 0 up to, but not including, `limit`."""
        if self.on_host:
            return bool(indices.min() >= 0 and indices.max() < limit)
        ends = self.extremes(self.cast(indices, np.dtype(np.int64)))
        return ends is not None and ends[0] >= 0 and ends[1] < limit

    def shares_memory(self, other: Backend) -> bool:
        """Whether this backend's kernels can work on `other`'s arrays where they are."""
        return other is self or (other.on_host and self.on_host)

    def fetch(self, array: Array, home: Backend) -> Array:
        """Bring an array over from `home`, copying only where that is needed."""
        return array if self.shares_memory(home) else self.upload(home.download(array))

    def mark_valid(self, values: Array, valid: Bits | None, dtype: DType) -> Iterable[ValidValues]:
        return self.pack_values(values, valid, dtype)

    def pack_values(self, values: Array, valid: Bits | None, dtype: DType) -> Iterator[ValidValues]:
        """Like `mark_valid`, but each piece is an array of `dtype` with no gaps, maybe a copy."""
        if valid is None and values.dtype == dtype and (ends := self.extremes(values)):
            yield ValidValues(values, None, values.size, *ends)
            return
        for part in runs(values.size, self.chunk):
            some = self.cast(values[part], dtype)
            ends = self.extremes(some) if valid is None and values.dtype != dtype else None
            if ends is None:
                present = None if valid is None else self.unpack_bits(valid.cut(part))
                some = self.compress(some, present)
                ends = self.extremes(some) if some.size else None
            if ends is not None:
                yield ValidValues(some, None, some.size, *ends, scratch=some.nbytes)
