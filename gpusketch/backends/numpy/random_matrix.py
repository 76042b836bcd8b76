"""The entries of the projections. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import GAMMA, DType, HostArray, RandomMatrix, runs
from gpusketch.backends.numpy.elementary import F32, LN2, LOG_SERIES, series, split
from gpusketch.backends.numpy.hashing import mix

ANGLE_STEP = F32(np.pi / 2**23)
# Taylor coefficients, highest first: of sin(z) / z and cos(z) in z^2.
SINE_SERIES = tuple(F32(1 / n) for n in (362880, -5040, 120, -6, 1))
COSINE_SERIES = tuple(F32(1 / n) for n in (40320, -720, 24, -2, 1))

_STEP = 2**16  # entries made at a time, so that the temporaries stay in cache


def splitmix(state: HostArray | np.uint64, counter: HostArray) -> HostArray:
    """Output number `counter`, from 0, of the SplitMix64 generator that starts at `state`."""
    mixed = mix(state + (counter + 1) * GAMMA)
    return mixed ^ (mixed >> 31)


def streams(word: np.uint64, keys: HostArray, count: int) -> HostArray:
    """The first `count` words of each key's own random stream."""
    return splitmix(splitmix(word, keys)[:, None], np.arange(count, dtype=np.uint64))


def normal_pairs(words: HostArray) -> HostArray:
    """Two independent normals from each word, along a new last axis, by Box and Muller's method.

    As in elementary.py, every device gets the same bits.
    """
    exponent, mantissa = split((words >> 33).astype(np.int32).astype(F32) + F32(0.5))
    z = (mantissa - F32(1)) / (mantissa + F32(1))
    minus_log = (31 - exponent).astype(F32) * LN2 - z * series(LOG_SERIES, z * z)
    radius = np.sqrt(minus_log + minus_log)
    radius = np.where(words & 1, -radius, radius)

    # An angle within 45 degrees of an axis. The two lowest bits pick the axis.
    angle = (((words >> 2) & (2**22 - 1)).astype(F32) + F32(0.5 - 2**21)) * ANGLE_STEP
    x = radius * series(COSINE_SERIES, angle * angle)
    y = radius * (angle * series(SINE_SERIES, angle * angle))
    return np.stack([np.where(words & 2, y, x), np.where(words & 2, x, y)], axis=-1)


def dense_tile(matrix: RandomMatrix, features: HostArray, out: HostArray) -> None:
    k = matrix.components
    for part in runs(features.size, _STEP // k):
        some = features[part]
        if matrix.gaussian:
            entries = normal_pairs(streams(matrix.word, some, -(-k // 2)))
        else:
            bits = (
                streams(matrix.word, some, -(-k // 64))[..., None] >> np.arange(64, dtype="u8")
            ) & 1
            entries = np.where(bits, F32(-1), F32(1))
        out[part] = entries.reshape(some.size, -1)[:, :k] * matrix.scale(out.dtype)


def nonzeros_of(
    matrix: RandomMatrix, features: HostArray, dtype: DType
) -> tuple[HostArray, HostArray]:
    """The components and values of each feature's nonzeros in the sparse matrix.

    A feature has one nonzero in each block of components, which is drawn from 32 random bits.
    """
    count = matrix.nonzeros
    words = streams(matrix.word, features.astype(np.uint64), -(-count // 2))
    halves = np.stack([words & (2**32 - 1), words >> 32], axis=-1).reshape(features.size, -1)
    halves = halves[:, :count].astype(np.int64)
    block, (size, larger) = np.arange(count), divmod(matrix.components, count)
    start = block * size + np.minimum(block, larger)
    places = start + (((halves >> 1) * (size + (block < larger))) >> 31)
    return places, np.where(halves & 1, -matrix.scale(dtype), matrix.scale(dtype))


def sparse_entries(matrix: RandomMatrix, first: int, places: HostArray, values: HostArray) -> None:
    features = np.arange(len(places), dtype=np.uint64) + first
    places[:], values[:] = nonzeros_of(matrix, features, values.dtype)
