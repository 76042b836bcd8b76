"""The CUDA source text and the options that it is compiled with."""

from __future__ import annotations

import functools
import re
from pathlib import Path

OPTIONS = ("--std=c++17",)

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the folder inside the package, and a checkout has it alongside.
FOLDER = _PACKAGE / "cuda_kernels"
if not FOLDER.is_dir():
    FOLDER = _PACKAGE.parent / "cuda_kernels"


@functools.cache
def source(filename: str) -> str:
    """A file with its headers pasted in, since CuPy's cache does not see a header change."""
    text = (FOLDER / filename).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda match: source(match[1]), text, flags=re.MULTILINE)
