"""The hash functions, arranged so that LLVM vectorises them.

Vector units multiply 32 bits by 32, so field elements are split into limbs of 31 and 30 bits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import PRIME, HostArray, Keys, Word

BLOCK = 256
"""Keys hashed at a time. The buffers of one block fit in the first-level cache."""
POWER_WORDS = 6 * BLOCK

_P, _LOW30, _LOW31, _LOW32 = U64(PRIME), U64(2**30 - 1), U64(2**31 - 1), U64(2**32 - 1)


@helper
def mix(x: U64) -> U64:
    x = (x ^ (x >> U64(30))) * U64(0xBF58476D1CE4E5B9)
    return (x ^ (x >> U64(27))) * U64(0x94D049BB133111EB)


@helper
def _limbs(x: U64) -> tuple[U64, U64]:
    return x & _LOW31, (x >> U64(31)) & _LOW30  # the second mask tells LLVM that the limb is short


@helper
def _reduce(low: U64, middle: U64) -> U64:
    """``(low + middle * 2^31) mod PRIME``, for ``low < 6.5 * 2^61``."""
    x = low + (middle >> U64(30)) + ((middle & _LOW30) << U64(31))
    x = (x & _P) + (x >> U64(61))
    return min(x, x - _P)


@helper
def multiply_add(a: U64, b: U64, c: U64) -> U64:
    (a0, a1), (b0, b1) = _limbs(a), _limbs(b)
    return _reduce(a0 * b0 + a1 * (b1 + b1) + c, a0 * b1 + a1 * b0)


@helper
def to_field(key: U64, fold: U64) -> U64:
    mixed = mix(key)
    high, (f0, f1) = mixed >> U64(32), _limbs(fold)
    return _reduce(high * f0 + (mixed & _LOW32), high * f1)


@helper
def linear(key: U64, a: U64, b: U64, c: U64) -> U64:
    """A pairwise independent hash, ``a * low + b * high + c``, of the halves of the mixed key."""
    mixed, (a0, a1), (b0, b1) = mix(key), _limbs(a), _limbs(b)
    low, high = mixed & _LOW32, mixed >> U64(32)
    first = low * a0  # each product of a half and a low limb is below 2^63
    return _reduce((first & _P) + (first >> U64(61)) + high * b0 + c, low * a1 + high * b1)


@helper
def prepare_powers(keys: HostArray, fold: U64, shared: HostArray) -> None:
    """The limbs of x, x^2 and x^3 for at most BLOCK keys, which serve any number of hashes."""
    use_widest_vectors()
    for i in range(keys.size):
        x = to_field(keys[i], fold)
        square = multiply_add(x, x, U64(0))
        shared[i], shared[BLOCK + i] = _limbs(x)
        shared[2 * BLOCK + i], shared[3 * BLOCK + i] = _limbs(square)
        shared[4 * BLOCK + i], shared[5 * BLOCK + i] = _limbs(multiply_add(square, x, U64(0)))


@helper
def _cubic(shared: HostArray, i: int, constant: U64, a: Any, b: Any, c: Any) -> U64:
    """With the powers of x at hand, a cubic is three products and a single reduction."""
    x0, x1 = shared[i] & _LOW32, shared[BLOCK + i] & _LOW32
    y0, y1 = shared[2 * BLOCK + i] & _LOW32, shared[3 * BLOCK + i] & _LOW32
    z0, z1 = shared[4 * BLOCK + i] & _LOW32, shared[5 * BLOCK + i] & _LOW32
    low = a[0] * x0 + b[0] * y0 + c[0] * z0 + constant  # below 7 * 2^61
    middle = a[0] * x1 + a[1] * x0 + b[0] * y1 + b[1] * y0 + c[0] * z1 + c[1] * z0
    high = a[1] * x1 + b[1] * y1 + c[1] * z1
    return _reduce((low & _P) + (low >> U64(61)) + high + high, middle)


@helper
def _add_upper_terms(shared: HostArray, words: HostArray, values: HostArray) -> None:
    """The rest of a polynomial of degree 7 is x^4 times another cubic."""
    use_widest_vectors()
    upper = local_array(BLOCK, np.uint64)
    constant, a, b, c = words[4], _limbs(words[5]), _limbs(words[6]), _limbs(words[7])
    for i in range(values.size):
        upper[i] = _cubic(shared, i, constant, a, b, c)
    for i in range(values.size):
        square = shared[2 * BLOCK + i] | shared[3 * BLOCK + i] << U64(31)
        values[i] = multiply_add(multiply_add(square, square, U64(0)), upper[i], values[i])


@helper
def evaluate(shared: HostArray, words: HostArray, values: HostArray) -> None:
    """A polynomial of 4 or 8 terms, at the prepared keys."""
    use_widest_vectors()
    constant, a, b, c = words[0], _limbs(words[1]), _limbs(words[2]), _limbs(words[3])
    for i in range(values.size):
        values[i] = _cubic(shared, i, constant, a, b, c)
    if words.size == 8:
        _add_upper_terms(shared, words, values)


@helper
def horner(coefficients: HostArray, x: HostArray, values: HostArray) -> None:
    use_widest_vectors()
    leading = coefficients[-1]
    for i in range(values.size):
        values[i] = leading
    for power in range(coefficients.size - 2, -1, -1):
        coefficient = coefficients[power]
        for i in range(values.size):
            values[i] = multiply_add(values[i], x[i], coefficient)


@kernel
def _polynomial(coefficients: HostArray, fold: U64, keys: HostArray, out: HostArray) -> None:
    use_widest_vectors()
    x = local_array(BLOCK, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block = keys[start : start + BLOCK]
        for i in range(block.size):
            x[i] = to_field(block[i], fold)
        horner(coefficients, x, out[start : start + BLOCK])


def polynomial_hash(coefficients: HostArray, fold: Word, keys: Keys, out: HostArray) -> None:
    terms, values = frozen(coefficients), frozen(keys.values)
    threads.split(lambda part: _polynomial(terms, fold, values[part], out[part]), out.size)
    if keys.present is not None:
        out[~keys.present] = PRIME
