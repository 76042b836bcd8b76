"""KLL's compactors, for batches so short that Python's overhead would be most of their cost.

`quantiles/kll_stack.py` defines every step.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import HostArray, KLLState, kll_capacities

_LARGEST_K = 2**13  # every level gets room for the whole stack


@helper
def _merge(
    level: HostArray, size: int, items: HostArray, first: int, count: int, step: int
) -> None:
    """Merge `count` sorted items, `step` apart, into a level of `size` items, from the back."""
    old, new = size - 1, count - 1
    while new == 0 and old >= 0 and level[U64(old)] > items[U64(first)]:  # one item just shifts
        level[U64(old + 1)], old = level[U64(old)], old - 1
    while new >= 0 and old >= 0:
        ours, theirs = level[U64(old)], items[U64(first + step * new)]
        level[U64(old + new + 1)] = max(ours, theirs)
        old, new = old - (ours > theirs), new - (ours <= theirs)
    for i in range(new + 1):
        level[i] = items[U64(first + step * i)]


@helper
def _coin(level: int, coins: HostArray, variance: HostArray) -> int:
    """The coin for a compaction, as in `KLLStack._coin`. `coins` is its salt and its `owed`."""
    bit = U64(1) << U64(level)
    for coin in range(2):
        if coins[1 + coin] & bit:
            coins[1 + coin] ^= bit
            return coin
    coins[0] = splitmix(coins[0], level)
    coin = 1 if coins[0] & U64(1) else 0
    coins[2 - coin] |= bit
    variance[0] += float(bit) * float(bit)
    return coin


@kernel
def _add_brief(
    values: HostArray,
    bits: HostArray,
    ends: HostArray,
    seed: U64,
    capacities: HostArray,
    levels: HostArray,
    sizes: HostArray,
    height: int,
    coins: HostArray,
    variance: HostArray,
) -> int:
    """Add each batch and compact. `capacities` runs from the top down. Returns the new height."""
    held = allowed = start = 0
    for level in range(height):
        held, allowed = held + sizes[level], allowed + capacities[level]
    for end in ends:
        digest = U64(0)
        for i in range(U64(start), U64(end)):
            digest += splitmix(seed, bits[i])
        coins[0] += digest
        _merge(levels[0], sizes[0], values, start, end - start, 1)
        sizes[0] += end - start
        held, start = held + end - start, end
        is_full = held >= allowed + capacities[0]
        while is_full and held > allowed:
            level = 0
            while sizes[level] < capacities[height - 1 - level]:
                level += 1
            pairs, coin = sizes[level] // 2, _coin(level, coins, variance)
            if level + 1 == height:
                allowed, height = allowed + capacities[height], height + 1
            _merge(levels[level + 1], sizes[level + 1], levels[level], coin, pairs, 2)
            levels[level, 0] = levels[level, sizes[level] - 1]
            sizes[level] -= 2 * pairs
            sizes[level + 1] += pairs
            held -= pairs
    return height


def add_small_batches(stack: KLLState, values: HostArray, ends: HostArray) -> KLLState | None:
    if stack.k > _LARGEST_K:
        return None
    old = stack.levels or [values[:0]]
    sizes = np.zeros(len(old) + values.size.bit_length() + 1, np.int64)
    sizes[: len(old)] = list(map(len, old))
    capacities = np.array(kll_capacities(stack.k, sizes.size)[::-1])
    width = max(sizes.sum(), capacities.sum() + stack.k) + np.diff(ends, prepend=0).max()
    levels = np.empty((sizes.size, width), values.dtype)
    for row, items in zip(levels, old, strict=False):
        row[: items.size] = items
    coins, variance = np.array([stack.salt, *stack.owed], np.uint64), np.array([stack.variance])
    batches = frozen(values), frozen(values.view(U64)), frozen(ends), U64(stack.seed), capacities
    height = _add_brief(*batches, levels, sizes, len(old), coins, variance)
    new = [row[:size].copy() for row, size in zip(levels, sizes[:height].tolist(), strict=False)]
    salt, *owed = coins.tolist()
    return stack._replace(levels=new, salt=salt, owed=owed, variance=variance.item())
