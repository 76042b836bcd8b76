import math

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.interface import Keys
from gpusketch.counting import register_statistics
from tests import reference
from tests.emulator import LARGE, SMALL, emulated_cuda
from tests.helpers import SIGMAS, most_failures


def fed(keys, precision=14, **options):
    sketch = gs.HyperLogLog(precision, **options)
    sketch.update(keys)
    return sketch


def test_empty_and_exact_range(device):
    assert (fed([], device=device).estimate(), fed([], device=device).bounds()) == (0, (0, 0))
    for count in (1, 2, 10):
        sketch = fed(list(range(count)) * 3, device=device)
        lower, upper = sketch.bounds()
        assert sketch.estimate() == pytest.approx(count, rel=1e-3)
        assert count - 1 <= lower <= sketch.estimate() <= upper <= count + 1


@pytest.mark.parametrize("precision", [4, 11, 18])
def test_registers_equal_the_big_integer_definition(device, precision):
    keys = [*reference.EDGE_KEYS, *range(100)]
    found = fed(keys, precision, seed=3, device=device).registers
    assert found.tolist() == reference.registers(precision, 3, keys)


def test_a_hash_of_zero_has_the_highest_rank(device):
    registers, zero = device.zeros((16,), np.uint8), device.zeros((1,), np.uint64)
    device.scatter_max(registers, np.uint64(1), np.uint64(0), Keys(zero))
    assert device.download(registers)[0] == 61


@pytest.mark.parametrize("precision", range(4, 19))
def test_launch_shapes(precision):
    keys = np.random.default_rng(precision).integers(0, 2**63, 10**5)
    for count in (0, 1, 255, 256, 257, 10**5):
        expected = fed(keys[:count], precision, device="numpy")
        for device in ("cpu", "auto", emulated_cuda(SMALL), emulated_cuda(LARGE)):
            assert fed(keys[:count], precision, device=device) == expected


@pytest.mark.parametrize("stride", [1, 2**32], ids=["sequential", "multiples"])
@pytest.mark.parametrize("precision", [4, 7, 10])
def test_no_bias_bump_and_honest_bounds(precision, stride):
    """The original estimator is 2% high where it switches formula, at 2.5 keys a register."""
    m, seeds, delta = 2**precision, 800, 0.05
    counts = np.unique((m * np.array([0.07, 0.3, 1, 2, 2.6, 3.5, 5, 30])).astype(int))
    errors, missed = np.empty((2, seeds, counts.size))
    for seed in range(seeds):
        sketch = gs.HyperLogLog(precision, seed=seed, device="cpu")
        for i, batch in enumerate(np.split(np.arange(counts[-1]) * stride, counts[:-1])):
            sketch.update(batch)
            lower, upper = sketch.bounds(1 - delta)
            errors[seed, i] = sketch.estimate() / counts[i] - 1
            missed[seed, i] = not lower <= counts[i] <= upper
    sigma = (1.106 if m == 16 else 1.05) / math.sqrt(m)  # Flajolet et al., theorem 1
    assert np.abs(errors.mean(0)).max() < SIGMAS * sigma / math.sqrt(seeds)
    assert errors.std(0).max() < sigma * (1 + SIGMAS / math.sqrt(seeds))
    assert missed.sum(0).max() <= most_failures(seeds, delta)
    assert upper - lower < 5 * sigma * sketch.estimate()


@pytest.mark.parametrize("count", [9, 19, 300, 30000])
def test_from_error(count):
    eps, delta, seeds = 0.1, 0.02, 500
    errors = np.empty(seeds)
    for seed in range(seeds):
        sketch = gs.HyperLogLog.from_error(eps, delta, seed=seed, device="cpu")
        sketch.update(np.arange(count))
        errors[seed] = sketch.estimate() - count
    assert sketch.precision == 10  # (2.33 * 1.04 / eps)^2 is 587 registers
    assert (np.abs(errors) > eps * count + 1).sum() <= most_failures(seeds, delta)


@pytest.mark.parametrize("count", [1e9, 1e15, 2.0**63])
def test_counts_too_large_to_stream(count):
    """The expected histogram under an ideal hash gives the count back."""
    m, top = 2**18, 47
    below = np.append(np.exp(-count / m / 2.0 ** np.arange(top)), 1)
    histogram = np.diff(np.round(below * m), prepend=0).astype(int).tolist()
    assert register_statistics.estimate(histogram) == pytest.approx(count, rel=1e-3)


def test_bad_arguments():
    for precision in (3, 19):
        with pytest.raises(ValueError, match="between 4 and 18"):
            gs.HyperLogLog(precision)
    with pytest.raises(TypeError, match="no weights"):
        gs.HyperLogLog().update([1], [-1])
    with pytest.raises(TypeError, match="unsupported operand"):
        gs.HyperLogLog() - gs.HyperLogLog()
