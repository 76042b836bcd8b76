"""The mock GPUs, and the handles of what lives on them."""

import itertools
import threading
import types

from cupy_backends.cuda.api import runtime

from tests.mock_gpu.calls import replaces

machine = types.SimpleNamespace(gpus=2, driver=12090, status=0, capability=(8, 9), memory=2**30)
"""Tests may change it. `status` is the error with which the runtime refuses to count the GPUs."""
ATTRIBUTES = {
    "MultiProcessorCount": 2,
    "WarpSize": 32,
    "MaxThreadsPerBlock": 1024,
    "MaxThreadsPerMultiProcessor": 1536,
    "MaxSharedMemoryPerBlock": 48 * 1024,
    "MaxSharedMemoryPerBlockOptin": 99 * 1024,
    "MaxSharedMemoryPerMultiprocessor": 100 * 1024,
}
_BY_NUMBER = {getattr(runtime, f"cudaDevAttr{name}"): value for name, value in ATTRIBUTES.items()}
_MAJOR, _MINOR = 75, 76
_INVALID_DEVICE = 101

handles = {}
_numbers = itertools.count(16)  # the lowest stand for default streams
_selected = threading.local()


def handle_of(thing):
    thing.device = current()
    handles[handle := next(_numbers)] = thing
    return handle


@replaces("getDevice")
def current():
    return getattr(_selected, "index", 0)


@replaces("setDevice")
def _select(index):
    if not 0 <= index < machine.gpus:
        raise runtime.CUDARuntimeError(_INVALID_DEVICE)
    _selected.index = index


@replaces("getDeviceCount")
def _count():
    if machine.status:
        raise runtime.CUDARuntimeError(machine.status)
    return machine.gpus


@replaces("driverGetVersion", "runtimeGetVersion")
def _version():
    return machine.driver


@replaces("deviceGetAttribute")
def _attribute(which, device):
    return (_BY_NUMBER | dict(zip((_MAJOR, _MINOR), machine.capability, strict=True))).get(which, 0)


@replaces("getDeviceProperties")
def _properties(device):
    return {"name": b"Mock L4", "warpSize": 32}


@replaces("deviceCanAccessPeer", "streamIsCapturing")
def _no(*arguments):
    return 0


@replaces("_ensure_context", "moduleUnload", "streamDestroy")
def _nothing(*arguments):
    pass
