"""What can be known of the CUDA kernels without a GPU: from ptxas, and from the emulator."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import streams, table
from gpusketch.backends.cuda import sources
from tests.emulator import emulated_cuda
from tests.nvrtc import ARCHITECTURES, compiled

KEYS = 2**18
_COUNTS = {
    "registers": r"Used (\d+) registers",
    "spills": r"(\d+) bytes (?:stack frame|spill)",
    "shared": r"(\d+) bytes smem",
}
_INSTRUCTIONS = {
    "divisions": r"\b(?:div|rem)\.[su]64",
    "doubles": r"\b(?:add|sub|mul|fma|div|rcp|min|max|setp|cvt|atom|red)(?:\.\w+)*\.f64",
}


def _resources() -> Iterator[list[object]]:
    """A kernel's variants for each type share a row, which has the most of any."""
    for path in sorted(sources.FOLDER.glob("*.cu")):
        most: dict[str, dict[Any, int]] = collections.defaultdict(collections.Counter)

        def note(name: str, what: Any, count: int, most: Any = most) -> None:
            row = most[re.sub(r"(_[uif]\d+)+$", "", name)]
            row[what] = max(row[what], count)

        for architecture in ARCHITECTURES:
            log, ptx = compiled(sources.source(path.name), architecture)
            for name, text in re.findall(r"(?s)entry function '(\w+)'(.*?)(?=Compiling|$)", log):
                for what, pattern in _COUNTS.items():
                    count = sum(map(int, re.findall(pattern, text)))
                    note(name, architecture if what == "registers" else what, count)
            for name, text in re.findall(r"(?s)\.entry (\w+)(.*?)(?=\.entry|\.func|$)", ptx):
                for what, pattern in _INSTRUCTIONS.items():
                    note(name, what, len(re.findall(pattern, text)))
        for name, row in sorted(most.items()):
            registers = " / ".join(str(row[architecture]) for architecture in ARCHITECTURES)
            yield [f"`{name}`", registers, *(row[n] for n in ("spills", "shared", *_INSTRUCTIONS))]


def _atomics() -> Iterator[list[object]]:
    jobs: dict[str, tuple[Any, tuple[int, ...], bool]] = {
        "CountMin, 5 × 2^12": (gs.CountMin, (2**12, 5), False),
        "CountMin, 5 × 2^14": (gs.CountMin, (2**14, 5), False),
        "CountMin, 5 × 2^12, weighted": (gs.CountMin, (2**12, 5), True),
        "CountMin, 5 × 2^14, weighted": (gs.CountMin, (2**14, 5), True),
        "CountMin, 5 × 2^22": (gs.CountMin, (2**22, 5), False),
        "HyperLogLog(14)": (gs.HyperLogLog, (14,), False),
        "HyperLogLog(18)": (gs.HyperLogLog, (18,), False),
        "KMV(4096)": (gs.KMV, (), False),
        "KLL(200)": (gs.KLL, (), False),
        "TopK(100)": (gs.TopK, (100,), False),
        "SparseRecovery(4)": (gs.SparseRecovery, (4,), False),
    }
    for name, (kind, sizes, weighted) in jobs.items():
        cells = []
        for keys in streams(KEYS).values():
            gpu = emulated_cuda()
            batch = [keys % 2**60, *[np.ones(KEYS, int)] * weighted]
            kind(*sizes, device=gpu).update(*map(gpu.upload, batch))
            cells.append(f"{gpu.driver.counts['global_atomics'] / KEYS:.3f}")
        yield [name, *cells, f"{gpu.driver.most_shared:,}"]


def run() -> None:
    registers = f"Registers, sm_{' / '.join(map(str, ARCHITECTURES))}"
    header = ["Kernel", registers, "Spilled", "Static shared", "64-bit divisions", "Float64 steps"]
    table("Kernels, from ptxas", header, _resources())
    header = ["Update", "Uniform keys", "Zipf keys", "Shared bytes a block"]
    table("Global atomics for each key, in the emulator", header, _atomics())
