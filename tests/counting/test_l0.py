import numpy as np
import pytest

import gpusketch as gs
from gpusketch.counting import occupancy
from tests import reference
from tests.helpers import SIGMAS, most_failures

PRIME = 2**61 - 1


def test_the_cells_are_those_of_the_format(device):
    keys = [*reference.EDGE_KEYS, *range(40), "abba"]
    weights = [(-1) ** i * (2**60 - 1 - i) for i in range(len(keys))]
    sketch, expected = gs.L0Sketch(17, seed=3, device=device), np.zeros((56, 17), object)
    sketch.update(keys, weights)
    for key, weight in zip(keys, weights, strict=True):
        state = reference.splitmix(reference.stream("l0", 3, 1)[0], reference.word(key))
        level = min(64 - reference.splitmix(state, 0).bit_length(), 55)
        expected[level, state % 2**32 * 17 >> 32] += weight * ((state >> 4) + 1)
    assert sketch.table.tolist() == (expected % PRIME).tolist()


def test_the_hamming_distance(device):
    a, b = (gs.L0Sketch.from_error(0.1, device=device) for _ in "ab")
    assert a.nbytes <= 256 * 1024
    a.update(range(5000), 3)
    b.update(np.tile(np.arange(5000), 3))
    assert ((a - b).estimate(), (a - b).bounds()) == (0, (0, 0))
    b.update(77, 2**59)
    assert (a - b).estimate() == 1
    b.update(range(4000, 6000), -1)
    lower, upper = (a - b).bounds(1 - 1e-6)
    assert 1500 < lower <= 2001 <= upper < 2600


def test_totals_may_pass_64_bits():
    sketch = gs.L0Sketch(64)
    sketch.update(range(1000))
    expected = sketch.estimate()
    for _ in range(70):
        sketch += sketch
    assert sketch.estimate() == expected


@pytest.mark.parametrize("count", [2, 9, 40, 700, 20_000])
@pytest.mark.slow
def test_the_guarantee(count):
    seeds, wrong, missed, cells = 300, 0, 0, []
    for seed in range(seeds):
        sketch = gs.L0Sketch.from_error(0.2, 0.1, seed=seed, device="cpu")
        sketch.update(np.arange(count) << 32)
        lower, upper = sketch.bounds(0.9)
        wrong += abs(sketch.estimate() - count) > 0.2 * count + 1
        missed += not lower <= count <= upper
        cells.append(np.count_nonzero(sketch.table))
    assert max(wrong, missed) <= most_failures(seeds, 0.1)
    mean, variance = (f(sketch.width, count) for f in (occupancy._mean, occupancy._variance))
    assert abs(np.mean(cells) - mean) <= SIGMAS * np.sqrt(variance / seeds) + 1 / seeds
    assert count < 40 or abs(np.var(cells) / variance - 1) < SIGMAS * np.sqrt(2.3 / seeds)


@pytest.mark.parametrize(("weight", "error"), [(0.5, ValueError), (2**60, OverflowError)])
def test_bad_weights_change_nothing(device, weight, error):
    sketch = gs.L0Sketch(16, device=device)
    with pytest.raises(error, match="weight"):
        sketch.update([1, 2], [1, weight])
    assert sketch.estimate() == 0
