"""Runs cuda_kernels/ on the CPU, under the product's own CUDA backend."""

from gpusketch.backends.cuda import CudaBackend
from tests.emulator.driver import LARGE, SMALL, TINY, EmulatedDriver, LaunchError

__all__ = ["LARGE", "SMALL", "TINY", "EmulatedDriver", "LaunchError", "emulated_cuda"]


def emulated_cuda(
    limits=None,
    *,
    sanitizer=None,
    chunk=None,
    folder=None,
    index=0,
    memory=2**30,
    contended=False,
    flush_to_zero=False,
):
    """A backend for ``device=``. Its `upload` makes device arrays, and their `get` reads them.

    `sanitizer` is None, "thread" or "address". `chunk` shortens the chunks that a batch is cut
    into. `folder` holds other .cu files than the product's. `memory` is the largest allocation.

    Without a sanitizer, `contended` lets the rest of a block run before each atomic, so that a
    compare-and-swap can fail. `flush_to_zero` takes subnormals for zero: see flush_to_zero.h.
    """
    limits = limits or (TINY if sanitizer else LARGE)
    backend = CudaBackend(EmulatedDriver(limits, sanitizer, folder, index, memory))
    backend.driver.contended, backend.driver.flush_to_zero = contended, flush_to_zero
    if chunk:
        backend.chunk = backend.direct_chunk = chunk
    return backend
