"""The entries of the projections, as the NumPy backend defines them."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.elementary import series, split
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import HostArray, RandomMatrix
from gpusketch.backends.numpy.elementary import F32, LN2, LOG_SERIES
from gpusketch.backends.numpy.random_matrix import ANGLE_STEP, COSINE_SERIES, GAMMA, SINE_SERIES

_GAMMA = U64(GAMMA)
_PAIRS = 256


@helper
def splitmix(state: U64, counter: int) -> U64:
    mixed = mix(state + (U64(counter) + U64(1)) * _GAMMA)
    return mixed ^ (mixed >> U64(31))


@helper
def _radius(word: U64) -> F32:
    exponent, mantissa = split(F32(np.int32(word >> U64(33))) + F32(0.5))
    z = (mantissa - F32(1)) / (mantissa + F32(1))
    minus_log = F32(np.int32(31 - exponent)) * LN2 - z * series(LOG_SERIES, z * z)
    return np.sqrt(minus_log + minus_log)


@helper
def _normal_pair(word: U64, radius: F32) -> tuple[F32, F32]:
    radius = -radius if word & U64(1) else radius
    angle = (F32(np.int32((word >> U64(2)) & U64(2**22 - 1))) + F32(0.5 - 2**21)) * ANGLE_STEP
    x = radius * series(COSINE_SERIES, angle * angle)
    y = radius * (angle * series(SINE_SERIES, angle * angle))
    return (y, x) if word & U64(2) else (x, y)


@helper
def _normal_column(state: U64, scale: Any, column: HostArray) -> None:
    """In three short loops, since the processor cannot overlap the turns of one long one."""
    use_widest_vectors()
    words, radii = local_array(_PAIRS, np.uint64), local_array(_PAIRS, F32)
    for start in range(0, column.size, 2 * _PAIRS):
        entries = column[start : start + 2 * _PAIRS]
        whole, count = entries.size // 2, (entries.size + 1) // 2
        for i in range(count):
            words[i] = splitmix(state, start // 2 + i)
        for i in range(count):
            radii[i] = _radius(words[i])
        for i in range(whole):
            x, y = _normal_pair(words[i], radii[i])
            entries[2 * i], entries[2 * i + 1] = x * scale, y * scale
        if count > whole:
            entries[-1] = _normal_pair(words[whole], radii[whole])[0] * scale


@kernel
def _dense_tile(word: U64, gaussian: bool, scale: Any, features: HostArray, out: HostArray) -> None:
    use_widest_vectors()
    k = out.shape[1]
    for i in range(features.size):
        state, column = splitmix(word, features[i]), out[i]
        if gaussian:
            _normal_column(state, scale, column)
        else:
            for start in range(0, k, 64):
                bits, entries = splitmix(state, start // 64), column[start : start + 64]
                for j in range(entries.size):
                    entries[j] = -scale if (bits >> U64(j)) & U64(1) else scale


def dense_tile(matrix: RandomMatrix, features: HostArray, out: HostArray) -> None:
    arguments, features = (matrix.word, matrix.gaussian, matrix.scale(out.dtype)), frozen(features)
    threads.split_rows(lambda part: _dense_tile(*arguments, features[part], out[part]), *out.shape)


@helper
def block_of(components: int, nonzeros: int, block: int) -> tuple[U64, U64]:
    """The first component and the size of a block."""
    size: Any = np.int64(np.uint32(components) // np.uint32(nonzeros))  # a short division
    larger = components - size * nonzeros
    return U64(block * size + min(block, larger)), U64(np.uint32(size + (block < larger)))


@helper
def nonzero(half: U64, start: U64, size: U64, scale: Any) -> tuple[U64, Any]:
    """The component and the value that the low 32 bits of `half` pick."""
    uniform = (half >> U64(1)) & U64(2**31 - 1)
    return start + ((uniform * size) >> U64(31)), -scale if half & U64(1) else scale


@kernel
def _sparse_entries(
    word: U64, components: int, scale: Any, first: int, places: HostArray, values: HostArray
) -> None:
    count, nonzeros = places.shape
    for block in range(nonzeros):
        start, size = block_of(components, nonzeros, block)
        for i in range(count):
            half = splitmix(splitmix(word, first + i), block // 2) >> U64(32 * (block % 2))
            places[i, block], values[i, block] = nonzero(half, start, size, scale)


def sparse_entries(matrix: RandomMatrix, first: int, places: HostArray, values: HostArray) -> None:
    arguments = matrix.word, matrix.components, matrix.scale(values.dtype)

    def work(part: slice) -> None:
        _sparse_entries(*arguments, first + part.start, places[part], values[part])

    threads.split_rows(work, *places.shape)
