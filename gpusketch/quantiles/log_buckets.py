"""What DDSketch's buckets stand for. A bucket is a float with few bits; see `add_buckets`."""

from __future__ import annotations

import math

import numpy as np

from gpusketch.backends.interface import INT64_MAX, DType, HostArray
from gpusketch.backends.interface.groups import last_bucket
from gpusketch.backends.numpy.groups import INFINITY_BITS, LEAST_NORMAL_BITS


def bits_for(relative_error: float) -> int:
    """How many bits to keep after the leading one. Rounding to b errs by under 2^-(b + 1)."""
    return max(0, -math.frexp(relative_error)[1])


def _float_bits(codes: HostArray) -> HostArray:
    """The bits of the least float at or above each code.

    A code is laid out like a float, with 52 more exponents at the bottom in place of subnormals.
    """
    exponents, digits = codes >> 52, codes % LEAST_NORMAL_BITS + LEAST_NORMAL_BITS
    subnormal = ((digits - 1) >> (53 - np.minimum(exponents, 53))) + 1
    return np.where(exponents > 52, codes - 52 * LEAST_NORMAL_BITS, subnormal)


def _signed(buckets: HostArray, magnitude_bits: HostArray, dtype: DType) -> HostArray:
    """The floats with these bits and the buckets' signs. For times, they round up to ticks."""
    values = magnitude_bits.view(np.float64) * np.sign(buckets)
    if dtype.kind == "f":
        return values
    is_beyond_int64 = np.abs(values) >= 2.0**63
    ticks = np.ceil(np.where(is_beyond_int64, 0, values)).astype(np.int64)
    return np.where(is_beyond_int64, np.sign(buckets) * np.int64(INT64_MAX), ticks)


def values_of(buckets: HostArray, bits: int, dtype: DType) -> HostArray:
    """The value that stands for each signed bucket, in the storage type of `dtype`."""
    numbers = np.abs(buckets).astype(np.uint64)
    finite = np.minimum(_float_bits(numbers << (52 - bits)), INFINITY_BITS - 1)
    return _signed(buckets, finite + (numbers == last_bucket(bits)), dtype)


def edges_of(buckets: HostArray, bits: int, dtype: DType) -> HostArray:
    """The least value in each signed bucket, in the storage type of `dtype`."""
    is_negative = buckets < 0
    numbers = np.abs(buckets).astype(np.uint64) + is_negative
    nearest = _float_bits((np.maximum(numbers, 1) << (52 - bits)) - (1 << (51 - bits)))
    beyond = np.minimum(nearest, INFINITY_BITS) + (numbers > last_bucket(bits))
    return _signed(buckets, beyond - is_negative, dtype)
