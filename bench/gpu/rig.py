"""The device under test, and the peers that are installed beside it."""

from __future__ import annotations

import contextlib
import importlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.harness import Array
from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import Backend

FEWEST_KEYS, MOST_KEYS = 2**10, 2**26
PEERS = {"CuPy": "cupy", "cuDF": "cudf", "cuML": "cuml"}
_DEVICE_BYTES_A_KEY = 200  # an exact peer's sort or hash table takes many times its input
_HOST_BYTES_A_KEY = 100
_MOST_HOST_KEYS = 2**22


class AbsentError(Exception):
    """A job needs something that is not installed."""


class Setup(NamedTuple):
    """What the report says of a rig."""

    device: str
    is_gpu: bool
    keys: int
    """The length of the longest input that suits its memory."""
    notes: list[str]


def in_one_line(error: BaseException) -> str:
    """Without the home folder, since the report is sent to others."""
    text = f"{type(error).__name__}: {error}".replace(f"{Path.home()}{os.sep}", f"~{os.sep}")
    return " ".join(text.split())[:400]


def is_real_gpu(backend: Backend) -> bool:
    """The emulator has no CuPy, and the mock that the tests put under CuPy is named as one."""
    description = backend.describe()
    is_imitation = re.search("mock|emulat", description, re.IGNORECASE)
    return not backend.on_host and "CuPy" in description and not is_imitation


def keys_that_fit(backend: Backend) -> int:
    most = _MOST_HOST_KEYS if backend.on_host else MOST_KEYS
    if (free := backend.capacity()) is not None:
        most = min(most, free // _DEVICE_BYTES_A_KEY)
    with contextlib.suppress(AttributeError, ValueError):  # Windows has no sysconf
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        most = min(most, memory // _HOST_BYTES_A_KEY)
    return 1 << max(most, FEWEST_KEYS).bit_length() - 1


class Rig:
    """`peers` has a module for each name in `PEERS` that can be used."""

    def __init__(self, backend: Backend, peers: Mapping[str, Any] | None = None) -> None:
        self.backend, self.peers = backend, dict(peers or {})
        device = f"{backend.name}: {backend.describe()}"
        self.setup = Setup(device, is_real_gpu(backend), keys_that_fit(backend), [])
        self._flag = backend.zeros((1,), np.uint8)

    def peer(self, name: str) -> Any:
        if name not in self.peers:
            raise AbsentError(f"no {name}")
        return self.peers[name]

    def synchronize(self) -> None:
        """Wait for all queued work. After a kernel's fault this raises, every time."""
        if "CuPy" in self.peers:  # a peer may have streams of its own
            self.peers["CuPy"].cuda.runtime.deviceSynchronize()
        else:
            self.backend.download(self._flag)

    def to_host(self, array: Any) -> Array:
        return np.asarray(array.get() if hasattr(array, "get") else array)

    def import_peers(self, *, with_rapids: bool) -> None:
        free, notes = self.backend.capacity(), self.setup.notes
        for name, module in PEERS.items():
            if name != "CuPy" and not with_rapids:
                continue
            try:
                self.peers[name] = importlib.import_module(module)
                notes.append(f"{name} {self.peers[name].__version__}")
            except Exception as error:  # a library built for another CUDA can raise anything
                is_absent = isinstance(error, ModuleNotFoundError) and error.name == module
                reason = "is not installed" if is_absent else f"is broken: {in_one_line(error)}"
                notes.append(f"{name} {reason}")
        if free and self.peers.keys() - {"CuPy"}:
            notes.append(_pool_memory(free))


def _pool_memory(free: int) -> str:
    """Importing cuDF or cuML moves CuPy to RMM, whose default is a cudaMalloc for every array."""
    size = free * 3 // 4 // 2**20 * 2**20
    try:
        importlib.import_module("rmm").reinitialize(pool_allocator=True, initial_pool_size=size)
    except Exception as error:
        return f"**RMM has no pool, which slows every job:** {in_one_line(error)}"
    return f"Every job allocates from one RMM pool, of {size / 2**30:.1f} GiB at first"


def open_rig(device: str, with_rapids: bool) -> Rig:
    backend = resolve(device)
    rig = Rig(backend)
    if backend.on_host:
        rig.setup.notes.append("CuPy, cuDF and cuML need a GPU, and are left out")
    else:
        rig.setup.notes.append(f"{(backend.capacity() or 0) / 2**30:.1f} GiB free on the device")
        rig.import_peers(with_rapids=with_rapids)
    return rig
