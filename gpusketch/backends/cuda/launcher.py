"""Device memory and launch shapes: what every kernel family builds on."""

from __future__ import annotations

import functools
import types
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.cuda.driver import Driver
from gpusketch.backends.interface import (
    Array,
    Backend,
    DType,
    HostArray,
    Keys,
    Murmur,
    Number,
    RowHashes,
    runs,
)
from gpusketch.backends.numpy.memory import packed

_THREADS = 256
_HOT_KEY_BYTES = 20
MOST_GROUPS = 65535
_REGISTERS = 2**16  # in a processor, on every supported GPU
_RESERVED_SHARED = 1024  # bytes that the CUDA runtime keeps for each resident block


class Shape(NamedTuple):
    """A grid of `blocks` by `groups` blocks. Kernels loop, so any number of blocks works."""

    blocks: int
    threads: int
    shared: int = 0
    """The bytes of dynamic shared memory for each block."""
    groups: int = 1
    fixed: bool = False
    """Whether the caller relies on exactly this many blocks, so that the launch may not use fewer.
    """


def c_type(dtype: DType) -> str:
    """The type's name in the kernels, such as i64."""
    return f"{dtype.kind}{8 * dtype.itemsize}"


def from_magnitude(bits: np.uint64, dtype: DType) -> Number:
    """Undo the kernels' `magnitude`."""
    return float(bits.view(np.float64)) if dtype.kind == "f" else int(bits)


def reported_position(report: np.uint64, n: int) -> int | None:
    """Decode a kernel's report of the first bad item of `n`: n minus its position, or 0 if none."""
    return n - int(report) if report else None


def hash_arguments(hashes: RowHashes, depth: int, width: int) -> tuple[Any, ...]:
    """The depth, and the kernels' ROW_HASH_PARAMETERS."""
    sizes = depth, width, hashes.words.shape[1]
    return *map(np.uint32, sizes), hashes.words, hashes.fold


def untyped(values: Array) -> tuple[Any, ...]:
    """An array of any numbers, as numbers.cuh takes it: bytes, kind and item size."""
    dtype = values.dtype
    return values.view(np.uint8), np.uint32(ord(dtype.kind)), np.uint32(dtype.itemsize)


def key_arguments(keys: Keys) -> tuple[str, tuple[Any, ...]]:
    """The kernel variant to launch for keys of this type, and the arguments that pass them."""
    values, present = keys
    if values.dtype == np.uint64:
        return "words", (values, present, np.int64(values.size))
    return "numbers", (*untyped(values), present, np.int64(values.size))


def weight_arguments(weights: Array | Number, scalar: Any) -> tuple[Any, ...]:
    """The kernels' two arguments for weights: an array, and a constant to use if it is null."""
    return (None, scalar(weights)) if isinstance(weights, int | float) else (weights, scalar(0))


class Launcher(Backend):
    """The base of the CUDA kernel families: it manages memory, and shapes and queues launches."""

    on_host = False
    reads_any_numbers = True
    chunk = 2**23
    direct_chunk = 2**30

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.name = driver.name
        self._opted_in: set[tuple[str, str]] = set()
        self._registers = functools.cache(driver.registers)

    def describe(self) -> str:
        return self.driver.describe()

    def capacity(self) -> int | None:
        return self.driver.capacity()

    def adopt(self, source: object) -> Array | None:
        return self.driver.adopt(source)

    def borrow(self, pointer: int, nbytes: int, owner: object) -> Array:
        """View another library's device memory as uint8. `owner` lives while kernels need it."""
        return self.driver.borrow(pointer, nbytes, owner) if nbytes else self.empty((0,), np.uint8)

    def wait_for(self, event: int) -> None:
        """Make the work that is queued from now on wait for another library's CUDA event."""
        self.driver.wait_for(event)

    def on_stream(self, stream: int) -> AbstractContextManager[object]:
        return self.driver.on_stream(stream)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.driver.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.driver.zeros(shape, dtype)

    def upload(self, array: HostArray) -> Array:
        return self.driver.upload(packed(array))

    def download(self, array: Array) -> HostArray:
        return self.driver.download(array)

    def flat(self, array: Array, start: int, stop: int) -> Array:
        return self.driver.flat(array, start, stop)

    def assign(self, target: Array, source: Array) -> None:
        self.driver.assign(target, source)

    def overlap(self, first: Array, second: Array) -> bool:
        if not first.size or not second.size:
            return False
        return np.shares_memory(self._addresses(first), self._addresses(second))

    def _addresses(self, array: Array) -> HostArray:
        """A NumPy array at the same addresses. They are a GPU's, so it must never be read."""
        layout = {"shape": array.shape, "strides": array.strides, "typestr": array.dtype.str}
        interface = {**layout, "data": (self.driver.address(array), True), "version": 3}
        return np.asarray(types.SimpleNamespace(__array_interface__=interface))

    def cast(self, array: Array, dtype: DType) -> Array:
        if array.dtype != np.float32 or np.dtype(dtype) != np.float64 or not array.size:
            return self.driver.cast(array, dtype)
        # CuPy's own conversion would flush subnormals to zero.
        narrow, wide = self.driver.cast(array, array.dtype), self.empty(array.shape, dtype)
        arguments = narrow.reshape(-1).view(np.uint8), np.int64(wide.size), wide
        self._launch("inputs", "widen_floats", self._shape(wide.size), *arguments)
        return wide

    def _widened(self, keys: Keys) -> Iterator[Keys]:
        """Convert keys of any number type to canonical uint64, a chunk at a time."""
        if keys.values.dtype == np.uint64:
            yield keys
            return
        for part in runs(keys.values.size, self.chunk):
            values, present = keys.cut(part)
            if values.dtype.kind != "f":
                yield Keys(self.widen_integers(values), present)
                continue
            words, is_number = self.encode_floats(values)
            yield Keys(
                words, is_number if present is None else self.both_present(present, is_number)
            )

    def _murmur_hashes_here(self, murmur: Murmur | None, keys: Keys) -> Iterator[Keys]:
        """Hash integer keys a chunk at a time. If `murmur` is None, they are hashed already."""
        if murmur is None:
            yield keys
            return
        for values, present in map(keys.cut, runs(keys.values.size, self.chunk)):
            self.murmur_numbers(murmur, values, words := self.empty(values.shape, np.uint64))
            yield Keys(words, present)

    def _shape(self, n: int, threads: int = _THREADS, shared: int = 0, groups: int = 1) -> Shape:
        """Enough blocks to fill the device, or fewer if there are not `n` items for them."""
        limits = self.driver.limits
        threads = min(threads, limits.threads_per_block)
        per_processor = min(
            limits.threads_per_processor // threads,
            limits.shared_per_processor // (shared + _RESERVED_SHARED),
        )
        resident = limits.processors * max(1, per_processor)
        return Shape(max(1, min(resident // groups, -(-n // threads))), threads, shared, groups)

    def _warp_spans(self, n: int) -> tuple[Shape, int, np.int64]:
        """A fixed shape, its number of warps, and how many consecutive items each warp takes."""
        shape = self._shape(n)._replace(fixed=True)
        warps = shape.blocks * shape.threads // 32
        return shape, warps, np.int64(32 * -(-n // (32 * warps)))

    def _column_shape(self, n: int, column_bytes: int) -> Shape:
        """A shape that gives each thread `column_bytes` of shared memory.

        A block may then have fewer threads than a warp.
        """
        limits = self.driver.limits
        threads = min(_THREADS, limits.threads_per_block, limits.shared_per_block // column_bytes)
        return self._shape(n, threads, threads * column_bytes)

    def _tiled_shape(self, n: int, threads: int, item_bytes: int, groups: int) -> Shape:
        """For kernels that hold one item for each thread in shared memory, and loop over groups."""
        return self._shape(n, threads, threads * item_bytes, min(groups, MOST_GROUPS))

    def _hot_key_shape(self, n: int) -> tuple[Shape, np.uint32]:
        """A shape for kernels that use `for_each_total`, and how many keys a block caches."""
        slots = min(n, 1024, self.driver.limits.shared_per_block // _HOT_KEY_BYTES)
        threads = min(512, -(-n // 32) * 32)
        return self._shape(n, threads, slots * _HOT_KEY_BYTES), np.uint32(slots)

    def _private_shape(self, n: int, rows: int, width: int, itemsize: int) -> Shape | None:
        """Give each block a private copy of some rows, or return None if that cannot pay.

        When the whole table does not fit in shared memory, it is cut into `groups` sets of rows,
        and each set reads all the keys.
        """
        limits = self.driver.limits
        rows_that_fit = limits.shared_per_block_opt_in // (width * itemsize)
        if rows_that_fit == 0:
            return None
        groups = -(-rows // rows_that_fit)
        shared = -(-rows // groups) * width * itemsize
        shape = self._shape(n, 1024, shared, groups)
        # Clearing and flushing a copy costs about as much as adding `width` keys directly.
        return shape if n >= 2 * width * shape.blocks else None

    def _launch(self, module: str, kernel: str, shape: Shape, *arguments: Any) -> None:
        limits = self.driver.limits
        if shape.shared > limits.shared_per_block and (module, kernel) not in self._opted_in:
            self.driver.allow_shared(module, kernel, limits.shared_per_block_opt_in)
            self._opted_in.add((module, kernel))
        # Launch no more blocks than there are registers for. The rest would run afterwards, on a
        # mostly idle device.
        per_block = -(-self._registers(module, kernel) // 8) * 8 * max(shape.threads, 32)
        resident = max(1, limits.processors * (_REGISTERS // per_block) // shape.groups)
        grid = (shape.blocks if shape.fixed else min(shape.blocks, resident), shape.groups)
        self.driver.launch(module, kernel, grid, shape.threads, arguments, shape.shared)
