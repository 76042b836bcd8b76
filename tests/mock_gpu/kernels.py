"""Modules and launches. What NVRTC built is checked against what the emulator then runs."""

import ctypes
import re
import struct
import types

from tests.emulator.driver import library
from tests.mock_gpu import stand_ins
from tests.mock_gpu.calls import counts, replaces, require
from tests.mock_gpu.devices import ATTRIBUTES, current, handle_of, handles
from tests.mock_gpu.memory import resident
from tests.mock_gpu.streams import stream

_PARAMETER, _MOST_THREADS, _SIZED = 0x17, 0x05, 4  # in the records of a cubin's .nv.info
_ATTRIBUTE_NAMES = {0: "threads", 4: "registers", 8: "shared"}


def _sections(image):
    """The header of each section of an ELF file, by name."""
    (table,), (count, names) = (
        struct.unpack_from("Q", image, 40),
        struct.unpack_from("HH", image, 60),
    )
    headers = [struct.unpack_from("IIQQQQII", image, table + 64 * i) for i in range(count)]
    strings = image[headers[names][4] :]
    return {strings[h[0] : strings.index(b"\0", h[0])].decode(): h for h in headers}


def _kernels(image):
    """Each kernel's name, and its parameters' sizes, its launch bound and its registers."""
    sections = _sections(image)
    for name in [name.removeprefix(".text.") for name in sections if name.startswith(".text.")]:
        start, length = sections[f".nv.info.{name}"][4:6]
        at, sizes, threads = start, {}, 1024
        while at < start + length:
            form, attribute, size = struct.unpack_from("BBH", image, at)
            if attribute == _PARAMETER:
                _, place, _, word = struct.unpack_from("IHHI", image, at + 4)
                sizes[place] = word >> 18
            elif attribute == _MOST_THREADS:
                (threads,) = struct.unpack_from("I", image, at + 4)
            at += 4 + size * (form == _SIZED)
        ordered, registers = [sizes[i] for i in sorted(sizes)], sections[f".text.{name}"][7] >> 24
        yield name, {"sizes": ordered, "threads": threads, "registers": registers}


@replaces("moduleLoadData")
def _load(image):
    """One of CuPy's own modules is not compiled, and so has no `kernels`."""
    kernels = dict(_kernels(image)) if image.startswith(b"\x7fELF") else None
    return handle_of(types.SimpleNamespace(kernels=kernels))


@replaces("moduleGetFunction")
def _function(module, name):
    module = handles[module]
    require(module.device == current(), "the module is another device's")
    require(module.kernels is None or name in module.kernels, f"there is no kernel {name}")
    known, shared = (module.kernels or {}).get(name, {}), ATTRIBUTES["MaxSharedMemoryPerBlock"]
    return handle_of(types.SimpleNamespace(name=name, module=module, shared=shared, **known))


@replaces("funcGetAttribute")
def _attribute(which, function):
    return getattr(handles[function], _ATTRIBUTE_NAMES[which])


@replaces("funcSetAttribute")
def _allow_shared(function, which, nbytes):
    most = ATTRIBUTES["MaxSharedMemoryPerBlockOptin"]
    require(_ATTRIBUTE_NAMES[which] == "shared" and nbytes <= most, "an attribute is out of range")
    handles[function].shared = nbytes


@replaces("launchKernel")
def _launch(function, *arguments):
    function, grid, block = handles[function], arguments[:3], arguments[3:6]
    shared, handle, parameters, _ = arguments[6:]
    require(function.device == stream(handle).device == current(), "a launch on the wrong device")

    def read(place, size):
        address = ctypes.c_void_p.from_address(parameters + 8 * place).value
        require(address, f"parameter {place} has a null address")
        return ctypes.string_at(address, size)

    counts[function.name] += 1
    if function.module.kernels is None:
        work = stand_ins.kernel(function.name, function.module.source, read)
    else:
        work = _emulated(function, grid, block, shared, read)
    stream(handle).work.append(work)


def _emulated(function, grid, block, shared, read):
    name, threads, module = function.name.encode(), block[0], library(function.module.path)
    registers = -(-function.registers // 8) * 8 * -(-threads // 32) * 32
    require((grid[2], *block[1:]) == (1, 1, 1) and grid[1] < 2**16, "a bad launch shape")
    require(threads <= function.threads and registers <= 2**16, "too many threads")
    require(shared <= function.shared, "too much shared memory")
    codes = re.findall("...", module.emulator_signature(name).decode())
    sizes = [8 if code[0] == "*" else int(code[2]) for code in codes]
    require(sizes == function.sizes, "NVRTC and g++ disagree on the parameters")
    words = [int.from_bytes(read(place, size), "little") for place, size in enumerate(sizes)]
    for code, word in zip(codes, words, strict=True):
        if code[0] == "*" and word:
            require(resident(word) % int(code[2]) == 0, "a pointer is misaligned")

    def run():
        packed, atomics = (ctypes.c_uint64 * len(words))(*words), ctypes.byref(ctypes.c_uint64())
        failure = module.emulator_launch(name, *grid[:2], threads, shared, packed, atomics)
        require(not failure, failure)

    return run
