"""Stands in for the CuPy driver, and refuses whatever a GPU would get wrong in silence."""

import atexit
import collections
import contextlib
import ctypes
import functools
import os
import re
import subprocess
import threading

import numpy as np

from gpusketch.backends.cuda import sources
from gpusketch.backends.cuda.driver import Limits
from tests.emulator.arrays import DeviceArray, converted, unreserved_zeros
from tests.emulator.build import build

LARGE = Limits(2, 1024, 2048, 48 * 1024, 99 * 1024, 100 * 1024)
SMALL = Limits(2, 256, 512, 48 * 1024, 48 * 1024, 48 * 1024)
TINY = Limits(2, 64, 64, 1024, 1024, 2048)  # two blocks of two warps: few enough for OS threads

_one_launch_at_a_time = threading.Lock()


class LaunchError(Exception):
    pass


@functools.cache
def library(path):
    loaded = ctypes.CDLL(str(build(path, "fast")))
    loaded.emulator_signature.restype = loaded.emulator_launch.restype = ctypes.c_char_p
    loaded.emulator_launch_with.restype = ctypes.c_char_p
    return loaded


@functools.cache
def _without_address_randomisation():
    """Older sanitizers crash at start on kernels that randomise more address bits."""
    prefix = ["setarch", os.uname().machine, "-R"]
    works = subprocess.run(" ".join([*prefix, "true"]), shell=True, capture_output=True)
    return prefix if works.returncode == 0 else []


_servers = {}


@atexit.register
def _stop_servers():
    for server in _servers.values():
        server.kill()
        server.communicate()


def _ask(program, request, size):
    """A sanitized program serves until it finds a fault, or until we exit."""
    if program not in _servers:
        options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [*_without_address_randomisation(), program]
        _servers[program] = subprocess.Popen(command, **pipes, env={**os.environ, **options})
    server = _servers[program]
    (watchdog := threading.Timer(300, server.kill)).start()
    try:
        server.stdin.write(request)
        server.stdin.flush()
        reply = server.stdout.read(size)
    finally:
        watchdog.cancel()
    if len(reply) < size:
        report = _servers.pop(program).communicate()[1].decode()
        raise LaunchError(f"{request.split()[0].decode()} failed:\n{report}")
    return reply


def _word(scalar):
    return int.from_bytes(b"" if scalar is None else scalar.tobytes(), "little")


class EmulatedDriver:
    def __init__(self, limits, sanitizer, folder, index, memory):
        self.name = f"cuda:{index}"
        self.limits = limits
        self.index = index
        self._sanitizer = sanitizer
        self._folder = folder or sources.FOLDER
        self._memory = memory
        self._allowed_shared = {}
        self.counts = collections.Counter()
        """Launches of each kernel, global atomics, and copies and their bytes in each direction.
        Under contention, also the compare-and-swaps that failed."""
        self.contended = False
        self.flush_to_zero = False
        self.most_shared = 0
        self.thread_registers = 32

    def describe(self):
        return "emulated GPU"

    def capacity(self):
        return self._memory

    def _own(self, array):
        if not isinstance(array, DeviceArray) or array.driver is not self:
            raise LaunchError(f"expected an array on {self.name}, got {type(array).__name__}")
        return array.memory

    def adopt(self, source):
        if isinstance(source, DeviceArray):
            return source if source.driver is self else None
        is_here = source.__dlpack_device__() == (2, self.index)  # a stand-in, over host memory
        return DeviceArray(np.from_dlpack(source), self) if is_here else None

    def on_stream(self, stream):
        self.counts[f"stream {stream}"] += 1
        return contextlib.nullcontext()

    def borrow(self, pointer, nbytes, owner):
        memory = (ctypes.c_uint8 * nbytes).from_address(pointer)
        memory.owner = owner
        return DeviceArray(np.frombuffer(memory, np.uint8), self)

    def wait_for(self, event):
        self.counts["events"] += 1

    def empty(self, shape, dtype):
        nbytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if nbytes > self._memory:
            raise MemoryError(f"out of device memory, allocating {nbytes} bytes")
        return DeviceArray(np.full(nbytes, 0xCD, np.uint8).view(dtype).reshape(shape), self)

    def zeros(self, shape, dtype):
        array = self.empty(shape, dtype)
        array.memory.fill(0)
        return array

    def sparse_zeros(self, shape, dtype, *, huge_pages=False):
        """For tests: zeros of any size, which take memory only in the pages that are written.

        `huge_pages` make it quicker to read them all, and dearer to write a few.
        """
        return DeviceArray(unreserved_zeros(shape, dtype, huge_pages), self)

    def upload(self, array):
        assert type(array) is np.ndarray, type(array)
        assert array.flags.c_contiguous
        assert array.dtype.isnative
        assert array.dtype.kind in "biuf"
        self.counts.update(uploads=1, uploaded_bytes=array.nbytes)
        result = self.empty(array.shape, array.dtype)
        result.memory[...] = array
        return result

    def address(self, array):
        return self._own(array).ctypes.data

    def download(self, array):
        self.counts.update(downloads=1, downloaded_bytes=array.nbytes)
        return self._own(array).copy()

    def flat(self, array, start, stop):
        memory = self._own(array)
        flat = memory.reshape(-1) if memory.flags.c_contiguous else memory.flat
        return DeviceArray(flat[start:stop], self)

    def assign(self, target, source):
        assert (target.shape, target.dtype) == (source.shape, source.dtype)
        self._own(target)[...] = self._own(source)

    @np.errstate(all="ignore")
    def cast(self, array, dtype):
        return DeviceArray(np.ascontiguousarray(converted(self._own(array), dtype)), self)

    @np.errstate(all="ignore")
    def matmul(self, left, right, out):
        assert left.dtype == right.dtype
        np.dot(self._own(left), self._own(right), out=self._own(out))  # strict about `out`

    def sort(self, array):
        assert array.flags.c_contiguous  # CuPy sorts no other in place
        self._own(array).sort()

    def registers(self, module, kernel):
        return self.thread_registers

    def allow_shared(self, module, kernel, nbytes):
        if nbytes > self.limits.shared_per_block_opt_in:
            raise LaunchError(f"{nbytes} bytes of shared memory exceed the device's limit")
        self._allowed_shared[module, kernel] = nbytes

    def launch(self, module, kernel, grid, threads, arguments, shared):
        path = self._folder / f"{module}.cu"
        self._check_shape(module, kernel, grid, threads, shared)
        self._check_arguments(path, kernel, arguments)
        self.counts[kernel] += 1
        self.most_shared = max(self.most_shared, shared)
        run = self._run_sanitized if self._sanitizer else self._run_fast
        run(path, kernel, (*grid, threads, shared), arguments)

    def _check_shape(self, module, kernel, grid, threads, shared):
        if not all(type(number) is int for number in (*grid, threads, shared)):
            raise LaunchError("a launch shape must be Python integers")
        if not (1 <= grid[0] < 2**31 and 1 <= grid[1] <= 65535):
            raise LaunchError(f"a grid of {grid} blocks")
        if not 1 <= threads <= self.limits.threads_per_block:
            raise LaunchError(f"a block of {threads} threads")
        if shared > self._allowed_shared.get((module, kernel), self.limits.shared_per_block):
            raise LaunchError(f"{shared} bytes of shared memory exceed the kernel's limit")

    def _check_arguments(self, path, kernel, arguments):
        signature = library(path).emulator_signature(kernel.encode())
        if signature is None:
            raise LaunchError(f"{path.name} has no kernel {kernel}")
        codes = re.findall("...", signature.decode())
        if len(codes) != len(arguments):
            raise LaunchError(f"{kernel} takes {len(codes)} arguments, got {len(arguments)}")
        for place, (code, argument) in enumerate(zip(codes, arguments, strict=True)):
            what = f"argument {place} of {kernel}"
            if code[0] == "=":
                if not isinstance(argument, np.generic) or argument.dtype != code[1:]:
                    raise LaunchError(f"{what} must be a NumPy {code[1:]} scalar, got {argument!r}")
            elif argument is not None:
                memory = self._own(argument)
                if memory.dtype != code[1:]:
                    raise LaunchError(f"{what} must be an array of {code[1:]}, got {memory.dtype}")
                if not (memory.flags.c_contiguous and memory.flags.aligned):
                    raise LaunchError(f"{what} is not contiguous and aligned")

    def _run_fast(self, path, kernel, shape, arguments):
        words = [
            a.memory.ctypes.data if isinstance(a, DeviceArray) else _word(a) for a in arguments
        ]
        packed, atomics = (ctypes.c_uint64 * len(words))(*words), ctypes.c_uint64()
        launch, failed_swaps = library(path).emulator_launch_with, ctypes.c_uint64()
        conditions = self.contended, self.flush_to_zero, ctypes.byref(failed_swaps)
        with _one_launch_at_a_time:
            failure = launch(*conditions, kernel.encode(), *shape, packed, ctypes.byref(atomics))
        if failure:
            raise LaunchError(failure.decode())
        self.counts["global_atomics"] += atomics.value
        if self.contended:
            self.counts["failed_swaps"] += failed_swaps.value

    def _run_sanitized(self, path, kernel, shape, arguments):
        request, arrays = b"", []
        for argument in arguments:
            if isinstance(argument, DeviceArray):
                arrays.append((argument.memory, argument.memory.tobytes()))
                request += np.array([1, argument.nbytes], "u8").tobytes() + arrays[-1][1]
            else:
                request += np.array([0, _word(argument)], "u8").tobytes()
        line = " ".join(map(str, (kernel, *shape, len(arguments)))) + "\n"
        program, size = build(path, self._sanitizer), sum(len(before) for _, before in arrays)
        with _one_launch_at_a_time:
            reply = _ask(program, line.encode() + request, size + 1)
        for memory, before in arrays:
            after, reply = reply[: len(before)], reply[len(before) :]
            if after != before:  # an array passed twice may have been written through one name
                memory[...] = np.frombuffer(after, memory.dtype).reshape(memory.shape)
