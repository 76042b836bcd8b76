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


class _WithoutPandas:
    """Arrow imports pandas, if it can, just to recognise its objects. The commands give it none."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line does without pandas", name=name)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a value may not be in the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Most objects are those of the libraries, and searching them for garbage is wasted time.
    gc.set_threshold(200_000)
    # Arrow does need pandas for nanoseconds inside Parquet's lists and structures.
    if not any(suffix in word.lower() for word in sys.argv[1:] for suffix in (".parquet", ".pq")):
        sys.meta_path.insert(0, _WithoutPandas())
    try:
        from gpusketch.cli import quick

        if not quick.run(sys.argv[1:]):
            __getattr__("app")(prog_name="gpusketch")
    finally:
        gc.freeze()
