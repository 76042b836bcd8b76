"""Elementary functions from the float32 operations that IEEE 754 defines exactly.

Libraries' logarithms and sines differ in their last bits. These give every device the same random
variates, so they are part of the saved format.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import LARGEST_EXPONENT, HostArray

F32 = np.float32
ROOT_HALF_BITS = 0x3F3504F3
LN2 = F32(0.6931471805599453)
LOG2_E = 1.4426950408889634
ROUNDER = F32(1.5 * 2**23)
"""Adding this and taking it away rounds to an integer."""

# Taylor coefficients, highest first. They are written out, as the format cannot depend on `pow`.
LOG_SERIES = tuple(F32(2 / n) for n in (7, 5, 3, 1))
"""The series of ln((1 + z) / (1 - z)) / z, in powers of z^2."""
QUARTER_SINE_SERIES = tuple(
    map(
        F32,
        (-3.59884324e-06, 0.000160441185, -0.00468175414, 0.0796926262, -0.645964098, 1.57079633),
    )
)
"""The series of sin(z pi / 2) / z, in powers of z^2."""
POWER_SERIES = tuple(
    map(
        F32,
        (0.000154035304, 0.00133335581, 0.00961812911, 0.0555041087, 0.240226507, 0.693147181, 1.0),
    )
)
"""The series of 2^z."""


def series(coefficients: tuple[np.float32, ...], x: HostArray) -> HostArray:
    value = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


def split(x: HostArray) -> tuple[HostArray, HostArray]:
    """Split positive floats into an exponent of 2, and a mantissa between √½ and √2."""
    bits = x.view(np.int32)
    exponent = (bits - ROOT_HALF_BITS) >> 23
    return exponent, (bits - (exponent << 23)).view(F32)


def log(x: HostArray, less_one: HostArray) -> HostArray:
    """The natural logarithm. `less_one` is x - 1, which the caller may know more precisely."""
    exponent, mantissa = split(x)
    z = np.where(exponent == 0, less_one, mantissa - F32(1)) / (mantissa + F32(1))
    return exponent.astype(F32) * LN2 + z * series(LOG_SERIES, z * z)


def quarter_sine(x: HostArray) -> HostArray:
    """The sine of x right angles, for x from -1 to 1."""
    return x * series(QUARTER_SINE_SERIES, x * x)


def times_power_of_two(factor: HostArray, exponent: HostArray) -> HostArray:
    """``factor * 2**exponent`` in float64, with float32's precision."""
    exponent = np.clip(exponent, F32(-LARGEST_EXPONENT), F32(LARGEST_EXPONENT))
    whole = (exponent + ROUNDER) - ROUNDER
    power = ((whole.astype(np.int64) + 1023) << 52).view(np.float64)
    return (factor * series(POWER_SERIES, exponent - whole)).astype(np.float64) * power
