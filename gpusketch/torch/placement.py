"""Runs a projection where a tensor is: on its device, and on PyTorch's current stream."""

from __future__ import annotations

import contextlib
import json
import threading
import weakref
from collections.abc import Iterator
from typing import ClassVar

import torch

from gpusketch.backends.devices import resolve
from gpusketch.core import kinds
from gpusketch.projection.base import Projection


class Replicas:
    """One projection, with a copy on each device that has needed it.

    PyTorch's operators take no Python objects, so they get `name`, which says how to rebuild the
    projection. While a module holds the replicas, operators find them, and their cached matrices.
    """

    _in_use: ClassVar[weakref.WeakValueDictionary[str, Replicas]] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self, name: str) -> None:
        self.name = name
        self._kind, self._parameters, self._host_device = json.loads(name)
        self._by_device: dict[str, Projection] = {}

    @classmethod
    def named(cls, name: str) -> Replicas:
        with cls._lock:
            return cls._in_use.get(name) or cls._in_use.setdefault(name, cls(name))

    @classmethod
    def of(cls, projection: Projection) -> Replicas:
        backend = projection._backend
        host_device = backend.name if backend.on_host else "cpu"
        replicas = cls.named(json.dumps([projection._kind, projection._parameters(), host_device]))
        replicas._by_device.setdefault(projection.device, projection)
        return replicas

    def _on(self, device: str) -> Projection:
        if device not in self._by_device:
            kind = kinds.class_of(self._kind)
            self._by_device[device] = kind(**self._parameters, device=resolve(device))
        return self._by_device[device]

    @contextlib.contextmanager
    def beside(self, device: torch.device) -> Iterator[Projection]:
        """The copy for tensors on `device`. Within the block, it uses PyTorch's stream."""
        if device.type == "cpu":
            yield self._on(self._host_device)
        elif device.type == "cuda":
            projection = self._on(f"cuda:{device.index}")
            stream = torch.cuda.current_stream(device).cuda_stream
            # PyTorch exports a tensor only from its current device.
            with torch.cuda.device(device), projection._backend.on_stream(stream):
                yield projection
        else:
            raise TypeError(f"gpusketch projects tensors on the CPU or a CUDA GPU, not on {device}")
