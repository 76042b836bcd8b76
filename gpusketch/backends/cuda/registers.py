"""Launches registers.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher
from gpusketch.backends.interface import Array, Keys


class RegisterKernels(Launcher):
    def scatter_max(self, registers: Array, multiplier: int, offset: int, keys: Keys) -> None:
        n, words = keys.values.size, registers.view(np.uint32)
        precision = np.uint32(registers.size.bit_length() - 1)
        shape = self._private_shape(n, 1, words.size, 4)
        kernel = "scatter_max_global" if shape is None else "scatter_max_shared"
        arguments = words, precision, np.uint64(multiplier), np.uint64(offset), *keys, np.int64(n)
        self._launch("registers", kernel, shape or self._shape(n), *arguments)
