"""``python -m bench [SUITE ...]`` prints Markdown tables."""

from __future__ import annotations

import argparse
import compileall
import importlib

import gpusketch
from bench import harness

SUITES = (
    *("updates", "inputs", "containers", "projections", "counting", "norms", "recovery", "files"),
    *("tensors", "groups", "images", "footprint", "first_run"),
    *("floors", "scaling", "kernels", "instructions", "gpu"),
    *("guarantees", "ranges", "accuracy", "fuzzing"),
)
"""Each is a module with a function `run`."""
ON_REQUEST = ("faults",)
"""The same, but left out of a run of all."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench")
    choices = f"any of {', '.join(SUITES)}; all by default. Or {', '.join(ON_REQUEST)}"
    parser.add_argument("suites", nargs="*", help=choices)
    chosen = parser.parse_args().suites or list(SUITES)
    if unknown := [name for name in chosen if name not in SUITES + ON_REQUEST]:
        parser.error(f"no suite is named {unknown[0]!r}")
    compileall.compile_dir(gpusketch.__path__[0], quiet=1)  # as installing does for the peers
    print(harness.machine())
    for name in chosen:
        importlib.import_module(f"bench.{name}").run()


if __name__ == "__main__":
    main()
