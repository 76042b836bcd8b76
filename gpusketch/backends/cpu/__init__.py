"""Numba kernels on all cores. Work that grows with the table alone is left to NumPy."""

import numba

from gpusketch.backends.cpu import gather, hashing, inputs, registers, scatter, strings, threads
from gpusketch.backends.numpy import NumpyBackend


class CpuBackend(NumpyBackend):
    name = "cpu"
    chunk = 2**20
    direct_chunk = 2**26  # a fraction of a second, so that Ctrl-C is prompt

    encode_floats = staticmethod(inputs.encode_floats)
    hash_strings = staticmethod(strings.hash_strings)
    polynomial_hash = staticmethod(hashing.polynomial_hash)
    scatter_add = staticmethod(scatter.scatter_add)
    gather = staticmethod(gather.gather)
    scatter_max = staticmethod(registers.scatter_max)

    def describe(self) -> str:
        return f"Numba {numba.__version__}, {threads.available()} threads"
