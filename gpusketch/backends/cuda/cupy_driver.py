"""The only file that calls CuPy.

CuPy works on the current device wherever its arguments live, so every call selects ours first.
"""

from __future__ import annotations

import contextlib
import types
from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np

from gpusketch.backends.cuda.driver import Limits
from gpusketch.backends.cuda.loans import Loan
from gpusketch.backends.cuda.sources import OPTIONS, source
from gpusketch.backends.cuda.staging import STAGED_BYTES, Staging
from gpusketch.backends.interface import Array, HostArray

_NO_DEVICE = 100  # cudaErrorNoDevice
_CAPABILITY = 75, 76  # cudaDevAttrComputeCapabilityMajor and Minor
_NULL = np.uint64(0)


def device_count() -> int:
    """The number of GPUs, which is 0 if there is no driver. An unusable driver raises."""
    if cupy.cuda.runtime.driverGetVersion() == 0:
        return 0
    try:
        return cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _NO_DEVICE:
            return 0
        raise


def current_device() -> int:
    return cupy.cuda.runtime.getDevice()


def version() -> str:
    return cupy.__version__


def capability(index: int) -> tuple[int, int]:
    major, minor = (cupy.cuda.runtime.deviceGetAttribute(part, index) for part in _CAPABILITY)
    return major, minor


def device_of(array: Any) -> int:
    """Where an object that offers only ``__cuda_array_interface__`` has its memory."""
    pointer = array.__cuda_array_interface__["data"][0]
    return cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else current_device()


def _checked_alignment(array: Array) -> Array:
    """Refuse a misaligned array. A load from it would fault, and leave the GPU unusable."""
    strides = (stride for stride, size in zip(array.strides, array.shape, strict=True) if size > 1)
    alignment = array.dtype.alignment
    if array.size and any(offset % alignment for offset in (array.data.ptr, *strides)):
        raise ValueError(
            f"the {array.dtype} array on the GPU is misaligned: its address and strides must be "
            f"multiples of {alignment} bytes. Copy its bytes to a new array, as "
            "a.view('u1').copy().view(a.dtype) does for a contiguous one."
        )
    return array


class CupyDriver:
    """The `Driver` of one real GPU. It is also the `Link` that its staged uploads use."""

    def __init__(self, index: int) -> None:
        self.name = f"cuda:{index}"
        self._index = index
        self._modules: dict[str, Any] = {}
        self._kernels: dict[tuple[str, str], Any] = {}
        self._staging = Staging(self)
        with self._device():
            self._copies = cupy.cuda.Stream(non_blocking=True)
        attributes = self._device().attributes
        self.limits = Limits(
            processors=attributes["MultiProcessorCount"],
            threads_per_block=attributes["MaxThreadsPerBlock"],
            threads_per_processor=attributes["MaxThreadsPerMultiProcessor"],
            shared_per_block=attributes["MaxSharedMemoryPerBlock"],
            shared_per_block_opt_in=attributes["MaxSharedMemoryPerBlockOptin"],
            shared_per_processor=attributes["MaxSharedMemoryPerMultiprocessor"],
        )

    def _device(self) -> Any:
        # A Device remembers what to restore, so threads cannot share one.
        return cupy.cuda.Device(self._index)

    def describe(self) -> str:
        model = cupy.cuda.runtime.getDeviceProperties(self._index)["name"].decode()
        return f"{model}, sm_{self._device().compute_capability}, CuPy {cupy.__version__}"

    def capacity(self) -> int | None:
        pool = cupy.get_default_memory_pool()
        if cupy.cuda.get_allocator() != pool.malloc:  # such as RMM's, which may hold any amount
            return None
        with self._device():
            return cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()

    def adopt(self, source: Any) -> Array | None:
        has_dlpack = hasattr(source, "__dlpack_device__")
        if (source.__dlpack_device__()[1] if has_dlpack else device_of(source)) != self._index:
            return None
        if isinstance(source, cupy.ndarray):
            return _checked_alignment(source)
        with self._device():  # with another device current, CuPy would copy it
            view = cupy.from_dlpack(source) if has_dlpack else cupy.asarray(source)
            return _checked_alignment(self._on_loan(view, view.__cuda_array_interface__))

    def borrow(self, pointer: int, nbytes: int, owner: object) -> Array:
        interface = {"data": (pointer, False), "shape": (nbytes,), "typestr": "|u1", "version": 3}
        with self._device():
            return self._on_loan(owner, interface)

    def _on_loan(self, borrowed: object, interface: dict[str, Any]) -> Array:
        """View the memory that `interface` describes, and keep `borrowed` alive as a `Loan`."""
        stream = cupy.cuda.get_current_stream()

        def mark() -> Any:
            with self._device():  # with block=True, the waiting thread sleeps instead of spinning
                return stream.record(cupy.cuda.Event(block=True, disable_timing=True))

        # The stream already waits for the producer. Naming it would make the host wait too.
        return cupy.asarray(Loan(borrowed, {**interface, "stream": None}, mark))

    def wait_for(self, event: int) -> None:
        with self._device():
            cupy.cuda.runtime.streamWaitEvent(cupy.cuda.get_current_stream().ptr, event)

    @contextlib.contextmanager
    def on_stream(self, stream: int) -> Iterator[None]:
        foreign = types.SimpleNamespace(__cuda_stream__=lambda: (0, stream))
        with self._device(), cupy.cuda.Stream.from_external(foreign):
            yield

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        with self._device():
            return cupy.empty(shape, dtype=dtype)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        with self._device():
            return cupy.zeros(shape, dtype=dtype)

    def upload(self, array: HostArray) -> Array:
        if array.nbytes >= STAGED_BYTES:
            return self._staging.upload(array)
        with self._device():
            # Copy first: if the caller's array is pinned, CuPy reads it after we return.
            return cupy.asarray(array.copy())

    def pinned(self, nbytes: int) -> HostArray:
        with self._device():
            return np.frombuffer(cupy.cuda.alloc_pinned_memory(nbytes), np.uint8, nbytes)

    def send(self, target: Array, pinned: HostArray) -> None:
        with self._device():
            target.set(pinned, stream=self._copies)
            cupy.cuda.get_current_stream().wait_event(self._copies.record())

    def mark(self) -> Any:
        with self._device():
            return cupy.cuda.get_current_stream().record()

    def address(self, array: Array) -> int:
        return array.data.ptr

    def download(self, array: Array) -> HostArray:
        with self._device():
            return cupy.asnumpy(array)

    def flat(self, array: Array, start: int, stop: int) -> Array:
        with self._device():
            if array.ndim == 1 or array.flags.c_contiguous:
                return cupy.ascontiguousarray(array.reshape(-1)[start:stop])
            return array.flat[start:stop]

    def assign(self, target: Array, source: Array) -> None:
        with self._device():
            cupy.copyto(target, source)

    def cast(self, array: Array, dtype: Any) -> Array:
        with self._device():
            return cupy.ascontiguousarray(array, dtype=dtype)

    def matmul(self, left: Array, right: Array, out: Array) -> None:
        with self._device():
            cupy.dot(left, right, out=out)

    def sort(self, array: Array) -> None:
        with self._device():
            array.sort()

    def _kernel(self, module: str, kernel: str) -> Any:
        if (module, kernel) not in self._kernels:
            # setdefault, so that racing threads agree on the object that `allow_shared` changes.
            fresh = cupy.RawModule(code=source(f"{module}.cu"), options=OPTIONS)
            compiled = self._modules.setdefault(module, fresh)
            self._kernels.setdefault((module, kernel), compiled.get_function(kernel))
        return self._kernels[module, kernel]

    def registers(self, module: str, kernel: str) -> int:
        with self._device():
            return self._kernel(module, kernel).num_regs

    def allow_shared(self, module: str, kernel: str, nbytes: int) -> None:
        with self._device():
            self._kernel(module, kernel).max_dynamic_shared_size_bytes = nbytes

    def launch(
        self,
        module: str,
        kernel: str,
        grid: tuple[int, int],
        threads: int,
        arguments: tuple[Any, ...],
        shared: int,
    ) -> None:
        arguments = tuple(_NULL if argument is None else argument for argument in arguments)
        with self._device():
            self._kernel(module, kernel)(grid, (threads,), arguments, shared_mem=shared)
