"""The precision sampling lemma."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, Keys
from gpusketch.core import checks, randomness
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import Role
from gpusketch.core.pipeline.updates import read_weights
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Seeded
from gpusketch.typing import Batch, Key, KeysLike, Weight

if TYPE_CHECKING:
    from typing_extensions import Self

_FLOAT64 = np.dtype(np.float64)
_ESTIMATE, _PRECISION = (
    Role("weight", noun, "estimates and precisions") for noun in ("estimate", "precision")
)


class PrecisionSampling(Seeded, kind="PrecisionSampling"):
    """Estimates a sum of values from 0 to 1 from crude estimates of each, most of them very crude.

    Draw a precision wᵢ ≥ 1 for each item. Estimate each aᵢ to within 1 / wᵢ, in any way. Then
    `reconstruct` estimates Σ aᵢ. A precision is the largest of k values 1 / u, for uniform u, so n
    of them add up to only about k·n·ln n.

    Parameters
    ----------
    k
        The variance of the result is about `threshold` / k times the sum.
    threshold
        Only the items with âᵢ·wᵢ at least this count, and errors in their estimates change the
        result by a share of about 1 / `threshold`. It is at least 2.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.
        The precisions are 4-wise independent.

    References
    ----------
    Andoni, Krauthgamer and Onak, "Streaming Algorithms via Precision Sampling", 2011, lemma 1.2.

    Examples
    --------
    >>> import numpy as np, gpusketch as gs
    >>> lemma = gs.PrecisionSampling.from_error(eps=0.1, delta=0.1, rho=10)
    >>> w = lemma.precisions(range(10**6))
    >>> crude = np.round(0.001 * w) / w    # each value is 0.001, to within 1 / w
    >>> 890 < lemma.reconstruct(crude, w) < 1110
    True
    """

    def __init__(self, k: int, threshold: float, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.integer("k", k, 1, 2**62)
        self._threshold = checks.real("threshold", threshold, 2, math.inf)
        super().__init__(seed=seed, device=device)
        drawn = randomness.field_elements(self._seed, "precisions", 5)
        self._fold, self._coefficients = drawn[0], self._backend.upload(drawn[1:])

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        rho: float = 1.0,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Choose `k` and `threshold` for a given error.

        Parameters
        ----------
        eps
            The error as a share of the sum, between 0 and 1.
        delta
            The probability of missing that, between 0 and 1.
        rho
            A further error, which does not depend on the sum.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        PrecisionSampling
            One that reconstructs a sum σ within eps·σ + rho, with probability at least 1 − `delta`,
            in whatever way the estimates err within their precisions.

        Raises
        ------
        ValueError
            If a parameter is out of range, or `k` would exceed 2**62.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        rho = checks.real("rho", rho, 1e-300, math.inf)
        # The result lies between two sums of pairwise independent terms, with means within
        # eps·σ / 2 of σ and variances below t²·σ / (k·(t - 1)). Chebyshev's inequality bounds each,
        # as (eps·σ / 2 + rho)² is at least 2·eps·σ·rho.
        t = 1 + 2 / Fraction(eps)
        k = math.ceil(t * t / (2 * Fraction(rho) * Fraction(delta)))
        if k > 2**62:
            raise ValueError(
                f"eps={eps}, delta={delta} and rho={rho} need a k above the limit, 2**62"
            )
        return cls(k, float(t), seed=seed, device=device)

    @property
    def k(self) -> int:
        """How many values 1 / u a precision is the largest of."""
        return self._k

    @property
    def threshold(self) -> float:
        """The least âᵢ·wᵢ that counts."""
        return self._threshold

    @overload
    def precisions(self, keys: Key | None) -> float: ...
    @overload
    def precisions(self, keys: Batch) -> NDArray[np.float64]: ...
    def precisions(self, keys: KeysLike) -> float | NDArray[np.float64]:
        """Give each key its precision, which depends only on the key, `k` and the seed.

        Parameters
        ----------
        keys
            One key, or a batch in any container.

        Returns
        -------
        float or array
            The precisions as float64, in the keys' shape and on their device. One key gives a
            Python number. A missing key gives NaN.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used.
        """

        def compute(some: Keys, out: Array) -> None:
            self._backend.precisions(self._hash(some), self._k, out)

        return map_keys(keys, self._backend, np.float64, compute)

    def reconstruct(self, estimates: Weight | Batch, precisions: Weight | Batch) -> float:
        """Estimate the sum, from each item's estimate and precision.

        Parameters
        ----------
        estimates, precisions
            Numbers of the same shape, in any container and on any device. Items whose estimate
            times precision is below `threshold` may be left out.

        Returns
        -------
        float
            The estimate of the sum of the items' true values.

        Raises
        ------
        ValueError
            If the shapes differ, a number is missing or not finite, or a precision is negative.
        """
        return self._reconstruct(estimates, precisions, self._threshold)

    def _reconstruct(self, estimates: Any, precisions: Any, threshold: float) -> float:
        backend, total = self._backend, 0.0
        columns = [
            as_column(estimates, backend, _ESTIMATE),
            as_column(precisions, backend, _PRECISION),
        ]
        if columns[0].shape != columns[1].shape:
            raise ValueError(
                f"the estimates have shape {columns[0].shape} and the precisions {columns[1].shape}"
            )
        step = min(column.converted_rows(backend) for column in columns)
        for run in columns[0].runs(step):
            values = read_weights(columns[0], run, _FLOAT64, backend, role=_ESTIMATE).values
            weights = read_weights(
                columns[1], run, _FLOAT64, backend, signed=False, role=_PRECISION
            ).values
            terms = backend.empty(values.shape, np.float64)
            backend.precision_terms(values, weights, self._k, threshold, terms)
            total += backend.row_sums(terms.reshape(1, -1))[0]
        return total

    def _hash(self, keys: Keys) -> Array:
        hashes = self._backend.empty((keys.values.size,), np.uint64)
        self._backend.polynomial_hash(self._coefficients, self._fold, keys, hashes)
        return hashes

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, "threshold": self._threshold, **super()._parameters()}
