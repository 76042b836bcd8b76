"""The types that the public signatures use, for annotating your own code.

A type says what kind of container a call takes. What the items may be is checked when it runs.
"""

from __future__ import annotations

import datetime
import decimal
import uuid
from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends import devices, interface

__all__ = [
    "Array",
    "Batch",
    "CompositeKey",
    "Device",
    "Estimator",
    "Key",
    "KeysLike",
    "MatrixLike",
    "Quantile",
    "Value",
    "ValuesLike",
    "Weight",
    "WeightsLike",
]


class _ArrayLike(Protocol):
    def __array__(self) -> Any: ...


class _DLPackTensor(Protocol):
    def __dlpack_device__(self) -> Any: ...


class _CudaArray(Protocol):
    @property
    def __cuda_array_interface__(self) -> Any: ...


class _ArrowArray(Protocol):
    def __arrow_c_array__(self) -> Any: ...


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> Any: ...


class _ArrowDeviceArray(Protocol):
    def __arrow_c_device_array__(self) -> Any: ...


class _SparseMatrix(Protocol):
    def tocsr(self) -> Any: ...


class _CompositeBatch(Protocol):
    """What `gpusketch.composite` makes of columns."""

    _parts: tuple[Any, ...]


class CompositeKey(Protocol):
    """What `gpusketch.composite` makes of single keys: one key."""

    def _single_key(self) -> None:
        """Only type checkers see this. It keeps a batch from passing for one key."""


Device: TypeAlias = devices.Device
"""Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``."""

Estimator: TypeAlias = interface.Estimator
"""How `gpusketch.CountMin` combines its rows: ``"min"`` or ``"median"``."""

Weight: TypeAlias = int | float | decimal.Decimal | np.integer[Any] | np.floating[Any] | np.bool_
"""One number by which a key or a value counts."""

Value: TypeAlias = Weight | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
"""One item that has an order: a number, a timestamp or a duration."""

Quantile: TypeAlias = Any
"""One value that a quantile sketch returns: a Python number, or from a sketch of times a
``np.datetime64`` or ``np.timedelta64``. Which one depends on the sketch's ``dtype``, so type
checkers accept any use of it."""

Key: TypeAlias = Value | str | bytes | uuid.UUID | datetime.time | CompositeKey
"""One item that is counted."""

Batch: TypeAlias = (
    Iterable[Any]
    | _ArrayLike
    | _DLPackTensor
    | _CudaArray
    | _ArrowArray
    | _ArrowStream
    | _ArrowDeviceArray
    | _CompositeBatch
)
"""Many items: a list, range or generator, an array or tensor on the host or on a GPU, a pandas,
Polars, Arrow or cuDF column, or the result of `gpusketch.composite`."""

KeysLike: TypeAlias = Key | Batch | None
"""One key, or a batch of keys. None is a missing key."""

ValuesLike: TypeAlias = Value | Batch | None
"""One value, or a batch of values. None is a missing value."""

WeightsLike: TypeAlias = Weight | Batch | None
"""One weight for all items, or a weight for each. None gives each a weight of 1."""

MatrixLike: TypeAlias = Batch | _SparseMatrix
"""Rows of features: an array, tensor, memory map, data frame, sparse matrix or list of lists."""

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Where a method answers on its input's device, input on a GPU gives a CuPy array,
which type checkers see as a NumPy one."""
