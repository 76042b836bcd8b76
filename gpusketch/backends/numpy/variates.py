"""Stable and exponential variates. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.interface import GAMMA, MAX_STABLE_UNIT, PRIME, HostArray, Variates
from gpusketch.backends.numpy.elementary import F32, LOG2_E, log, quarter_sine, times_power_of_two
from gpusketch.backends.numpy.hashing import multiply_add, nisan_walk, polynomial, to_field
from gpusketch.backends.numpy.random_matrix import splitmix

_STEP = 2**15  # variates made at a time, so that the temporaries stay in cache
_BLOCK = 256


def _uniform(words: HostArray) -> HostArray:
    """Uniform floats from -1 to 1, never zero. They are finest near zero, which gives the tails."""
    return (words | 1).view(np.int64).astype(F32) * F32(2.0**-63)


def _second_word(words: HostArray) -> HostArray:
    """A second word for each. The pairs form a golden-ratio lattice, which fills the square."""
    return (words | 1) * GAMMA


def _exponential(uniform: HostArray) -> HostArray:
    u = np.abs(uniform)
    return -log(np.maximum(F32(1) - u, F32(2.0**-25)), -u)


def stable(words: HostArray, p: float) -> HostArray:
    """Chambers, Mallows and Stuck's formula, with the angle measured from the pole."""
    s = _uniform(words)
    u = np.abs(s)
    pole = quarter_sine(s)
    if p == 1:
        return (quarter_sine(F32(1) - u) / pole).astype(np.float64)
    sine = quarter_sine(np.minimum(F32(p) * (F32(1) - u), F32(2 - p) + F32(p) * u))
    cosine = quarter_sine(F32(1 - abs(1 - p)) + F32(abs(1 - p)) * u)
    ratio = cosine / (_exponential(_uniform(_second_word(words))) * np.abs(pole))
    return times_power_of_two(sine / pole, log(ratio, ratio - F32(1)) * F32((1 - p) / p * LOG2_E))


def max_stable(words: HostArray, p: float, unit: int) -> HostArray:
    """A signed integer near ``unit / E**(1 / p)``, and at least 1 in magnitude."""
    s = _uniform(words)
    e = _exponential(s)
    scale = times_power_of_two(np.full_like(s, unit), log(e, e - F32(1)) * F32(-LOG2_E / p))
    return np.copysign(np.maximum(np.trunc(scale + 0.5), 1), s)


def _key_states(variates: Variates, keys: HostArray) -> tuple[HostArray, HostArray]:
    """The two words of state for each key, from which `_random_words` serves every copy."""
    if variates.generator == "nisan":  # the bits of a key compose its hashes into one, a * x + b
        assert variates.levels is not None
        b, sum_ = (nisan_walk(variates.levels, keys, np.full_like(keys, x)) for x in (0, 1))
        return (sum_ + PRIME - b) % PRIME, b
    if variates.generator == "kwise":
        return to_field(keys, variates.word), keys
    return splitmix(variates.word, keys), keys


def _random_words(variates: Variates, a: HostArray, b: HostArray, copies: range) -> HostArray:
    if variates.copy_words is None:
        return splitmix(a, np.arange(copies.start, copies.stop, dtype=np.uint64))
    parameters = variates.copy_words[:, copies.start : copies.stop]
    if variates.generator == "nisan":
        return multiply_add(a, parameters[0], b) << 3
    return polynomial(parameters, np.repeat(a, len(copies), axis=1)) << 3


def _add_by_halves(sums: HostArray, terms: HostArray) -> None:
    """Add the rows of `terms` to `sums` in the compiled kernel's order, to round as it does.

    Each block of rows is summed pairwise, half onto half, and then the blocks are added in turn.
    """
    block = min(_BLOCK, 1 << (len(terms) - 1).bit_length())
    if spare := -len(terms) % block:
        terms = np.concatenate([terms, np.zeros((spare, sums.size))])
    terms = terms.reshape(-1, block, sums.size)
    while block := block // 2:
        terms = terms[:, :block] + terms[:, block:]
    for total in terms[:, 0]:
        sums += total


@np.errstate(over="ignore", invalid="ignore")  # the caller looks for infinite counters
def add_variates(
    table: HostArray,
    variates: Variates,
    keys: HostArray,
    weights: HostArray,
    cells: HostArray | None,
) -> None:
    _, count, slots = table.shape
    is_dot = cells is None and slots == 1 and variates.law != "identity"
    if not is_dot:
        live = weights != 0
        keys, weights, cells = keys[live], weights[live], None if cells is None else cells[live]
    if variates.law == "identity":
        places = keys if cells is None else cells * slots + keys
        np.add.at(table.reshape(-1), places.view(np.int64), weights)
        return
    if not keys.size:
        return
    a, b = (state[:, None] for state in _key_states(variates, keys))
    at_once = _STEP // min(keys.size, _BLOCK)
    for first in range(0, count, at_once):
        copies = range(first, min(first + at_once, count))
        for start in range(0, keys.size, step := max(1, _STEP // len(copies) // _BLOCK) * _BLOCK):
            part = slice(start, start + step)
            words, amounts = _random_words(variates, a[part], b[part], copies), weights[part, None]
            if variates.law == "stable":
                terms, places = amounts * stable(words, variates.p), np.zeros_like(words)
            else:
                terms = amounts * max_stable(words, variates.p, MAX_STABLE_UNIT)
                places = ((_second_word(words) >> 32) * slots) >> 32
            if is_dot:
                _add_by_halves(table[0, first : copies.stop, 0], terms)
            else:
                owners = 0 if cells is None else cells[part, None]
                index: Any = owners, np.arange(first, copies.stop), places
                np.add.at(table, index, terms)
