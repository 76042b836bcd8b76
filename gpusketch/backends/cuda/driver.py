"""The little that the CUDA backend needs from a GPU. CuPy provides it, and so does the emulator."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from gpusketch.backends.interface import Array, HostArray


class Limits(NamedTuple):
    """The hardware limits that decide the shapes of launches."""

    processors: int
    threads_per_block: int
    threads_per_processor: int
    shared_per_block: int
    """The bytes of shared memory that a block of any kernel may have."""
    shared_per_block_opt_in: int
    """The bytes that a block may have after `Driver.allow_shared`."""
    shared_per_processor: int


class Driver(Protocol):
    """Memory and launches on one GPU. See `Backend` and `Launcher` for the undescribed methods."""

    name: str
    limits: Limits

    def describe(self) -> str: ...
    def capacity(self) -> int | None: ...
    def adopt(self, source: object) -> Array | None: ...
    def borrow(self, pointer: int, nbytes: int, owner: object) -> Array: ...
    def wait_for(self, event: int) -> None: ...
    def on_stream(self, stream: int) -> AbstractContextManager[object]: ...
    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array: ...
    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array: ...
    def download(self, array: Array) -> HostArray: ...
    def flat(self, array: Array, start: int, stop: int) -> Array: ...
    def assign(self, target: Array, source: Array) -> None: ...
    def cast(self, array: Array, dtype: Any) -> Array: ...
    def matmul(self, left: Array, right: Array, out: Array) -> None: ...
    def sort(self, array: Array) -> None: ...

    def upload(self, array: HostArray) -> Array:
        """Queue a copy of a packed host array, which the caller may overwrite at once."""

    def address(self, array: Array) -> int:
        """Where an array's first element is."""

    def registers(self, module: str, kernel: str) -> int:
        """How many registers one thread of this kernel uses."""

    def allow_shared(self, module: str, kernel: str, nbytes: int) -> None:
        """Raise a kernel's limit on dynamic shared memory."""

    def launch(
        self,
        module: str,
        kernel: str,
        grid: tuple[int, int],
        threads: int,
        arguments: tuple[Any, ...],
        shared: int,
    ) -> None:
        """Queue a kernel of `module`.cu.

        Each argument is a contiguous device array, None for a null pointer, or a NumPy scalar of
        the parameter's exact type. A GPU checks none of this.
        """
