"""Importing this puts the mock under CuPy, for the rest of the process."""

import os
import sys

from cupy_backends.cuda import libs
from cupy_backends.cuda.api import driver, runtime

from gpusketch.backends.cuda import sources
from tests.mock_gpu import calls, kernels, stand_ins


def _install():
    assert "cupy" not in sys.modules, "CuPy has already taken the real functions"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB is linked in, and calls the real runtime
    libs.cublas = sys.modules["cupy_backends.cuda.libs.cublas"] = stand_ins.cublas
    calls.install(driver, runtime)
    import cupy

    ours = {sources.source(path.name): path for path in sources.FOLDER.glob("*.cu")}
    real_compile = cupy.cuda.compiler._compile_module_with_cache

    def compile_module(source, *arguments, **keywords):
        if source in ours:
            module = real_compile(source, *arguments, **keywords)
        else:
            (module := cupy.cuda.function.Module()).load(b"one of CuPy's own")
        vars(kernels.handles[module.ptr]).update(source=source, path=ours.get(source))
        return module

    cupy.cuda.compiler._compile_module_with_cache = compile_module
    cupy.cuda.thrust.sort = stand_ins.sort


_install()
