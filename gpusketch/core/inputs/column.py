"""What every container of keys or weights looks like to a sketch."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Array, Backend, DType, HostArray, Keys

_AS_WEIGHTS = (
    " as weights. Weights are integers or floats: one for all keys, or a list, array or column "
    "with one for each."
)


class Numbers(NamedTuple):
    values: Array
    """Booleans, integers or floats, packed, on the column's home."""
    valid: HostArray | None = None
    """False where there is no usable number. None when all are usable."""


class Column(ABC):
    """A flat run of items with random access. Reads are never empty."""

    home: Backend = HOST
    has_objects = False
    """Whether `numbers` goes through Python objects, and so marks unusable ones as it does gaps."""
    most_rows = 2**30
    """How many rows this container can convert at a time in bounded memory."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = math.prod(shape)

    def is_direct(self, backend: Backend) -> bool:
        """Whether `keys` is a view, so that a chunk of any length takes no memory."""
        return False

    def is_view_of(self, dtype: DType, backend: Backend) -> bool:
        """The same for `numbers`, which must also have this type already."""
        return False

    @abstractmethod
    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        """Some rows as canonical keys on `backend`."""

    @abstractmethod
    def numbers(self, start: int, stop: int, dtype: DType) -> Numbers:
        """Some rows as weights that are bound for `dtype`: int64, uint64 or float64."""

    @abstractmethod
    def item(self, index: int) -> Any:
        """One row as a Python object."""


def bad_key_type(found: object) -> TypeError:
    return TypeError(
        f"cannot use {found} as keys. Keys are integers, floats, strings, bytes or timestamps: "
        "one alone, or a list, tuple or range, a NumPy, CuPy or DLPack array, or one pandas, "
        "Polars or Arrow column."
    )


def bad_weight_type(found: object) -> TypeError:
    return TypeError(f"cannot use {found}{_AS_WEIGHTS}")


@contextlib.contextmanager
def called(role: str) -> Iterator[None]:
    """Reword `bad_weight_type` for numbers that are not weights."""
    try:
        yield
    except TypeError as error:
        if not str(error).endswith(_AS_WEIGHTS):
            raise
        raise TypeError(
            f"{str(error).removesuffix(_AS_WEIGHTS)} as {role}. They are integers or floats: one "
            "alone, or a list, array or column of them."
        ) from None


def is_number_type(dtype: DType) -> bool:
    return dtype.kind in "biuf" and dtype.itemsize <= 8


def number_keys(backend: Backend, home: Backend, numbers: Numbers) -> Keys:
    values, valid = numbers
    is_float = values.dtype.kind == "f"
    if valid is not None and is_float:
        values, valid = np.where(valid, values, values.dtype.type("nan")), None
    values = backend.fetch(values, home)
    if is_float:
        return backend.encode_floats(values)
    is_wide = values.dtype.itemsize == 8
    words = values.view(np.uint64) if is_wide else backend.widen_integers(values)
    return Keys(words, None if valid is None else backend.upload(valid))
