"""The most frequent keys of a batch, exactly, without counting most of the rare ones.

The caller or a sample picks a hot key for each slot of a small table, and one pass counts those
exactly. The other keys are set aside, and counted in cells by their hash, so a cell's count bounds
the total of each key in it. Only the keys of cells with high counts are then combined.
"""

from __future__ import annotations

import math

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.combining import combine, scratch
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    read_alone,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel, presence
from gpusketch.backends.cpu.packs import LANES, load, top_bits
from gpusketch.backends.interface import GAMMA, HostArray, Keys

_SAMPLE = 2**14
_FEWEST_KEYS = 2**17
_HOT_BITS, _CELL_BITS = 12, 16
_CELLS = 2**_CELL_BITS
_BLOCK = 512


@helper
def _top_bits(key: U64, bits: int) -> U64:
    return (key * U64(GAMMA)) >> U64(64 - bits)


@kernel
def _count_hot(
    keys: HostArray,
    present: HostArray,
    hot: HostArray,
    counts: HostArray,
    others: HostArray,
) -> int:
    """Count the keys. `counts` has the cells, the hot keys' slots, and one for missing keys.

    Returns how many keys it set aside in `others`. Each step is a loop of its own, so that most
    of them can use vectors.
    """
    use_widest_vectors()
    slots, found = local_array(_BLOCK, np.uint32), local_array(_BLOCK, np.uint64)
    is_other, aside = local_array(_BLOCK, np.uint8), 0
    for start in range(0, keys.size, _BLOCK):
        block, wanted = keys[start : start + _BLOCK], present[start : start + _BLOCK]
        for i in range(block.size):
            slots[i] = _top_bits(block[i], _CELL_BITS)
        for i in range(block.size):
            found[i] = read_alone(hot, slots[i] >> _CELL_BITS - _HOT_BITS)
        for i in range(block.size):
            is_hot = found[i] == block[i]
            is_other[i] = 0 if is_hot else 255
            slots[i] = _CELLS + (slots[i] >> _CELL_BITS - _HOT_BITS) if is_hot else slots[i]
        for i in range(wanted.size):
            is_other[i] *= wanted[i]
            slots[i] = slots[i] if wanted[i] else counts.size - 1
        for line in range(0, block.size, 8):
            prefetch(block, _BLOCK + line)
            for i in range(U64(line), U64(min(line + 8, block.size))):
                counts[slots[i]] += 1
        aside = _append_flagged(block, is_other, others, aside)
    return aside


@helper
def _append_flagged(block: HostArray, flags: HostArray, out: HostArray, size: int) -> int:
    """Append the keys whose flags have their top bit set. Returns the new size."""
    flags[block.size :] = 0
    for group in range(0, block.size, 4 * LANES):
        marked = U64(0)
        for i in range(0, 4 * LANES, LANES):
            marked |= top_bits(load(flags, group + i)) << U64(i)
        while marked:
            out[U64(size)] = block[U64(group) + trailing_zeros(marked)]
            marked, size = marked & marked - U64(1), size + 1
    return size


@kernel
def _keep_marked(keys: HostArray, marked: HostArray) -> int:
    """Keep, in place, the keys whose cells are marked with 255. Returns how many there are."""
    flags, kept = local_array(_BLOCK, np.uint8), 0
    for start in range(0, keys.size, _BLOCK):
        block = keys[start : start + _BLOCK]
        for i in range(block.size):
            flags[i] = read_alone(marked, _top_bits(block[i], _CELL_BITS))
        kept = _append_flagged(block, flags, keys, kept)
    return kept


def _sampled(values: HostArray) -> HostArray | None:
    """The distinct keys of a sample, the commonest last, or None if few of them repeat."""
    sample, totals = combine(Keys(values[:: values.size // _SAMPLE | 1].copy()), 1)
    if sample.size > 0.8 * totals.sum():
        return None
    return sample[np.argsort(np.minimum(totals, 255).astype(np.uint8), kind="stable")]


def _hot_keys(likely: HostArray) -> HostArray:
    """For each slot, the last of the likely keys that falls in it."""
    hot = np.full(2**_HOT_BITS, likely[-1])  # in any slot but its own, a key matches nothing
    hot[likely * GAMMA >> 64 - _HOT_BITS] = likely
    return hot


def _threshold(counts: HostArray, cells: HostArray, count: int) -> int:
    """A total that `count` keys probably reach, or 0 if too many cells would reach it by chance."""
    noise = cells.sum(dtype=np.uint32) / cells.size
    margin = noise + 3 * math.sqrt(noise)
    bounds = np.concatenate([counts, cells.compress(cells > int(2 * margin))])
    if bounds.size < count:
        return 0
    return max(0, int(np.sort(bounds)[-count] - margin))


def combine_heaviest(
    keys: Keys, count: int, likely: HostArray | None = None
) -> tuple[HostArray, HostArray]:
    values, present = frozen(keys.values), presence(keys.present)
    if (
        values.size < _FEWEST_KEYS
        or (likely := _sampled(values) if likely is None else likely) is None
    ):
        return combine(keys, 1)
    hot = _hot_keys(likely)
    room, _ = scratch(values.size, values.dtype)

    def count_part(part: slice) -> tuple[HostArray, HostArray]:
        counts = np.zeros(_CELLS + hot.size + 1, np.uint32)
        return counts, room[part][
            : _count_hot(values[part], present[part], hot, counts, room[part])
        ]

    counted, others = zip(*threads.split(count_part, values.size), strict=True)
    cells, counts, _ = np.split(sum(counted[1:], counted[0]), [_CELLS, -1])
    if threshold := _threshold(counts, cells, count):
        marked = (cells >= threshold) * np.uint8(255)
        kept = threads.split(
            lambda at: _keep_marked(others[at.start], marked), len(others), len(others)
        )
        others = tuple(some[:size] for some, size in zip(others, kept, strict=True))
    found, totals = hot[counts > 0], counts[counts > 0].astype(np.int64)
    if (rest := np.concatenate(others)).size:
        found, totals = map(
            np.concatenate, zip((found, totals), combine(Keys(rest), 1), strict=True)
        )
    # Every key that was left out is below the threshold.
    is_proven = not threshold or np.count_nonzero(totals >= threshold) >= count
    return (found, totals) if is_proven else combine(keys, 1)
