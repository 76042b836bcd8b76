"""Plants faults in copies of the kernels, one at a time, and reports those that no check catches.

``FAULTS=tally make bench ARGS=faults`` plants only those whose file or name matches that pattern.
"""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bench import harness
from bench.faults.catalogue import Fault, faults
from bench.faults.checks import Outcome, run_checks
from gpusketch.backends.cuda import sources

_READ_PTX = ("test_compile.py", "test_assembly.py")


def _with_headers(file: str) -> set[str]:
    text = (sources.FOLDER / file).read_text(encoding="utf-8")
    headers = re.findall(r'^#include "(.+)"$', text, flags=re.MULTILINE)
    return {file}.union(*map(_with_headers, headers))


def _concerned(file: str, checks: Mapping[str, set[str]]) -> set[str]:
    """The checks that launch code from a file, and those that read PTX."""
    users = {path.name for path in sources.FOLDER.glob("*.cu") if file in _with_headers(path.name)}
    return {
        check
        for check, launched in checks.items()
        if launched & users or check.startswith(_READ_PTX)
    }


def check_copy(fault: Fault | None, wanted: set[str] | None = None) -> Outcome:
    with tempfile.TemporaryDirectory() as parent:
        folder = Path(shutil.copytree(sources.FOLDER, Path(parent, "cuda_kernels")))
        if fault:
            fault.plant(folder)
        return run_checks(folder, wanted)


def _verdict(outcome: Outcome) -> str:
    if not outcome.compiles:
        return "**does not compile**"
    if outcome.failed is None:
        return "**survived**"
    return f"{outcome.failed} ({outcome.error.partition(':')[0]})"


def report(planted: Sequence[Fault], wanted: set[str] | None = None) -> None:
    """Exit with an error unless the checks pass without a fault, and fail with each."""
    if stale := [str(fault) for fault in planted if not fault.fits(sources.FOLDER)]:
        raise SystemExit("\n- ".join(["The text to replace does not occur just once:", *stale]))
    began, sound = time.monotonic(), check_copy(None, wanted)
    if sound.failed:
        raise SystemExit(f"{sound.failed} fails with no fault planted: {sound.error}")
    print(f"\nWith no fault planted, all {len(sound.passed)} checks pass.")
    left: list[Fault] = []

    def rows() -> Iterator[tuple[str, ...]]:
        for fault in planted:
            outcome = check_copy(fault, _concerned(fault.file, sound.passed))
            if outcome.failed is None or not outcome.compiles:
                left.append(fault)
            yield fault.file, fault.name, _verdict(outcome)

    harness.table("Planted faults", ["File", "Fault", "Caught by"], rows())
    caught, minutes = len(planted) - len(left), (time.monotonic() - began) / 60
    print(f"\nThe checks caught {caught} of {len(planted)} faults, in {minutes:.1f} minutes.")
    if left:
        raise SystemExit("\n- ".join(["Not caught:", *map(str, left)]))


def run() -> None:
    pattern = os.environ.get("FAULTS", "")
    if not (chosen := [fault for fault in faults() if re.search(pattern, str(fault))]):
        raise SystemExit(f"no fault matches FAULTS={pattern!r}")
    report(chosen)
