"""Morris counters, as the NumPy backend defines them."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import HostArray, Increments, Word

_NO_INDICES, _NO_TOTALS = frozen(np.empty(0, np.uint64)), frozen(np.empty(0, np.float64))


@helper
def _state_below(scale: HostArray, state: int, target: float) -> int:
    """The last state, short of the top one, whose count is at most `target`.

    Most steps are short, so this gallops up from the present state, and then bisects.
    """
    last, step = scale.size - 2, 1
    state = min(state, last)
    while state + step <= last and scale[state + step] <= target:
        state, step = state + step, 2 * step
    while step > 1:
        step //= 2
        if state + step <= last and scale[state + step] <= target:
            state += step
    return state


@kernel
def _advance(
    counters: HostArray,
    scale: HostArray,
    salt: U64,
    indices: HostArray,
    totals: HostArray,
    others: HostArray,
    first: int,
    stop: int,
    commit: bool,
) -> bool:
    for i in range(first, stop):
        row = indices[i] if indices.size else U64(i)
        stream = splitmix(salt, row)
        for copy in range(counters.shape[1]):
            before = scale[counters[row, copy]]
            amount = totals[i] if totals.size else scale[others[i, copy]]
            if before + amount > scale[-1]:
                return False
            if commit:
                below = _state_below(scale, np.int64(counters[row, copy]), before + amount)
                uniform = (splitmix(stream, copy) >> U64(11)) * 2.0**-53
                gap, excess = scale[below + 1] - scale[below], before - scale[below] + amount
                counters[row, copy] = below + (uniform * gap < excess)
    return True


def advance(
    counters: HostArray, scale: HostArray, salt: Word, increments: Increments, *, commit: bool
) -> bool:
    absent = _NO_INDICES, _NO_TOTALS, counters[:0]
    arrays = [frozen(b if a is None else a) for a, b in zip(increments, absent, strict=True)]
    count, scale = arrays[0].size or len(counters), frozen(scale)

    def work(part: slice) -> bool:
        return _advance(counters, scale, salt, *arrays, part.start, part.stop, commit)

    return all(threads.split(work, count))
