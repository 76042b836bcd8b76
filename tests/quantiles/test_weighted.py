"""KLL with weights."""

import numpy as np
import pytest

import gpusketch as gs


def test_few_values_are_exact(device):
    sketch = gs.KLL(device=device)
    sketch.update([3.0, -0.0, np.nan, 9.0, -7.0], [5, 2, None, 0, 1])
    sketch.update(4, 2)
    assert sketch.select(range(1, 11)).tolist() == [-7, 0, 0, *[3] * 5, 4, 4]
    assert (sketch.max, sketch.rank_error()) == (4, 0)


@pytest.mark.parametrize("dtype", ["f8", "i8", "m8[s]"])
def test_every_device_agrees(device, dtype):
    random = np.random.default_rng(0)
    values, weights = random.integers(-999, 999, 600).astype(dtype), random.integers(0, 99, 600)
    ours, plain = (gs.KLL(8, dtype=dtype, device=each) for each in (device, "numpy"))
    for sketch in (ours, plain):
        sketch.update(values, weights)
    assert ours.to_bytes() == plain.to_bytes()
    assert (ours.count, ours.min) == (weights.sum(), values[weights > 0].min())


@pytest.mark.parametrize("law", ["even", "heavy tail", "one giant", "powers of two"])
@pytest.mark.parametrize("pieces", [1, 60])
@pytest.mark.slow
def test_the_bound_is_that_of_the_size(law, pieces):
    """Each seed fails with probability 10^-6."""
    for seed in range(5):
        random = np.random.default_rng(seed)
        values = random.permutation(30_000)
        weights = {
            "even": random.integers(0, 1000, values.size),
            "heavy tail": random.pareto(0.7, values.size).astype(int),
            "one giant": np.append(values.size * 10**6, np.full(values.size - 1, 10**6 - 1)),
            "powers of two": 2 ** random.integers(0, 40, values.size),
        }[law]
        sketch = gs.KLL.from_error(0.02, 1e-6, all_quantiles=True, seed=seed, device="cpu")
        for batch in zip(
            *(np.array_split(each, pieces) for each in (values, weights)), strict=True
        ):
            sketch.update(*batch)
        true = np.cumsum(weights[np.argsort(values)]) / weights.sum()
        error = np.abs(sketch.rank(np.arange(values.size)) - true).max()
        assert error <= sketch.rank_error(1 - 1e-6, all_quantiles=True) <= 0.02
        assert sketch.nbytes < 8 * 4 * sketch.k


@pytest.mark.parametrize(
    ("weights", "kind", "message"),
    [
        ([1, -1], ValueError, "position 1 is negative"),
        ([1, 0.5], ValueError, "counts in integers$"),
        ([2**62, 2**62], OverflowError, "overflow"),
    ],
)
def test_bad_weights_change_nothing(weights, kind, message):
    sketch = gs.KLL()
    with pytest.raises(kind, match=message):
        sketch.update([1, 2], weights)
    assert sketch == gs.KLL()
