"""The ``gpusketch`` command. Most of a short run is imports, so each is put off until needed."""

from __future__ import annotations

import gc
import sys
from typing import Any


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gpusketch.cli.commands import app

    return app


class _HiddenPackages:
    """Hides packages that our libraries import if they can, and that the command does not need."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def find_spec(self, name: str, *_: object) -> None:
        if name in self._names:
            raise ModuleNotFoundError(f"this command does without {name}", name=name)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a value may not be in the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Most objects belong to imported libraries, so frequent garbage collection wastes time.
    gc.set_threshold(200_000)
    # Arrow looks for pandas' objects, and Numba for SciPy's BLAS. Only a sparse matrix needs SciPy.
    unneeded = ["pandas"] if sys.argv[1:2] == ["project"] else ["pandas", "scipy"]
    sys.meta_path.insert(0, _HiddenPackages(*unneeded))
    try:
        from gpusketch.cli import quick

        if not quick.run(sys.argv[1:]):
            __getattr__("app")(prog_name="gpusketch")
    finally:
        gc.freeze()
