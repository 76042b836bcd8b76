"""Compiles a .cu file with g++, unchanged, against the emulator's headers."""

import fcntl
import functools
import hashlib
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
OUTPUT = HERE.parents[1] / "build" / "emulator"

_COMMON = [
    "-std=c++20",
    "-fno-strict-aliasing",
    "-ffp-contract=off",
    "-Wall",
    "-Werror",
    "-Wno-unknown-pragmas",
]
_SANITIZED = ["-O1", "-g1", "-pthread", "-fno-sanitize-recover=all"]
_MODES = {
    # The fortified longjmp refuses to change stacks, and unique symbols would be shared by modules.
    "fast": ("fibers.h", ["-O2", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-gnu-unique"]),
    "thread": (
        "threads.h",
        [*_SANITIZED, "-fsanitize=thread", "--param=tsan-distinguish-volatile=1"],
    ),
    "address": ("threads.h", [*_SANITIZED, "-fsanitize=address,undefined,float-cast-overflow"]),
}


def _gxx(*arguments, text):
    command = ["g++", *map(str, arguments), "-x", "c++", "-"]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return result.stdout


@functools.cache
def _expanded(path):
    return _gxx("-E", "-P", text=f'#include "{path}"')


def kernel_names(path):
    return re.findall(
        r'extern "C" __global__ void __launch_bounds__\(.*?\)\s+(\w+)', _expanded(path)
    )


@functools.cache
def build(path, mode):
    """The shared library or program for a .cu file, compiled only if its inputs have changed."""
    scheduler, flags = _MODES[mode]
    entries = ", ".join(f'{{"{name}", {name}}}' for name in kernel_names(path))
    text = (
        f'#include "cuda.h"\n#include "{scheduler}"\n#include "{path}"\n'
        f"const std::map<std::string, emulator::Kernel> emulator::kernels{{{entries}}};\n"
    )
    inputs = [_expanded(path), entries, *_COMMON, *flags]
    inputs += [header.read_text() for header in sorted(HERE.glob("*.h"))]
    digest = hashlib.sha256("".join(inputs).encode()).hexdigest()[:16]
    target = OUTPUT / f"{path.stem}-{mode}-{digest}"
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with open(target.with_suffix(".lock"), "w") as lock:  # tests run in several processes
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            _gxx(*_COMMON, *flags, "-iquote", HERE, "-o", target.with_suffix(".tmp"), text=text)
            target.with_suffix(".tmp").rename(target)
    return target
