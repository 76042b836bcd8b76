"""The CPU sorts a small group in vector registers. `sorted` and `Counter` are the judge."""

import collections

import numpy as np
import pytest

from gpusketch.backends.devices import resolve
from gpusketch.backends.interface.groups import GroupedRows, Records

SIZES = [*range(71), 3, 0, 64, 200, *range(9, -1, -1)]


def batch(random, dtype):
    """Groups of each size. Items repeat, and include the greatest, which also pads a window."""
    groups = random.permutation(np.repeat(np.arange(len(SIZES), dtype=np.uint32), SIZES))
    top = np.iinfo(dtype).max
    choices = np.append(np.array([0, top // 2, top], dtype), random.integers(0, top, 60, dtype))
    return GroupedRows(groups, random.choice(choices, groups.size))


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
@pytest.mark.parametrize("has_totals", [False, True])
def test_groups_of_every_small_size(dtype, has_totals):
    random, most = np.random.default_rng(0), 99 if has_totals else 20
    totals = np.empty(0, np.int64) if has_totals else None
    records = Records(np.zeros(len(SIZES) + 1, np.int64), np.empty(0, dtype), totals)
    counts = [collections.Counter() for _ in SIZES]
    for rows in (batch(random, dtype), batch(random, dtype)):
        starts, items, totals = records = resolve("cpu").collect(records, [rows], 0, most)
        for group, counter in enumerate(counts):
            counter.update(rows.items[rows.groups == group].tolist())
            own, expected = slice(starts[group], starts[group + 1]), sorted(counter)[:most]
            assert items[own].tolist() == expected
            assert not has_totals or totals[own].tolist() == list(map(counter.get, expected))
