import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits

import gpusketch as gs
from gpusketch.projection import dimension
from tests.helpers import SIGMAS, most_failures

DIGITS = load_digits().data[:12]  # Alpaydin and Kaynak's handwritten digits, from scikit-learn
ROWS = {
    "one-hot": np.eye(12, 64),
    "a few features": np.kron(np.eye(12, 16), np.ones(4)),
    "flat": np.random.default_rng(0).choice([-1.0, 1.0], (12, 64)),
    "real": DIGITS,
}


def exact_failure(k, eps):
    return stats.chi2.sf(k * (1 + eps), k) + stats.chi2.cdf(k * (1 - eps), k)


@pytest.mark.parametrize("delta", [0.9, 0.1, 1e-9])
@pytest.mark.parametrize("eps", [0.95, 0.5, 0.1, 0.001])
@pytest.mark.parametrize("n", [2, 30, 10**9])
def test_jl_dimension_against_the_chi_square_law(n, eps, delta):
    k, allowed = gs.jl_dimension(n, eps, delta), delta / math.comb(n, 2)
    assert exact_failure(k, eps) <= allowed
    if allowed < 0.01:
        assert exact_failure(math.floor(0.95 * k) - 1, eps) > allowed


def test_sizes_do_not_overflow(kind):
    k = gs.jl_dimension(1000, 1e-4)
    assert type(k) is int
    assert 10**9 < k < 10**10
    for eps in (0, 1, float("nan"), 1e-300):
        with pytest.raises(ValueError, match="eps"):
            gs.jl_dimension(1000, eps)
    with pytest.raises(ValueError, match="n_points"):
        gs.jl_dimension(0, 0.1)
    with pytest.raises(ValueError, match=r"eps=1e-18.*components"):
        kind.from_error(eps=1e-18, delta=0.1, n_points=10, n_features=10)


def test_from_error_warns_when_nothing_is_reduced(kind):
    with pytest.warns(UserWarning, match="no reduction of 100 features"):
        kind.from_error(eps=0.1, delta=0.1, n_points=10, n_features=100)


@pytest.mark.filterwarnings("ignore:.*no reduction")
@pytest.mark.parametrize(("n_points", "delta"), [(2, 0.05), (12, 0.1)])
def test_all_distances_are_kept(kind, n_points, delta):
    eps, seeds, failures = 0.3, 300, dict.fromkeys(ROWS, 0)
    sizes = kind.from_error(eps, delta, n_points=n_points, n_features=64)._parameters()
    assert sizes["n_components"] < 3 * gs.jl_dimension(n_points, eps, delta)
    for seed in range(seeds):
        projection = kind(**{**sizes, "seed": seed}, device="cpu")
        for name, rows in ROWS.items():
            before = pdist(rows[:n_points], "sqeuclidean")
            after = pdist(projection.transform(rows[:n_points]), "sqeuclidean")
            failures[name] += np.abs(after / before - 1).max() > eps
    assert max(failures.values()) <= most_failures(seeds, delta)


def test_squared_norms_are_unbiased_with_the_variance_of_the_theory(kind):
    x, k, seeds = DIGITS[0] / np.linalg.norm(DIGITS[0]), 32, 2000
    images = np.array([kind(64, k, seed=seed, device="cpu").transform(x) for seed in range(seeds)])
    errors = (images**2).sum(axis=1) - 1
    variance = 2 / k * (1 if kind is gs.GaussianProjection else 1 - (x**4).sum())
    assert abs(errors.mean()) < SIGMAS * math.sqrt(variance / seeds)
    assert abs(np.mean(errors**2) - variance) < SIGMAS * np.std(errors**2) / math.sqrt(seeds)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize(
    "x", [[1, 1], [1, 1, 1], [3, 2, 1], [1, 1, 1, 1], [2, 1, 1, 1, 1]], ids=str
)
def test_the_sparse_bound_holds_over_every_outcome(size, x):
    x, lambdas = x / np.linalg.norm(x), np.geomspace(0.01, 4, 30)
    choices = np.concatenate([np.eye(size), -np.eye(size)])
    outcomes = np.array(list(itertools.product(range(2 * size), repeat=x.size)))
    errors = ((x @ choices[outcomes]) ** 2).sum(axis=1) - 1
    bound = dimension.block_log_mgf(size, lambdas)
    for sign in (1, -1):
        assert (np.log(np.exp(sign * np.outer(lambdas, errors)).mean(axis=1)) <= bound).all()
    assert bound[0] == pytest.approx(lambdas[0] ** 2 / size, rel=0.05)  # tight, for a flat vector


def test_the_sparse_bound_covers_the_limit_of_flat_vectors():
    """There a block's squared norm is χ² divided by its size."""
    for size in (2, 10, 50):
        lambdas = np.geomspace(0.01, 0.45 * size, 50)
        exact = -size / 2 * np.log1p(-2 * lambdas / size) - lambdas
        assert (exact <= dimension.block_log_mgf(size, lambdas)).all()
