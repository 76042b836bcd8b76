"""Launches registers.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, key_arguments
from gpusketch.backends.interface import Array, Keys, Word


class RegisterKernels(Launcher):
    def scatter_max(
        self, registers: Array, multiplier: Word | None, offset: Word, keys: Keys
    ) -> None:
        n, words = keys.values.size, registers.view(np.uint32)
        precision = np.uint32(registers.size.bit_length() - 1)
        if multiplier is None:
            batch = *keys, np.int64(n)
            self._launch(
                "registers", "scatter_max_coupons", self._shape(n), words, precision, *batch
            )
            return
        shape, (variant, source) = self._private_shape(n, 1, words.size, 4), key_arguments(keys)
        kernel = f"scatter_max_{'global' if shape is None else 'private'}_{variant}"
        arguments = words, precision, multiplier, offset, *source
        self._launch("registers", kernel, shape or self._shape(n), *arguments)
