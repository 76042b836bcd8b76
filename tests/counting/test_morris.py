import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.core.pipeline import combining
from gpusketch.counting import morris
from tests.helpers import FALSE_ALARM, SIGMAS, most_failures

N = 20_000


def counters(*counts, **options):
    """N counters that each take the same additions."""
    sketch = gs.Morris(N, **{"device": "cpu", **options})
    for count in counts:
        sketch.update(range(N), count)
    return sketch


def assert_unbiased(sketch, n):
    """With no more than Morris's variance. Up to base 2, the kurtosis is below 21."""
    errors, variance = sketch.estimate() / n - 1, (sketch.base - 1) / 2
    assert abs(errors.mean()) < SIGMAS * np.sqrt(variance / N)
    assert (errors**2).mean() < variance * (1 + SIGMAS * np.sqrt(20 / N))


def test_single_steps_are_morriss_chain():
    law = np.eye(13)[0]
    for _ in range(12):
        moving = law * 2.0 ** -np.arange(13)
        law = law - moving + np.roll(moving, 1)
    states = np.log2(counters(*[1] * 12, base=2).estimate() + 1).astype(int)
    observed = np.bincount(np.clip(states, 2, 6))[2:]
    assert stats.chisquare(observed, N * np.add.reduceat(law, [0, 3, 4, 5, 6])).pvalue > FALSE_ALARM


@pytest.mark.parametrize("options", [{"base": 2}, {}, {"dtype": "uint16"}])
@pytest.mark.parametrize("counts", [[10**9], [2**62, 2**62], [7, 1000, 1, 1, 300], [50] * 40])
def test_any_additions_are_unbiased(options, counts):
    assert_unbiased(counters(*counts, **options), sum(counts))


@pytest.mark.parametrize("base", [1.0006, 1.02, 1.2, 2, 9])
def test_the_moments_bound_those_of_the_exact_chain(base):
    counts, law, found = (base ** np.arange(300.0) - 1) / (base - 1), np.eye(300)[0], []
    counts = np.minimum(counts, 1e70)
    for n in range(1, 299):
        moving = law * base ** -np.arange(300.0)
        law = law - moving + np.roll(moving, 1)
        found.append([law @ (counts / n - 1) ** power for power in (2, 4)])
    assert (np.max(found, axis=0) <= morris._moments(base)).all()
    assert (np.max(found, axis=0) > np.divide(morris._moments(base), 3)).all()


def test_shards_that_share_a_seed():
    shards = [counters(1000 + i, base=1.5) for i in range(16)]
    correlations = np.corrcoef([shard.estimate() for shard in shards])
    assert np.abs(correlations - np.eye(16)).max() < (SIGMAS + 1) / np.sqrt(N)  # 120 pairs
    assert_unbiased(sum(shards), sum(range(1000, 1016)))
    assert_unbiased(sum([shards[0]] * 16), 16_000)


@pytest.mark.parametrize(("delta", "base"), [(0.1, None), (0.1, 2), (0.001, 2)])
def test_from_error(delta, base):
    sketch = gs.Morris.from_error(0.5, delta, n_counters=2000, base=base, device="cpu")
    assert (sketch.depth > 1, sketch.width > 1) == (delta < 0.1, base == 2)
    for _ in range(30):
        sketch.update(range(2000), 10)
    assert (np.abs(sketch.estimate() - 300) > 150).sum() <= most_failures(2000, delta)
    lower, upper = sketch.bounds(1 - delta)
    assert ((lower > 300) | (upper < 300)).sum() <= most_failures(2000, delta)
    assert (upper <= 3.001 * lower).all()


@pytest.mark.parametrize("depth", [1, 3])
def test_estimates_at_some_indices(short_chunks, depth):
    sketch = gs.Morris(300, base=1, width=2, depth=depth, device=short_chunks)
    sketch.update(np.ma.array([*range(300), 7, 999], mask=[0] * 301 + [1]), [*range(300), 5, -1])
    assert sketch.estimate().tolist() == [i + 5 * (i == 7) for i in range(300)]
    assert (sketch.estimate(7), sketch.estimate([None, 3]).tolist()) == (12, [0, 3])
    assert short_chunks.download(
        sketch.estimate(short_chunks.upload(np.array([[4], [2]])))
    ).tolist() == [[4], [2]]


def test_sizes_and_ranges():
    assert (gs.Morris(10).nbytes, gs.Morris(10, base=1.01).nbytes) == (10, 20)
    assert min(gs.Morris(dtype=dtype).max_count for dtype in ("u1", "u2")) > 2**64
    assert gs.Morris(base=2).max_count == pytest.approx(2**255)
    for options, message in [
        ({"base": 0.5}, "base must be"),
        ({"dtype": int}, "np.uint8 or np.uint16"),
    ]:
        with pytest.raises(ValueError, match=message):
            gs.Morris(**options)


def test_long_batches_are_the_same_everywhere_and_fail_whole(short_chunks, monkeypatch):
    for module in (combining, morris):
        monkeypatch.setattr(module, "WINDOW", 200)
    ours, plain = (gs.Morris(50, base=1.02, dtype="u1", device=d) for d in (short_chunks, "numpy"))
    for sketch in (ours, plain):
        sketch.update(np.arange(900) % 50, 200)
    for batch, error, message in [
        ((np.zeros(900, int), 7), OverflowError, "max_count"),
        (([1, 2], [1, 10**6]), OverflowError, "max_count"),
        (([1] * 4, 2**62), OverflowError, "max_count"),
        (([*range(50)] * 9 + [50],), ValueError, "position 450 is 50, out of range"),
        (([1, 2], [1, -1]), ValueError, "negative"),
        (([1], 0.5), ValueError, "counts in integers$"),
    ]:
        with pytest.raises(error, match=message):
            ours.update(*batch)
    with pytest.raises(OverflowError, match="max_count"):
        ours.merge(plain + plain)
    assert ours == plain
