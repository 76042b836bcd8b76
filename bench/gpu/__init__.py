"""On a GPU: a report of checks and speeds, beside CuPy, cuDF, cuML and the bandwidth of a copy.

``python -m bench.gpu --help`` gives its options.
"""

from __future__ import annotations

import contextlib
import functools

from bench.gpu.report import REPORT, write_report
from bench.gpu.rig import open_rig
from gpusketch.backends.cuda.discovery import gpu_count
from gpusketch.backends.errors import NoGpuError


def run() -> None:
    with contextlib.suppress(RuntimeError):  # a GPU that is broken gets a report that says how
        try:
            gpu_count()
        except NoGpuError:
            print("\nNo GPU, so no GPU report.")
            return
    write_report(functools.partial(open_rig, "cuda"), REPORT)
    print(f"\n{REPORT.read_text(encoding='utf-8')}")
