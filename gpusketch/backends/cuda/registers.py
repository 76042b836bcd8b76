"""Launches registers.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, key_arguments
from gpusketch.backends.interface import Array, Keys, Word


class RegisterKernels(Launcher):
    def scatter_max(self, registers: Array, multiplier: Word, offset: Word, keys: Keys) -> None:
        n, words = keys.values.size, registers.view(np.uint32)
        precision = np.uint32(registers.size.bit_length() - 1)
        shape, (variant, source) = self._private_shape(n, 1, words.size, 4), key_arguments(keys)
        kernel = f"scatter_max_{'global' if shape is None else 'private'}_{variant}"
        arguments = words, precision, multiplier, offset, *source
        self._launch("registers", kernel, shape or self._shape(n), *arguments)
