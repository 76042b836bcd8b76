"""Start-up time and scratch memory, each measured in a new process."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator

from bench.harness import ROUNDS, table, verdict

_TIMED = "import time; t = time.perf_counter(); {}; print(time.perf_counter() - t)"
_FIRST_SKETCH = "from gpusketch import CountMin"
_FIRST_UPDATE = "import gpusketch as gs; gs.CountMin(16384, 5, device='cpu').update([1, 2])"

# Linux resets the peak of resident memory when 5 is written to clear_refs.
_MEMORY = """
import numpy as np, pyarrow as pa, gpusketch as gs
def kib(field):
    return int(open("/proc/self/status").read().split(field + ":")[1].split()[0])
keys = np.arange(10**8)
batch = [{batch}]
gs.{sketch}.update(*(column[:2**17] for column in batch))  # loads the compiled code
sketch = gs.{sketch}
open("/proc/self/clear_refs", "w").write("5")
before = kib("VmRSS")
sketch.update(*batch)
print((kib("VmHWM") - before) / 1024)
"""


_WIDE = """
import time, numpy as np, gpusketch as gs
X = np.ones((16, 10**6), np.float32)
start = time.perf_counter()
gs.{kind}(10**6, 4096, device="cpu").transform(X)
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _python(code: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", code]))


def _start_up() -> Iterator[list[str]]:
    statements = ("import numpy", _FIRST_SKETCH, _FIRST_UPDATE)
    runs = [[_python(_TIMED.format(code)) for code in statements] for _ in range(ROUNDS)]
    numpy, ours, first = (1000 * min(times) for times in zip(*runs, strict=True))
    yield ["`import numpy`", f"{numpy:.0f}", "", ""]
    ratio = ours / numpy
    yield [f"`{_FIRST_SKETCH}`", f"{ours:.0f}", f"{ratio:.2f}×", verdict(ratio, 2, at_most=True)]
    yield ["Import and a first update, from the cache", f"{first:.0f}", "", ""]


def _memory() -> Iterator[list[str]]:
    for kind, sketch, name, batch in (
        ("CountMin", "16384, 5", "int64", "keys"),
        ("CountSketch", "16384, 5", "float64, with float64 weights", "keys / 1, keys / 1"),
        ("HyperLogLog", "14", "int32", "keys.astype('i4')"),
        ("HyperLogLog", "14", "Arrow strings", "pa.array(keys).cast(pa.string())"),
    ):
        added = _python(_MEMORY.format(sketch=f"{kind}({sketch}, device='cpu')", batch=batch))
        yield [kind, name, f"{added:.1f}", "at most 64" + ("" if added <= 64 else " **missed**")]


def _wide_projections() -> Iterator[list[str]]:
    for kind in ("GaussianProjection", "RademacherProjection", "SparseProjection"):
        printed = subprocess.check_output([sys.executable, "-c", _WIDE.format(kind=kind)])
        seconds, kib = map(float, printed.split())
        target = "under 1,024" + ("" if kib < 2**20 else " **missed**")
        yield [kind, f"{seconds:.1f}", f"{kib / 1024:.0f}", target]


def run() -> None:
    table("Start-up", ["Step", "ms", "Ratio", "Target"], _start_up())
    if sys.platform == "linux":
        table("Memory that 10^8 keys add", ["Sketch", "Keys", "MiB", "Target"], _memory())
        header = ["Projection", "Seconds", "Peak MiB of the process", "Target"]
        table("16 rows of 10^6 features to 4,096 components", header, _wide_projections())
