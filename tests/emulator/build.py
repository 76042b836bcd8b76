"""Compiles a .cu file with g++, unchanged, against the emulator's headers."""

import fcntl
import functools
import hashlib
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
OUTPUT = HERE.parents[1] / "build" / "emulator"

_COMMON = ["-std=c++20", "-fno-strict-aliasing", "-ffp-contract=off", "-Wall", "-Werror"]
_COMMON += ["-Wno-unknown-pragmas", "-iquote", str(HERE)]
_SANITIZED = ["-Og", "-g1", "-pthread", "-fno-sanitize-recover=all"]
_MODES = {
    # The fortified longjmp refuses to change stacks, and unique symbols would be shared by modules.
    "fast": ("fibers.cpp", ["-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-gnu-unique"]),
    "thread": (
        "threads.cpp",
        [*_SANITIZED, "-fsanitize=thread", "--param=tsan-distinguish-volatile=1"],
    ),
    "address": ("threads.cpp", [*_SANITIZED, "-fsanitize=address,undefined,float-cast-overflow"]),
}


class BuildError(RuntimeError):
    """The source does not compile."""


def _gxx(*arguments, text):
    command = ["g++", *map(str, arguments), "-x", "c++", "-"]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    if result.returncode:
        raise BuildError(result.stderr)
    return result.stdout


def compiled(name, text, *arguments):
    """The output of g++, made only if the preprocessed source or the arguments have changed."""
    inputs = repr([_gxx(*_COMMON, "-E", "-P", text=text), _COMMON, arguments])
    target = OUTPUT / f"{name}-{hashlib.sha256(inputs.encode()).hexdigest()[:16]}.o"
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with open(target.with_suffix(".lock"), "w") as lock:  # tests run in several processes
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            _gxx(*_COMMON, *arguments, "-o", target.with_suffix(".tmp"), text=text)
            target.with_suffix(".tmp").rename(target)
    return target


def kernel_names(path):
    expanded = _gxx("-E", "-P", text=f'#include "{path}"')
    return re.findall(r'extern "C" __global__ void __launch_bounds__\(.*?\)\s+(\w+)', expanded)


@functools.cache
def _scheduler(mode):
    source, flags = _MODES[mode]
    return compiled(mode, f'#include "{source}"', "-c", *flags)


@functools.cache
def build(path, mode):
    """The shared library, or the program, that runs a .cu file's kernels."""
    entries = "".join(f"EMULATOR_ENTRY({name}), " for name in kernel_names(path))
    text = f'#include "registry.h"\n#include "{path}"\n'
    text += f"const emulator::Kernel emulator::kernels[] = {{{entries}{{}}}};"
    return compiled(f"{path.stem}-{mode}", text, *_MODES[mode][1], _scheduler(mode))
