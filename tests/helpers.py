import os
import subprocess
import sys
import textwrap
import tracemalloc
from pathlib import Path

from scipy import stats

import gpusketch as gs

ROOT = Path(__file__).parents[1]

FALSE_ALARM = 1e-6
"""How often a statistical check may fail for a correct sketch, over the choice of seeds."""
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)


def public_kinds(*methods):
    """The exported classes that can be built and saved, and have any of these methods."""
    exported = (getattr(gs, name) for name in gs.__all__)
    kinds = (each for each in exported if hasattr(each, "_kind"))
    return {kind for kind in kinds if any(hasattr(kind, method) for method in methods)}


def most_failures(trials, probability):
    return stats.binom.isf(FALSE_ALARM, trials, probability)


def traced(function, *arguments):
    """The result, and the most MiB that the call had allocated at once."""
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def run_python(code, **environment):
    """Run code in a new interpreter, and return what it prints."""
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env={**os.environ, **environment},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()
