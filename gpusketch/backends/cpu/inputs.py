"""Floats become canonical keys."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import HostArray, Keys


@kernel
def _encode_floats(values: HostArray, bits: HostArray, keys: HostArray, present: HostArray) -> None:
    use_widest_vectors()
    for i in range(values.size):
        value = values[i]
        whole = (value == np.trunc(value)) & (value >= -(2.0**63)) & (value < 2.0**64)
        magnitude = U64(abs(value) if whole else 0.0)
        integer = U64(0) - magnitude if value < 0 else magnitude
        keys[i] = integer if whole else mix(bits[i])
        present[i] = value == value


def encode_floats(values: HostArray) -> Keys:
    with np.errstate(invalid="ignore"):  # signalling NaNs
        doubles = frozen(values.astype(np.float64, copy=False))
    keys, present = np.empty(values.size, np.uint64), np.empty(values.size, bool)
    arrays = doubles, doubles.view(np.uint64), keys, present
    threads.split(lambda part: _encode_floats(*(array[part] for array in arrays)), keys.size)
    return Keys(keys, None if present.all() else present)
