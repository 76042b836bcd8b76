"""How many components, and nonzeros, a guarantee needs. See docs/projections.md for the bounds."""

from __future__ import annotations

import functools
import math

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core import checks, tails

_ORDERS = 120
"""Moments of the sparse projection's error that are summed."""
_EXTRA_COMPONENTS = 1.25
"""How much longer than the shortest an output may be, in exchange for fewer nonzeros."""


def _budget(n_points: int, eps: float, delta: float) -> tuple[float, float]:
    """eps, and the logarithm of the failure probability that each pair of points may have."""
    n = checks.integer("n_points", n_points, 1)
    eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
    if eps < 1e-100:
        raise ValueError(f"eps={eps} needs more than 10^200 components")
    return eps, math.log(delta) - math.log(max(1, n * (n - 1) // 2))


def _gap(x: float) -> float:
    """x - ln(1 + x), without cancellation."""
    return x - math.log1p(x) if abs(x) > 1e-4 else x * x * (1 / 2 - x / 3 + x * x / 4)


def _log_chi_square_tails(k: int, eps: float) -> float:
    """The logarithm of a tight upper bound on P(|χ²ₖ / k - 1| > eps).

    Each tail's series is bounded by a geometric one, and the gamma function by Stirling's formula.
    """
    a = k / 2
    above = -a * _gap(eps) - math.log(a * eps + min(a, 1))
    below = -a * _gap(-eps) - math.log(a * eps + 1) + math.log1p(1 / a)
    return math.log(a / (2 * math.pi)) / 2 + float(np.logaddexp(above, below))


def jl_dimension(n_points: int, eps: float, delta: float = 0.01) -> int:
    """How many components a `GaussianProjection` needs, whatever the number of features.

    The other projections need somewhat more, which their `from_error` works out.

    Parameters
    ----------
    n_points
        The number of rows.
    eps
        The relative error in each squared distance between two rows, between 0 and 1.
    delta
        The probability that any pair of rows misses that, between 0 and 1.

    Returns
    -------
    int
        A number of components that keeps that promise for any `n_points` rows.

    Raises
    ------
    ValueError
        If a parameter is out of range.

    Examples
    --------
    >>> import gpusketch as gs
    >>> gs.jl_dimension(n_points=1000, eps=0.1, delta=0.01)
    6472
    """
    eps, allowed = _budget(n_points, eps, delta)
    # Below 1 / eps² the bound is not monotonic, and no useful guarantee is met there.
    too_few, enough = math.floor(1 / eps**2) - 1, math.ceil(2 / eps**2)
    while _log_chi_square_tails(enough, eps) > allowed:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _log_chi_square_tails(middle, eps) > allowed:
            too_few = middle
        else:
            enough = middle
    return enough


def rademacher_dimension(n_points: int, eps: float, delta: float) -> int:
    eps, allowed = _budget(n_points, eps, delta)
    return math.ceil((math.log(2) - allowed) / tails.sign_rate(eps))


@functools.cache
def _log_coefficients() -> HostArray:
    """Entry [J, r] bounds the terms of order J in which r ≥ 3 features share one component.

    A component adds Y² - W to the error, where Y is the signed sum of the features that it gets and
    W the sum of their squares. Write exp(λY²) as a mean over a normal g, and expand in Hermite
    polynomials He. For a unit vector, the term of order J is then at most the largest, over r and
    j₁ + … + jᵣ = J, of pʳ (2λ)^J / J! · E[∏ He₂ⱼ(g)] · ∏ j! / (2j)!, where p is the chance of
    getting a feature. The expectation counts certain pairings of 2J points, so it is at most
    (2J - 1)!!, and by hypercontractivity at most (r - 1)^J ∏ √(2j)!. Equal j maximise both.
    """
    factorial = np.array([math.lgamma(n + 1) for n in range(2 * _ORDERS + 3)])  # logarithms
    table = np.full((_ORDERS + 1, _ORDERS + 1), -np.inf)
    for order in range(3, _ORDERS + 1):
        r = np.arange(3, order + 1)
        j, larger = np.divmod(order, r)
        singles = (r - larger) * factorial[j] + larger * factorial[j + 1]
        doubles = (r - larger) * factorial[2 * j] + larger * factorial[2 * j + 2]
        pairings = factorial[2 * order] - factorial[order] - order * math.log(2)
        expectation = np.minimum(pairings, order * np.log(r - 1) + doubles / 2)
        table[order, r] = order * math.log(2) - factorial[order] + expectation + singles - doubles
    return table


def block_log_mgf(size: int, lambdas: HostArray) -> HostArray:
    """Bounds ln E[exp(±λZ)], for the error Z of one block of `size` components, on any unit vector.

    The components are negatively associated, so the bound of one is raised to the power `size`.
    It is infinite where the series has not clearly converged.
    """
    orders = np.arange(_ORDERS + 1)
    moments = (_log_coefficients() - orders * math.log(size)).max(axis=1)
    terms = np.exp(np.minimum(moments + orders * np.log(lambdas)[:, None], 100))
    # Pairs add p² Σ (cosh(2λ xᵢ xⱼ) - 1). Its first term is largest for a flat vector, and all the
    # others for two equal entries.
    pairs = (lambdas**2 / 2 + 2 * np.sinh(lambdas / 2) ** 2) / float(size) ** 2
    total = pairs + terms.sum(axis=1)
    converged = terms[:, -10:].max(axis=1) <= 1e-12 * total
    return np.where(converged, size * np.log1p(total), np.inf)


def sparse_shape(n_points: int, eps: float, delta: float) -> tuple[int, int]:
    """(n_components, nonzeros), by Chernoff's bound on the mean of the independent blocks."""
    dense = rademacher_dimension(n_points, eps, delta)
    eps, allowed = _budget(n_points, eps, delta)
    lambdas = np.geomspace(eps / 50, 50, 400)
    shapes = [(dense, dense)]  # blocks of one component make a Rademacher matrix
    for size in sorted({int(size) for size in np.geomspace(2, 200 / eps, 120)}):
        rate = (lambdas * eps - block_log_mgf(size, lambdas)).max()
        if rate > 0:
            nonzeros = math.ceil((math.log(2) - allowed) / rate)
            shapes.append((nonzeros * size, nonzeros))
    longest = _EXTRA_COMPONENTS * min(shapes)[0]
    return min((shape for shape in shapes if shape[0] <= longest), key=lambda shape: shape[::-1])
