"""Device and pinned memory, which start as garbage, and copies between them."""

import bisect
import ctypes
import types

import numpy as np
from cupy_backends.cuda.api import runtime

from tests.mock_gpu.calls import counts, replaces, require
from tests.mock_gpu.devices import current, machine
from tests.mock_gpu.streams import finish_all, stream

PAGEABLE, PINNED, DEVICE = range(3)
_ANY_DIRECTION, _OUT_OF_MEMORY, _ALIGNMENT = 4, 2, 512
_starts, _blocks = [], {}


def _allocate(size, kind):
    data = np.full(size + _ALIGNMENT, 0xCD, np.uint8)
    start = data.ctypes.data + -data.ctypes.data % _ALIGNMENT
    _blocks[start] = types.SimpleNamespace(data=data, size=size, kind=kind, device=current())
    bisect.insort(_starts, start)
    return start


def _block(pointer, size=1):
    place = bisect.bisect(_starts, pointer) - 1
    if place < 0 or pointer >= (end := _starts[place] + _blocks[_starts[place]].size):
        return types.SimpleNamespace(kind=PAGEABLE, device=-2)
    require(pointer + size <= end, "an access runs past its allocation")
    return _blocks[_starts[place]]


def resident(pointer, size=1):
    block = _block(pointer, size)
    require((block.kind, block.device) == (DEVICE, current()), f"{pointer:#x} is not on this GPU")
    return pointer


def view(pointer, shape, dtype, strides=None):
    """Device memory as a NumPy array."""
    interface = {"data": (resident(pointer), False), "shape": tuple(shape), "strides": strides}
    interface |= {"typestr": np.dtype(dtype).str, "version": 3}
    return np.asarray(types.SimpleNamespace(__array_interface__=interface))


@replaces("memGetInfo")
def _free_and_total():
    here = (b for b in list(_blocks.values()) if (b.kind, b.device) == (DEVICE, current()))
    return machine.memory - sum(block.size for block in here), machine.memory


@replaces("malloc")
def _allocate_on_device(size):
    if size > _free_and_total()[0]:
        raise runtime.CUDARuntimeError(_OUT_OF_MEMORY)
    return _allocate(size, DEVICE)


@replaces("hostAlloc")
def _allocate_pinned(size, flags):
    return _allocate(size, PINNED)


@replaces("free", "freeHost")
def _free(pointer):
    finish_all()
    _starts.remove(pointer)
    del _blocks[pointer]


@replaces("pointerGetMemoryType")
def _kind(pointer):
    return _block(pointer).kind


@replaces("pointerGetAttributes")
def _attributes(pointer):
    block = _block(pointer)
    return runtime.PointerAttributes(block.device, pointer, 0, block.kind)


@replaces("memcpyAsync")
def _copy_later(target, source, size, direction, handle):
    to, origin = _block(target, size).kind, _block(source, size).kind
    actual = (to == DEVICE) + 2 * (origin == DEVICE)
    require(direction in (actual, _ANY_DIRECTION), "a copy names the wrong direction")
    counts["downloaded bytes"] += size * (to != DEVICE)
    if origin == PAGEABLE:  # such memory is read during the call, and written before it returns
        source = ctypes.string_at(source, size)
    stream(handle).work.append(lambda: ctypes.memmove(target, source, size))
    if to == PAGEABLE:
        stream(handle).run()


@replaces("memcpy")
def _copy(*arguments):
    _copy_later(*arguments, 0)
    stream(0).run()


@replaces("memsetAsync", "memset")
def _fill(pointer, value, size, handle=0):
    resident(pointer, size)
    stream(handle).work.append(lambda: ctypes.memset(pointer, value, size))
