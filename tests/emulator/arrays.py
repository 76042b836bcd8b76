"""Arrays in the emulated GPU's memory."""

import contextlib
import math
import mmap

import numpy as np

_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000)  # Python names it only from 3.13


def unreserved_zeros(shape, dtype, huge_pages):
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    pages = mmap.mmap(-1, nbytes, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _NO_RESERVE)
    if huge_pages:
        with contextlib.suppress(AttributeError, OSError):  # not every system has them
            pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


@np.errstate(all="ignore")
def converted(array, dtype):
    """As CuPy converts: it compiles with subnormal float32 flushed to zero."""

    def flushed(values):
        is_lost = values.dtype == np.float32 and np.abs(values) < np.finfo(np.float32).tiny
        return np.where(is_lost, np.copysign(0, values), values) if np.any(is_lost) else values

    return array if array.dtype == dtype else flushed(flushed(array).astype(dtype))


class DeviceArray:
    """Offers what needs no kernel: its shape, and views. It cannot be read as a host array."""

    __array_ufunc__ = None

    def __init__(self, memory, driver):
        self.memory = memory
        self.driver = driver

    def __getattr__(self, name):
        if name in ("shape", "size", "ndim", "dtype", "nbytes", "flags", "strides"):
            return getattr(self.memory, name)
        raise AttributeError(f"an emulated device array has no {name!r}")

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion of a device array to a host array")

    def __bool__(self):
        raise TypeError("the truth of a device array is on the device")

    def __dlpack_device__(self):
        return 2, self.driver.index

    def _view(self, memory):
        assert memory.size == 0 or np.may_share_memory(memory, self.memory), "a hidden copy"
        return DeviceArray(memory, self.driver)

    def __getitem__(self, index):
        if not all(
            isinstance(i, slice | None) for i in (index if isinstance(index, tuple) else [index])
        ):
            raise TypeError("an emulated device array takes only slices")
        return self._view(self.memory[index])

    def reshape(self, *shape):
        return self._view(self.memory.reshape(*shape))

    def view(self, dtype):
        return self._view(self.memory.view(dtype))

    @property
    def T(self):
        return self._view(self.memory.T)

    def get(self):
        """A host copy, for tests."""
        return self.memory.copy()
