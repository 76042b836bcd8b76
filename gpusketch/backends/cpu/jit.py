"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from gpusketch.backends.interface import HostArray

U64 = np.uint64
"""Kernels wrap constants in this, as Numba turns uint64 mixed with int64 into int64 or float64."""

signed: Callable[[Any], Any] = np.int64
"""Turns a word into an index or a count."""

# Numba's cache looks at a kernel's own file only. Putting this digest in the cached name makes an
# edit to a helper or a constant in another file count too.
_SOURCES = [
    path
    for folder in ("cpu", "interface", "numpy")
    for path in sorted((Path(__file__).parents[1] / folder).glob("*.py"))
]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]

# Kernels allocate nothing, so they do without Numba's runtime, whose atomic reference counts on
# every array view would cost as much as the hashing.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

_COMPILING = "gpusketch is compiling its CPU kernels, for some seconds each. They are then cached."

helper = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""Compiles a function that only kernels call."""
reordering_helper = numba.njit(no_cpython_wrapper=True, fastmath={"reassoc"}, **_OPTIONS)
"""The same, but free to add floats in any order, which lets a sum use vectors."""
inlined = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
"""Compiles a helper that is always inlined, so that packs stay in registers."""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial entry point that releases the GIL, and cache it if a folder is writable.

    ``parallel=True`` is not an option in a library: depending on the threading layer it aborts
    on concurrent calls or kills a forked child.
    """
    function.__qualname__ += f"_{_DIGEST}_{int(bool(numba.config.BOUNDSCHECK))}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Tells a user at a terminal, once, that kernels are compiling. A cache hit is silent."""

    is_given = False

    def on_start(self, compiling: Any) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("gpusketch.")
        if is_ours and not self.is_given:
            self.is_given = True
            with contextlib.suppress(AttributeError, OSError, ValueError):  # no usable stderr
                if sys.stderr.isatty():
                    print(_COMPILING, file=sys.stderr, flush=True)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


def frozen(array: HostArray) -> HostArray:
    """A read-only view, so that writable and read-only inputs share one compilation."""
    view = array.view()
    view.setflags(write=False)
    return view


ALL_PRESENT = frozen(np.empty(0, bool))
"""Stands for ``present=None`` in kernels, again to save a compilation."""


def presence(present: HostArray | None) -> HostArray:
    """A `Keys.present` as kernels take it, which is an empty array if every key is present."""
    return ALL_PRESENT if present is None else frozen(present)
