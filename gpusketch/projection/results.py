"""Where a projection's result goes: a new array, or the caller's."""

from __future__ import annotations

import math
import os
import sys
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType
from gpusketch.core import checks
from gpusketch.core.inputs.tensors import Tensor, adopt_tensor, numpy_tensor
from gpusketch.projection.dispatch import Matrix

_OUT_TYPES = ("float16", "float32", "float64")


class Result(NamedTuple):
    """An array that receives the rows of a result, a block at a time."""

    array: Array
    home: Backend
    is_blank: bool
    """Whether it is zeros in C order, to which kernels may add directly."""
    is_checked: bool = True
    """Whether NaN and infinity are errors. Looking for them makes the host wait for a GPU."""

    @property
    def sum_type(self) -> DType:
        return np.dtype(np.float64 if self.array.dtype.itemsize == 8 else np.float32)

    def put(self, rows: slice, block: Array, backend: Backend) -> None:
        """Copy in a block of the array's type. Rows count through all the leading dimensions."""
        block, array = self.home.fetch(block, backend), self.array
        if array.ndim <= 2 or array.flags.c_contiguous:
            self.home.assign(array.reshape(-1, array.shape[-1])[rows], block)
            return
        row, height = rows.start, array.shape[-2]
        while row < rows.stop:  # a matrix at a time, since no view has them all
            *outer, top = map(int, np.unravel_index(row, array.shape[:-1]))
            count = min(height - top, rows.stop - row)
            target = array[(*(slice(i, i + 1) for i in outer), slice(top, top + count))]
            self.home.assign(target, block[row - rows.start :][:count].reshape(target.shape))
            row += count


def check_room(home: Backend, shape: tuple[int, ...], dtype: DType) -> None:
    what = f"a result of {math.prod(shape[:-1]):,} × {shape[-1]:,}"
    checks.fits_in_memory(home, math.prod(shape) * dtype.itemsize, what)


def new_result(home: Backend, shape: tuple[int, ...], dtype: DType) -> Result:
    check_room(home, shape, dtype)
    return Result(home.zeros(shape, dtype), home, is_blank=True)


def given_result(
    out: Any, source: Matrix, shape: tuple[int, ...], dtype: Any, backend: Backend
) -> Result:
    """The caller's `out`, once it is known to fit."""
    array, home, is_bfloat16 = _adopted(out, backend)
    found = "bfloat16" if is_bfloat16 else array.dtype.name
    if found not in _OUT_TYPES:
        raise TypeError(f"out must hold float16, float32 or float64, got {found}")
    if dtype is not None and checks.number_type(dtype, _OUT_TYPES).name != found:
        raise ValueError(f"out holds {found}, but dtype is {np.dtype(dtype)}. Leave dtype out.")
    if array.shape != shape:
        raise ValueError(f"out must have the shape {shape}, got {array.shape}")
    if home.on_host and not array.flags.writeable:
        raise ValueError("out is read-only. Open a memory map with mode 'r+' or 'w+'.")
    if _may_overlap_itself(array):
        raise ValueError("out is a broadcast or sliding view, whose elements share their memory")
    if (whole := getattr(source, "array", None)) is not None:
        in_memory = home.shares_memory(source.home) and home.overlap(array, whole)
        if in_memory or _overlap_in_a_file(array, whole):
            raise ValueError("out shares memory with the input, which it would overwrite")
    if (torch := sys.modules.get("torch")) and isinstance(out, torch.Tensor):
        torch.autograd.graph.increment_version(out)  # so that autograd notices the overwrite
    return Result(array, home, is_blank=False)


def _may_overlap_itself(array: Array) -> bool:
    """Whether some axis steps by less than the bytes that the faster axes span."""
    span = array.dtype.itemsize
    for step, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and step < span:
            return bool(array.size)
        span += step * (size - 1)
    return False


def _mapped_bytes(array: Array) -> tuple[str, int, int] | None:
    """The file of a memory map or of a view of one, and where in it the array starts and ends."""
    owner = array
    while isinstance(getattr(owner, "base", None), np.ndarray):
        owner = owner.base
    if not isinstance(owner, np.memmap) or owner.filename is None or not array.size:
        return None
    start, stop = np.lib.array_utils.byte_bounds(array)
    shift = owner.offset - owner.ctypes.data
    return os.fspath(owner.filename), start + shift, stop + shift


def _overlap_in_a_file(a: Array, b: Array) -> bool:
    """Two maps of one file have different addresses, and yet share their bytes."""
    ours, theirs = _mapped_bytes(a), _mapped_bytes(b)
    if ours is None or theirs is None or max(ours[1], theirs[1]) >= min(ours[2], theirs[2]):
        return False
    try:
        return os.path.samefile(ours[0], theirs[0])
    except OSError:  # a file can be deleted while it is mapped
        return ours[0] == theirs[0]


def _adopted(out: Any, backend: Backend) -> Tensor:
    if isinstance(out, np.ma.MaskedArray) and np.ma.is_masked(out):
        raise TypeError("out has masked entries, which would hide the result. Pass out.data")
    if isinstance(out, np.ndarray):
        return numpy_tensor(np.asarray(out))
    name = type(out).__name__
    if type(out).__module__.partition(".")[0] in ("jax", "jaxlib", "tensorflow", "pyarrow"):
        raise TypeError(f"out cannot be this {name}, whose library takes it to be immutable")
    if hasattr(out, "is_neg") and out.is_neg():
        raise TypeError(f"out cannot be this {name}, a negated view of another's memory")
    try:
        tensor = adopt_tensor(out, backend)
    except BufferError as error:
        raise TypeError(f"out cannot be this {name} ({error})") from error
    if tensor is None:
        raise TypeError(f"out must be a NumPy array, a memory map or a tensor, got a {name}")
    return tensor
