"""Launches registers.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher
from gpusketch.backends.interface import Array, Keys, Word


class RegisterKernels(Launcher):
    def scatter_max(self, registers: Array, multiplier: Word, offset: Word, keys: Keys) -> None:
        for words in self._widened(keys):
            self._raise_registers(registers, multiplier, offset, words)

    def _raise_registers(
        self, registers: Array, multiplier: Word, offset: Word, keys: Keys
    ) -> None:
        n, words = keys.values.size, registers.view(np.uint32)
        precision = np.uint32(registers.size.bit_length() - 1)
        shape = self._private_shape(n, 1, words.size, 4)
        kernel = "scatter_max_global" if shape is None else "scatter_max_shared"
        arguments = words, precision, multiplier, offset, *keys, np.int64(n)
        self._launch("registers", kernel, shape or self._shape(n), *arguments)
