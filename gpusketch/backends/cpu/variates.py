"""Stable and exponential variates, as the NumPy backend defines them.

Vectors run along a block of keys, one copy at a time. Each step is a short loop of its own, because
the processor cannot overlap the iterations of one long loop.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu import nisan
from gpusketch.backends.cpu.elementary import log, quarter_sine, times_power_of_two
from gpusketch.backends.cpu.hashing import BLOCK, horner, multiply_add, to_field
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.packs import LANES, load, store
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import (
    GAMMA,
    MAX_STABLE_UNIT,
    PRECISION_UNIT,
    PRIME,
    HostArray,
    Variates,
)
from gpusketch.backends.numpy import variates as plain
from gpusketch.backends.numpy.elementary import F32, LOG2_E

_GAMMA, _P = U64(GAMMA), U64(PRIME)
_COUNTER, _KWISE, _NISAN = range(3)
_GENERATORS = {"counter": _COUNTER, "kwise": _KWISE, "nisan": _NISAN}
_NO_WORDS = frozen(np.empty((0, 2), np.uint64))
_CACHED_SLOTS = 2**15


@helper
def _uniform(word: U64) -> F32:
    return F32(np.int64(word | U64(1))) * F32(2.0**-63)


@helper
def _second_word(word: U64) -> U64:
    return (word | U64(1)) * _GAMMA


@helper
def _to_exponentials(values: HostArray, count: int) -> None:
    use_widest_vectors()
    for i in range(count):
        u = abs(values[i])
        values[i] = -log(max(F32(1) - u, F32(2.0**-25)), -u)


@helper
def _to_exponents(values: HostArray, count: int, factor: F32) -> None:
    use_widest_vectors()
    for i in range(count):
        values[i] = log(values[i], values[i] - F32(1)) * factor


@helper
def _stable(words: HostArray, p: float, out: HostArray) -> None:
    use_widest_vectors()
    count, s = words.size, local_array(BLOCK, F32)
    factors, work = local_array(BLOCK, F32), local_array(BLOCK, F32)
    for i in range(count):
        s[i] = _uniform(words[i])
    if p == 1:
        for i in range(count):
            work[i] = quarter_sine(F32(1) - abs(s[i])) / quarter_sine(s[i])
        for i in range(count):
            out[i] = work[i]
        return
    for i in range(count):
        work[i] = _uniform(_second_word(words[i]))
    _to_exponentials(work, count)
    for i in range(count):
        u, pole = abs(s[i]), quarter_sine(s[i])
        factors[i] = quarter_sine(min(F32(p) * (F32(1) - u), F32(2 - p) + F32(p) * u)) / pole
        work[i] = quarter_sine(F32(1 - abs(1 - p)) + F32(abs(1 - p)) * u) / (work[i] * abs(pole))
    _to_exponents(work, count, F32((1 - p) / p * LOG2_E))
    for i in range(count):
        out[i] = times_power_of_two(factors[i], work[i])


@helper
def _max_stable(words: HostArray, p: float, unit: F32, out: HostArray) -> None:
    use_widest_vectors()
    count, work = words.size, local_array(BLOCK, F32)
    for i in range(count):
        work[i] = _uniform(words[i])
    _to_exponentials(work, count)
    _to_exponents(work, count, F32(-LOG2_E / p))
    for i in range(count):
        scale = max(np.trunc(times_power_of_two(unit, work[i]) + 0.5), np.float64(1))
        out[i] = -scale if np.int64(words[i]) < 0 else scale


@helper
def _prepare(
    generator: int, word: U64, levels: HostArray, keys: HostArray, a: HostArray, b: HostArray
) -> None:
    use_widest_vectors()
    if generator == _COUNTER:
        for i in range(keys.size):
            a[i] = splitmix(word, keys[i])
    elif generator == _KWISE:
        for i in range(keys.size):
            a[i] = to_field(keys[i], word)
    else:
        nisan.walk(levels, keys, U64(1), a)
        nisan.walk(levels, keys, U64(0), b)
        for i in range(keys.size):
            a[i] = min(a[i] - b[i], a[i] - b[i] + _P)


@helper
def _generate(
    generator: int, copy_words: HostArray, copy: int, a: HostArray, b: HostArray, words: HostArray
) -> None:
    use_widest_vectors()
    if generator == _COUNTER:
        for i in range(words.size):
            words[i] = splitmix(a[i], copy)
    elif generator == _KWISE:
        horner(copy_words[:, copy], a, words)
        for i in range(words.size):
            words[i] <<= U64(3)
    else:
        start = copy_words[0, copy]
        for i in range(words.size):
            words[i] = multiply_add(a[i], start, b[i]) << U64(3)


@helper
def _dot(weights: HostArray, multipliers: HostArray) -> float:
    """The dot product of up to a block, summed in NumPy's order. It overwrites `multipliers`."""
    use_widest_vectors()
    for i in range(weights.size):
        multipliers[i] *= weights[i]
    multipliers[weights.size :] = 0
    for half in (128, 64, 32, 16):
        for i in range(0, half, LANES):
            store(multipliers, i, load(multipliers, i) + load(multipliers, half + i))
    for half in (8, 4, 2, 1):
        for i in range(half):
            multipliers[i] += multipliers[half + i]
    return multipliers[0]


@kernel
def _add_variates(
    table: HostArray,
    first: int,
    stop: int,
    stable: bool,
    p: float,
    generator: int,
    word: U64,
    copy_words: HostArray,
    levels: HostArray,
    keys: HostArray,
    weights: HostArray,
    cells: HostArray,
) -> None:
    """Update the copies from `first` to `stop`. If `cells` is empty, every key has cell 0."""
    slots = U64(table.shape[2])
    a, b = local_array(BLOCK, np.uint64), local_array(BLOCK, np.uint64)
    room, multipliers = local_array(BLOCK, np.uint64), local_array(BLOCK, np.float64)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        words, owners = room[: block.size], cells[start : start + BLOCK]
        _prepare(generator, word, levels, block, a, b)
        for copy in range(first, stop):
            _generate(generator, copy_words, copy, a, b, words)
            if stable:
                _stable(words, p, multipliers)
            else:
                _max_stable(words, p, F32(MAX_STABLE_UNIT), multipliers)
            if slots == 1 and not owners.size:
                table[0, copy, 0] += _dot(amounts, multipliers)
                continue
            for i in range(block.size):
                slot = ((_second_word(words[i]) >> U64(32)) * slots) >> U64(32)
                table[owners[i] if owners.size else U64(0), copy, slot] += (
                    amounts[i] * multipliers[i]
                )


def add_variates(
    table: HostArray,
    variates: Variates,
    keys: HostArray,
    weights: HostArray,
    cells: HostArray | None,
) -> None:
    """Threads share out the copies, so the result does not depend on how many there are."""
    if variates.law == "identity":
        plain.add_variates(table, variates, keys, weights, cells)
        return
    # A key of weight zero may name a cell that does not exist.
    if cells is not None and not (live := weights != 0).all():
        keys, weights, cells = keys[live], weights[live], cells[live]
    law = variates.law == "stable", variates.p, _GENERATORS[variates.generator], variates.word
    words = [_NO_WORDS if a is None else frozen(a) for a in (variates.copy_words, variates.levels)]
    batch = [frozen(a) for a in (keys, weights, keys[:0] if cells is None else cells)]
    step = max(1, _CACHED_SLOTS // table.shape[2])

    def work(copies: slice) -> None:
        for first in range(copies.start, copies.stop, step):
            _add_variates(table, first, min(first + step, copies.stop), *law, *words, *batch)

    threads.split_rows(work, table.shape[1], keys.size)


@kernel
def _scale_weights(
    hashes: HostArray, p: float, weights: HostArray, constant: float, out: HostArray
) -> None:
    use_widest_vectors()
    words = local_array(BLOCK, np.uint64)
    for start in range(0, hashes.size, BLOCK):
        block, results = hashes[start : start + BLOCK], out[start : start + BLOCK]
        amounts = weights[start : start + BLOCK]
        for i in range(block.size):
            words[i] = block[i] << U64(3)
        _max_stable(words[: block.size], p, F32(PRECISION_UNIT), results)
        for i in range(block.size):
            results[i] = 0.0 if block[i] == _P else results[i] * constant
        for i in range(amounts.size):
            results[i] *= amounts[i]


def scale_weights(hashes: HostArray, p: float, weights: HostArray | float, out: HostArray) -> None:
    amounts, constant = (weights, 1.0) if isinstance(weights, np.ndarray) else (out[:0], weights)
    hashes, amounts = frozen(hashes), frozen(amounts)

    def work(part: slice) -> None:
        _scale_weights(hashes[part], p, amounts[part], constant, out[part])

    threads.split(work, out.size)
