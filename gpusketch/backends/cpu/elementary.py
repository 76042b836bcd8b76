"""The elementary functions, as the NumPy backend defines them, in a form that vectorises."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cpu.jit import helper
from gpusketch.backends.interface import LARGEST_EXPONENT
from gpusketch.backends.numpy.elementary import (
    F32,
    LN2,
    LOG_SERIES,
    POWER_SERIES,
    QUARTER_SINE_SERIES,
    ROOT_HALF_BITS,
    ROUNDER,
)


@helper
def series(coefficients: Any, x: F32) -> F32:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@helper
def split(x: F32) -> tuple[np.int32, F32]:
    bits = F32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - ROOT_HALF_BITS) >> 23)
    return exponent, np.int32(bits - (exponent << 23)).view(F32)


@helper
def log(x: F32, less_one: F32) -> F32:
    exponent, mantissa = split(x)
    z = (less_one if exponent == 0 else mantissa - F32(1)) / (mantissa + F32(1))
    return F32(exponent) * LN2 + z * series(LOG_SERIES, z * z)


@helper
def quarter_sine(x: F32) -> F32:
    return x * series(QUARTER_SINE_SERIES, x * x)


@helper
def times_power_of_two(factor: F32, exponent: F32) -> np.float64:
    exponent = min(max(exponent, F32(-LARGEST_EXPONENT)), F32(LARGEST_EXPONENT))
    whole = (exponent + ROUNDER) - ROUNDER
    power = np.int64((np.int32(whole) + 1023) << 52).view(np.float64)
    return np.float64(factor * series(POWER_SERIES, exponent - whole)) * power
