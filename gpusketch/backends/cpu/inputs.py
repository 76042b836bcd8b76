"""Keys from floats, keys from other keys, and checked weights."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.order import extremes
from gpusketch.backends.interface import INT64_MAX, DType, HostArray, Keys, Weights
from gpusketch.backends.numpy import inputs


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


def encode_weights(
    values: HostArray, present: HostArray | None, dtype: DType, *, signed: bool = True
) -> Weights:
    """Weights that need no conversion are judged by their extremes, in one parallel pass."""
    if present is None and values.dtype == dtype and (ends := extremes(values)):
        least, peak = ends[0], max(map(abs, ends))
        if (signed or least >= 0) and (peak <= INT64_MAX if dtype.kind == "i" else peak < np.inf):
            return Weights(values, peak)
    return inputs.encode_weights(values, present, dtype, signed=signed)


@kernel
def _derive_keys(
    parents: HostArray, bits: U64, first: U64, multiplier: U64, shift: U64, out: HostArray
) -> None:
    use_widest_vectors()
    if bits == 0:
        words = parents[np.int64(first) :]
        for i in range(out.size):
            out[i] = words[i] * multiplier >> shift
    else:
        for i in range(out.size):
            number = first + U64(i)
            word = parents[number >> bits] << bits | number & ((U64(1) << bits) - U64(1))
            out[i] = word * multiplier >> shift


def derive_keys(
    parents: HostArray, bits: int, first: int, multiplier: int, shift: int, out: HostArray
) -> None:
    def work(part: slice) -> None:
        _derive_keys(
            frozen(parents), *map(U64, (bits, first + part.start, multiplier, shift)), out[part]
        )

    threads.split(work, out.size)
