import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from tests.helpers import FALSE_ALARM, most_failures

X = np.array([20, -9, 0, 7, 7, -3, 0, 5, 12, -2] + [2, -2, 0] * 100)


def draws(p, n_samples, seed):
    sampler = gs.LpSampler.from_error(
        0.05, p=p, universe=X.size, n_samples=n_samples, seed=seed, device="cpu"
    )
    sampler.update(range(X.size), X + 10**6)
    sampler.update(range(X.size), -(10**6))
    return sampler.sample()


def assert_drawn_from(keys, shares):
    counts = np.bincount(keys, minlength=shares.size)
    assert not counts[shares == 0].any()
    assert stats.chisquare(counts[shares > 0], shares[shares > 0] * keys.size).pvalue > FALSE_ALARM


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize(("n_samples", "seeds"), [(25, 200), (20_000, 1)])
def test_draws_follow_the_powers(p, n_samples, seeds):
    keys = np.concatenate([draws(p, n_samples, seed) for seed in range(seeds)])
    assert n_samples * seeds - keys.size <= most_failures(n_samples * seeds, 0.01)
    assert_drawn_from(keys, np.abs(X) ** p / (np.abs(X) ** p).sum())


def test_draws_of_one_sketch_are_independent():
    classes = np.minimum(np.arange(X.size), 2)
    shares = np.bincount(classes, X**2) / (X**2).sum()
    pairs = [
        classes[keys] @ [3, 1] for seed in range(1200) if (keys := draws(2, 2, seed)).size == 2
    ]
    assert_drawn_from(np.array(pairs), np.outer(shares, shares).ravel())


def test_every_device_draws_the_same(device):
    ours, plain = (gs.LpSampler(1, X.size, 30, device=each) for each in (device, "numpy"))
    assert ours.sample().shape == (0,)
    for sampler in (ours, plain):
        sampler.update(range(X.size), X)
    assert ours.sample().tolist() == plain.sample().tolist() == ours.sample().tolist()
    assert (ours.sample().size, ours.sample().dtype) == (30, np.int64)
    assert (ours - plain).sample().size == 0


@pytest.mark.parametrize("scale", [1e-9, 1, 1e15])
@pytest.mark.parametrize("survivors", [0, 3])
def test_rounding_does_not_bring_back_a_deleted_key(scale, survivors):
    weights = np.random.default_rng(0).normal(size=3000) * scale
    for seed in range(20):
        sampler = gs.LpSampler(1, 3000, 20, seed=seed, device="cpu")
        sampler.update(range(3000), weights)
        sampler.update(range(survivors, 3000), -weights[survivors:])
        keys = sampler.sample()
        assert sampler.table.any()
        assert keys.size == (20 if survivors else 0)
        assert (keys < survivors).all()


def test_keys_of_any_size():
    sampler = gs.LpSampler(1, 2**64, 50, device="cpu")
    sampler.update([0, 2**64 - 1, 2**63, 77], [1, -1, 1, 10**18])
    sampler.update(77, -(10**18))
    assert set(sampler.sample().tolist()) == {0, 2**63, 2**64 - 1}
