import pytest
from scipy import stats

from gpusketch.core import tails


@pytest.mark.parametrize("n", [1, 7, 5000, 10**7, 10**15])
@pytest.mark.parametrize("k", [1, 5, 4096])
@pytest.mark.parametrize("ratio", [0.5, 0.99, 1.3])
def test_binomial_tails(n, k, ratio):
    p = min(ratio * k / n, 0.9)
    assert tails.at_least(n, k, p) == pytest.approx(
        stats.binom.sf(k - 1, n, p), rel=1e-6, abs=1e-300
    )
    assert tails.fewer(n, k, p) == pytest.approx(stats.binom.cdf(k - 1, n, p), rel=1e-6, abs=1e-300)


@pytest.mark.parametrize("shape", [1, 30, 10**5])
@pytest.mark.parametrize("ratio", [0.9, 1, 1.05])
def test_gamma_tails(shape, ratio):
    law, x = stats.gamma(shape), shape * ratio
    assert tails.gamma_below(shape, x) == pytest.approx(law.cdf(x), rel=1e-6, abs=0)
    assert tails.gamma_above(shape, x) == pytest.approx(law.sf(x), rel=1e-6, abs=0)
