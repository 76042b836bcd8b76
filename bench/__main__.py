"""``python -m bench [SUITE ...]`` prints Markdown tables."""

from __future__ import annotations

import argparse
import compileall

import gpusketch
from bench import (
    accuracy,
    counting,
    counting_accuracy,
    files,
    footprint,
    gpu,
    harness,
    norm_accuracy,
    norms,
    projections,
    recovery,
    updates,
)

SUITES = {
    "updates": updates.run,
    "projections": projections.run,
    "counting": counting.run,
    "norms": norms.run,
    "recovery": recovery.run,
    "files": files.run,
    "footprint": footprint.run,
    "gpu": gpu.run,
    "accuracy": accuracy.run,
    "counting-accuracy": counting_accuracy.run,
    "norm-accuracy": norm_accuracy.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench")
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; all by default")
    chosen = parser.parse_args().suites or list(SUITES)
    if unknown := [name for name in chosen if name not in SUITES]:
        parser.error(f"no suite is named {unknown[0]!r}")
    compileall.compile_dir(gpusketch.__path__[0], quiet=1)  # as installing does for the peers
    print(harness.machine())
    for name in chosen:
        SUITES[name]()


if __name__ == "__main__":
    main()
