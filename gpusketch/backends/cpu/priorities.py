"""Digests of batches, and the random priorities of weighted updates."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, inlined, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import DIGEST_SALT, HostArray, Keys, Word
from gpusketch.backends.numpy import counting
from gpusketch.backends.numpy.inputs import each_weight

_PIECE = 2**17
"""How many keys to screen at a time. A larger output would get huge pages, which clear slowly."""


@kernel
def _digest(keys: HostArray, values: HostArray) -> U64:
    use_widest_vectors()
    total = U64(0)
    for i in range(keys.size):
        total += splitmix(keys[i], values[i])
    return total


def digest(keys: HostArray, values: HostArray) -> int:
    if keys.size < threads.GRAIN:
        return counting.digest(keys, values)
    keys, bits = frozen(keys), frozen(values.view(np.uint64))
    return sum(threads.split(lambda part: _digest(keys[part], bits[part]), keys.size)) % 2**64


@inlined
def _update_hash(salt: U64, key: U64, weight_bits: U64, position: int) -> U64:
    return splitmix(key + U64(position + 1) * (salt | U64(1)), weight_bits)


def _weights(keys: Keys, weights: HostArray | float) -> tuple[HostArray, int]:
    """The weights, and the step through them: 1, or 0 for one block of a constant weight."""
    if isinstance(weights, float) and keys.present is None:
        return frozen(np.full(BLOCK, weights)), 0
    return frozen(each_weight(keys, weights)), 1


@kernel
def _digest_updates(keys: HostArray, bits: HostArray, step: int, first: int) -> U64:
    use_widest_vectors()
    total = U64(0)
    for start in range(0, keys.size, BLOCK):
        block, some = keys[start : start + BLOCK], bits[start * step :]
        for line in range(0, BLOCK, 8):
            prefetch(block, 2 * BLOCK + line)
        for i in range(block.size):
            hashed = _update_hash(DIGEST_SALT, block[i], some[i], first + start + i)
            total += hashed if some[i] << U64(1) else U64(0)  # a zero of either sign adds nothing
    return total


def digest_updates(keys: Keys, weights: HostArray | float, first: int) -> int:
    values, (amounts, step) = frozen(keys.values), _weights(keys, weights)

    def work(part: slice) -> int:
        bits = amounts[part.start * step :].view(np.uint64)
        return _digest_updates(values[part], bits, step, first + part.start)

    return sum(threads.split(work, values.size)) % 2**64


@kernel
def _screen(
    salt: U64,
    keys: HostArray,
    weights: HostArray,
    bits: HostArray,
    step: int,
    first: int,
    threshold: float,
    out: HostArray,
) -> int:
    use_widest_vectors()
    passes, count = local_array(BLOCK, np.uint8), 0
    for start in range(0, keys.size, BLOCK):
        block, any_passes = keys[start : start + BLOCK], False
        amounts, some = weights[start * step :], bits[start * step :]
        for i in range(block.size):
            draw = _update_hash(salt, block[i], some[i], first + start + i)
            is_above = amounts[i] > threshold * ((np.int64(draw >> U64(11)) + 1) * 2.0**-53)
            passes[i] = is_above
            any_passes |= is_above
        for i in range(block.size if any_passes else 0):
            if passes[i]:
                out[count, 0], out[count, 1], out[count, 2] = first + start + i, block[i], some[i]
                count += 1
    return count


def screen_priorities(
    salt: Word, keys: Keys, weights: HostArray | float, first: int, threshold: float
) -> HostArray:
    values, (amounts, step) = frozen(keys.values), _weights(keys, weights)

    def work(part: slice) -> HostArray:
        out, passed = np.empty((min(_PIECE, values.size), 3), np.uint64), []
        for start in range(part.start, part.stop, _PIECE):
            some, rest = values[start : min(start + _PIECE, part.stop)], amounts[start * step :]
            batch = some, rest, rest.view(np.uint64), step, first + start
            passed.append(out[: _screen(salt, *batch, threshold, out)].copy())
        return np.concatenate(passed)

    return np.concatenate(threads.split(work, values.size))
