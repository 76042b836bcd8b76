"""Launches registers.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, key_arguments
from gpusketch.backends.interface import Array, Keys, Murmur, Word


class RegisterKernels(Launcher):
    def scatter_max(
        self, registers: Array, multiplier: Word | Murmur | None, offset: Word, keys: Keys
    ) -> None:
        n, words = keys.values.size, registers.view(np.uint32)
        precision = np.uint32(registers.size.bit_length() - 1)
        if isinstance(multiplier, Murmur | None):
            for coupons in self._murmur_hashes_here(multiplier, keys):
                arguments = words, precision, *coupons, np.int64(coupons.values.size)
                self._launch("registers", "scatter_max_coupons", self._shape(n), *arguments)
            return
        shape, (variant, source) = self._private_shape(n, 1, words.size, 4), key_arguments(keys)
        kernel = f"scatter_max_{'global' if shape is None else 'private'}_{variant}"
        hashing = words, precision, multiplier, offset
        self._launch("registers", kernel, shape or self._shape(n), *hashing, *source)
