import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from tests.helpers import FALSE_ALARM, SIGMAS, most_failures


@pytest.mark.parametrize("k", [1, 7, 10**15])
def test_a_precision_is_the_largest_of_k_reciprocals(device, k):
    precisions = gs.PrecisionSampling(k, 4, device=device).precisions(range(20_000))
    assert precisions.min() >= 1
    assert stats.kstest(1 / precisions, lambda u: -np.expm1(k * np.log1p(-u))).pvalue > FALSE_ALARM


def test_reconstruction_is_the_papers_formula(short_chunks):
    lemma = gs.PrecisionSampling(50, 8, device=short_chunks)
    a, w = np.random.default_rng(0).random(250) ** 4, lemma.precisions(range(250))
    terms = np.where(a * w >= 8, 1 / 50 + 49 / 50 * (a * w / 8 - 1) / (w - 1), 0)
    assert 0 < np.count_nonzero(terms) < 250
    assert lemma.reconstruct(a, w) == pytest.approx(8 * terms.sum())
    assert lemma.reconstruct(a[terms > 0].tolist(), w[terms > 0]) == pytest.approx(8 * terms.sum())
    assert lemma.reconstruct([], []) == 0


def test_exact_estimates_give_an_unbiased_sum():
    a, seeds = np.linspace(0, 1, 40) ** 3, 2000
    lemmas = (gs.PrecisionSampling(5, 10, seed=seed, device="numpy") for seed in range(seeds))
    sums = [lemma.reconstruct(a, lemma.precisions(range(40))) for lemma in lemmas]
    assert abs(np.mean(sums) - a.sum()) < SIGMAS * np.sqrt(10 / 5 * a.sum() / seeds)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("a", [np.full(3000, 0.002), np.ones(20), np.zeros(3000)], ids=len)
def test_the_worst_estimates_that_the_precisions_allow(side, a):
    failures = 0
    for seed in range(200):
        lemma = gs.PrecisionSampling.from_error(0.25, 0.1, rho=0.75, seed=seed, device="numpy")
        w = lemma.precisions(range(a.size))
        failures += abs(lemma.reconstruct(a + side / w, w) - a.sum()) > 0.25 * a.sum() + 0.75
    assert failures <= most_failures(200, 0.1)


def test_on_the_device(gpu):
    lemma = gs.PrecisionSampling(100, 4, device=gpu)
    w = lemma.precisions(gpu.upload(np.arange(500)))
    found = lemma.reconstruct(gpu.upload(np.full(500, 0.5, "f4")), w)
    assert found == pytest.approx(lemma.to("numpy").reconstruct(np.full(500, 0.5), w.get()))
    assert np.isnan(lemma.precisions(None))


def test_refusals(device):
    lemma = gs.PrecisionSampling(100, 4, device=device)
    for arguments, message in [
        (([1, 2], [1]), "shape"),
        (([1, np.nan], [1, 1]), "estimate at position 1 is nan"),
        (([1, None], [1, 1]), "estimate at position 1 is None"),
        (([1, 1], [-1, 1]), "precision at position 0 is -1"),
    ]:
        with pytest.raises(ValueError, match=message):
            lemma.reconstruct(*arguments)
    with pytest.raises(ValueError, match="threshold must be"):
        gs.PrecisionSampling(10, 1)
    with pytest.raises(ValueError, match="above the limit"):
        gs.PrecisionSampling.from_error(1e-18)
