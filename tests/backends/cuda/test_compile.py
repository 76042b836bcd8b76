"""Every kernel builds cleanly for each architecture."""

import re

import pytest

from gpusketch.backends.cuda import sources
from tests.emulator.build import BuildError, kernel_names
from tests.nvrtc import ADDED_BY_CUPY, ARCHITECTURES, compiled

FILES = sorted(sources.FOLDER.glob("*.cu"))


def complaints(log):
    """Warnings, spills, arrays in local memory, and static shared memory."""
    pattern = r"(?i)warning|error|\b[1-9]\d* bytes (?:stack frame|spill|smem)"
    return [line for line in log.splitlines() if re.search(pattern, line)]


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_kernels_compile_cleanly(cupy, path, architecture):
    log, _ = compiled(sources.source(path.name), architecture)
    assert not complaints(log), log
    assert set(re.findall(r"entry function '(\w+)'", log)) == set(kernel_names(path))


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("int unused;", "warning"),
        ("atomicAdd(x, 1ll);", "error"),
        ("i64 a[64]; for (int i = 0; i < 64; ++i) a[i] = x[i]; x[0] = a[x[99]];", "stack frame"),
    ],
)
def test_the_check_can_fail(cupy, body, complaint):
    text = f"{sources.source('common.cuh')}\nKERNEL planted(i64* x) {{ {body} }}"
    assert complaint in " ".join(complaints(compiled(text, 80)[0]))


def instructions(text):
    """The names of the instructions in the PTX, such as ``add.rn.ftz.f32``."""
    log, ptx = compiled(text, 80)
    if not ptx:
        raise BuildError(log)
    return re.findall(r"^\s+(?:@\S+ )?([a-z][\w.]+)\s", ptx, re.MULTILINE)


def loosely_rounded(expression):
    """Float32 instructions that are fused, or that ptxas may fuse or approximate."""
    kernel = f"KERNEL probe(f32* x, u64 word, f64 p, f64* out) {{ *out = {expression}; }}"
    names = instructions(sources.source("variates.cuh") + kernel)
    arithmetic = {n for n in names if re.fullmatch(r"(add|sub|mul|div|sqrt|rcp|fma|mad).*f32", n)}
    assert arithmetic
    return {name for name in arithmetic if ".rn." not in name or name.startswith(("fma", "mad"))}


@pytest.mark.parametrize(
    "expression",
    [
        "times_plus(x[0], x[1], x[2])",
        "(f64)normal_pair(word).first + normal_pair(word).second",
        "Stable(p)(word)",
        "MaxStable<64>(p)(word)",
    ],
)
def test_variates_round_after_every_float32_operation(cupy, expression):
    """The emulator never fuses, so only the PTX shows whether a GPU gets the same bits as a CPU."""
    assert not loosely_rounded(expression)


@pytest.mark.parametrize("expression", ["x[0] * x[1] + x[2]", "x[0] * x[1]", "__fdividef(*x, p)"])
def test_the_check_of_rounding_can_fail(cupy, expression):
    assert loosely_rounded(expression)


def test_cupy_still_adds_the_options_that_we_mirror(cupy):
    with open(cupy.cuda.compiler.__file__) as file:
        text = file.read()
    assert all(option in text for option in ADDED_BY_CUPY)
