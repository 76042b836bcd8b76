"""The emulator never takes a branch under ``#ifdef __CUDA_ARCH__``, so this runs its PTX."""

import itertools
import re

import pytest

from gpusketch.backends.cuda import sources
from tests import reference
from tests.emulator.build import BuildError
from tests.nvrtc import compiled
from tests.reference import M

HALF = 2**32
OPERANDS = [0, 31, 40, HALF - 1, 2**31, M - 1, *reference.stream("test", 0, 3)]


def signed(half):
    return half - HALF * (half >> 31)


INSTRUCTIONS = {
    "cvt.u32.u64": lambda a: a % HALF,
    "cvt.u64.u32": lambda a: a % HALF,
    "mul.wide.u32": lambda a, b: a * b,
    "mul.wide.s32": lambda a, b: signed(a) * signed(b) % M,
    "mad.wide.u32": lambda a, b, c: (a * b + c) % M,
    "mad.lo.u32": lambda a, b, c: (a * b + c) % HALF,
    "shf.r.wrap.b32": lambda low, high, bits: ((high * HALF + low) >> bits % 32) % HALF,
    "shf.r.clamp.b32": lambda low, high, bits: ((high * HALF + low) >> min(bits, 32)) % HALF,
}


def statements(filename, function, arguments):
    """The PTX of a kernel that stores one call, as pairs of an instruction and its operands."""
    definition = re.search(rf"DEVICE \w+ {function}\(.*?\n}}\n", sources.source(filename), re.S)[0]
    kernel = f"KERNEL probe(u64 a, u64 b, u64 c, u64* out) {{ *out = {function}({arguments}); }}"
    log, ptx = compiled(sources.source("common.cuh") + definition + kernel, 80)
    if not ptx:
        raise BuildError(log)
    return re.findall(r"(?<![.\w])([a-z]+\.[\w.]+)\s+([^;]+);", ptx.split("{", 1)[1])


def stored(program, *parameters):
    values = {f"probe_param_{i}": value for i, value in enumerate([*parameters, 0])}
    for instruction, operands in program:
        target, *rest = re.findall(r"[%\w]+", operands)
        if instruction.startswith("st."):
            return values[rest[0]]
        if instruction.startswith(("ld.param", "cvta")):
            values[target] = values[rest[0]] % 2 ** int(instruction[-2:])
        elif instruction == "mov.b64" and operands.startswith("{"):
            values[rest[0]], values[target] = divmod(values[rest[1]], HALF)
        elif instruction == "mov.b64":
            values[target] = values[rest[0]] + values[rest[1]] * HALF
        else:
            values[target] = INSTRUCTIONS[instruction](*(values[name] for name in rest))
    raise AssertionError("the kernel stores nothing")


@pytest.mark.parametrize(
    ("filename", "function", "arguments", "exact"),
    [
        ("tally.cu", "wide", "a, b", lambda a, b, _: (a % HALF) * (b % HALF)),
        ("strings.cu", "product", "a, b, c", lambda a, b, c: (a * b + c) % M),
        (
            "strings.cu",
            "shifted_together",
            "a, b, c",
            lambda a, b, c: ((b * HALF + a % HALF) >> c % 32) % HALF,
        ),
    ],
    ids=["wide", "product", "shifted_together"],
)
def test_the_gpu_s_own_form_is_exact(cupy, filename, function, arguments, exact):
    program = statements(filename, function, arguments)
    for operands in itertools.product(OPERANDS, repeat=3):
        assert stored(program, *operands) == exact(*operands)
