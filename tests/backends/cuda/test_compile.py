"""Every kernel builds cleanly for each architecture."""

import re

import pytest

from gpusketch.backends.cuda import sources
from tests.emulator.build import kernel_names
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


def test_cupy_still_adds_the_options_that_we_mirror(cupy):
    with open(cupy.cuda.compiler.__file__) as file:
        text = file.read()
    assert all(option in text for option in ADDED_BY_CUPY)
