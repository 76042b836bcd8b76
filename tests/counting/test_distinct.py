"""KMV, GeometricSampling and FlajoletMartin."""

import functools

import numpy as np
import pytest

import gpusketch as gs
from bench.vectors import unmixed
from tests import reference
from tests.helpers import SIGMAS, most_failures

KEYS = [*reference.EDGE_KEYS, *(f"key {i}" for i in range(300))]


def sketch_of(kind, keys, *arguments, **options):
    sketch = kind(*arguments, **options)
    sketch.update(keys)
    return sketch


def test_estimates_follow_their_definitions(short_chunks):
    hashes = sorted(reference.linear(3, key) for key in KEYS)
    made = functools.partial(sketch_of, keys=KEYS * 2, seed=3, device=short_chunks)
    assert made(gs.KMV, k=20).estimate() == 19 * 2**61 / hashes[19]

    levels = [61 - hashed.bit_length() for hashed in hashes]
    level = next(r for r in range(62) if sum(each >= r for each in levels) <= 20)
    sampled = made(gs.GeometricSampling, k=20)
    assert (sampled.level, sampled.estimate()) == (
        level,
        sum(each >= level for each in levels) * 2**level,
    )

    means = np.reshape(reference.minima(12, 3, KEYS), (3, 4)).mean(axis=1)
    assert made(gs.FlajoletMartin, width=4, depth=3).estimate() == pytest.approx(
        np.median(1 / means - 1)
    )


@pytest.mark.parametrize(("kind", "most"), [(gs.KMV, 63), (gs.GeometricSampling, 64)])
def test_small_counts_are_exact(device, kind, most):
    for count in (0, 1, most):
        sketch = sketch_of(
            kind, np.arange(500) % max(count, 1) * count if count else [], 64, device=device
        )
        assert (sketch.estimate(), sketch.bounds()) == (count, (count, count))
    sketch.update(-1)
    lower, upper = sketch.bounds()
    assert lower <= most + 1 < upper


def test_an_empty_flajolet_martin():
    assert (gs.FlajoletMartin(5).estimate(), gs.FlajoletMartin(5).bounds()) == (0, (0, 0))


@pytest.mark.parametrize("kind", [gs.KMV, gs.GeometricSampling])
def test_many_new_keys_after_a_long_dull_stretch(device, kind):
    dull = np.append(np.arange(150_000 if device.on_host else 9000) % 5, np.arange(9000) << 32)
    assert sketch_of(kind, dull, 8, device=device) == sketch_of(
        kind, np.unique(dull), 8, device="numpy"
    )


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.KMV, 8),
        functools.partial(gs.KMV.from_error, 0.25, 0.1),
        functools.partial(gs.GeometricSampling.from_error, 0.25, 0.1),
        functools.partial(gs.FlajoletMartin),
        functools.partial(gs.FlajoletMartin.from_error, 0.25, 0.1),
        functools.partial(gs.FlajoletMartin.from_error, 0.25, 0.1, depth=3),
    ],
    ids=["KMV-8", "KMV", "GeometricSampling", "FM", "FM+", "FM++"],
)
def test_errors_and_bounds(make):
    counts, seeds = [1, 3, 40, 300, 420, 3000], 250
    errors, missed = np.empty((2, seeds, len(counts)))
    for seed in range(seeds):
        sketch = make(seed=seed, device="cpu")
        for i, batch in enumerate(np.split(np.arange(counts[-1]) << 32, counts[:-1])):
            sketch.update(batch)
            lower, upper = sketch.bounds(0.9)
            errors[seed, i] = sketch.estimate() / counts[i] - 1
            missed[seed, i] = not lower <= counts[i] <= upper
    assert missed.sum(axis=0).max() <= most_failures(seeds, 0.1)
    assert missed.any()  # or the bounds say nothing
    if make.args == (0.25, 0.1):
        assert (np.abs(errors) > 0.25).sum(axis=0).max() <= most_failures(seeds, 0.1)


def test_kmv_is_unbiased():
    estimates = [
        sketch_of(gs.KMV, range(200), 6, seed=s, device="numpy").estimate() for s in range(2000)
    ]
    assert abs(np.mean(estimates) / 200 - 1) < SIGMAS / np.sqrt(4 * 2000)  # k / U is 20% high


def test_set_operations(device):
    a, b = (
        sketch_of(gs.KMV, keys, 2048, device=device)
        for keys in (range(30_000), range(20_000, 40_000))
    )
    sampled = 2047 / 30_000  # the lower of the two rates
    for found, true in (
        (a.intersection(b), 10_000),
        (a.difference(b), 20_000),
        (b.difference(a), 10_000),
    ):
        assert found == pytest.approx(true, rel=SIGMAS / np.sqrt(true * sampled))
    assert a.jaccard(b) == pytest.approx(
        0.25, abs=SIGMAS * np.sqrt(0.25 * 0.75 / (40_000 * sampled))
    )
    assert a.intersection(b) + a.difference(b) == pytest.approx(a.estimate(), rel=SIGMAS / 45)
    empty = gs.KMV(2048)
    assert (a.jaccard(a), a.jaccard(empty), empty.jaccard(empty), a.difference(a)) == (1, 0, 1, 0)
    with pytest.raises(ValueError, match="differ in seed"):
        a.jaccard(gs.KMV(2048, seed=1))


@pytest.mark.parametrize("kind", [gs.KMV, gs.GeometricSampling, gs.FlajoletMartin])
def test_refusals(kind):
    with pytest.raises(TypeError, match="no weights"):
        kind(8).update([1], [1])
    with pytest.raises(ValueError, match="at least"):
        kind(0)
    with pytest.raises(ValueError, match="bytes"):
        kind(2**60)


@pytest.mark.parametrize("kind", [gs.KMV, gs.GeometricSampling])
def test_what_the_pairwise_hash_proves(kind):
    """The mixed words of these keys form a line, which a linear hash keeps."""
    keys, wrong, missed = unmixed(np.arange(30_000, dtype="u8")), 0, 0
    assert reference.mix(keys[12_345].item()) == 12_345
    for seed in range(300):
        sketch = kind.from_error(0.5, 0.005, proven=True, seed=seed, device="cpu")
        sketch.update(keys)
        lower, upper = sketch.bounds(0.995, proven=True)
        wrong += abs(sketch.estimate() / 30_000 - 1) > 0.5
        missed += not lower <= 30_000 <= upper < 3.01 * lower
    assert max(wrong, missed) <= most_failures(300, 0.005)
    assert sketch.k == {gs.KMV: 1601, gs.GeometricSampling: 4800}[kind]
    assert sketch.bounds(1 - 1e-9, proven=True)[1] == np.inf
    with pytest.warns(UserWarning, match="assumes an ideal hash.*proven=True") as caught:
        kind.from_error(0.1, 1e-6)
    assert caught[0].filename == __file__
