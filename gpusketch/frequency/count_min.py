"""The CountMin sketch."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Estimator, Number
from gpusketch.core import checks, sizing
from gpusketch.core.sketch import Subtractable
from gpusketch.core.table_sketch import TableSketch

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked(estimator: Any) -> Estimator:
    if not isinstance(estimator, str) or estimator not in ("min", "median"):
        raise ValueError(f"estimator must be 'min' or 'median', got {estimator!r}")
    return "min" if estimator == "min" else "median"


class CountMin(TableSketch, Subtractable, kind="CountMin"):
    """Estimates each key's total weight, to within a share of the stream's total.

    Each row adds a key's weight to one counter, picked by a pairwise independent hash. The other
    keys put at most ‖x‖₁ / width there in expectation, so by Markov's inequality the row is off by
    more than eps·‖x‖₁ with probability at most 1 / (eps·width).

    Parameters
    ----------
    width, depth
        Counters in a row, and rows. The error falls with the width, and the chance of exceeding
        it falls exponentially with the depth.
    estimator
        ``"min"`` is for strict streams, where no key's total is negative when it is queried, and
        never underestimates. ``"median"`` is for any stream.
    dtype
        np.int64 is exact. np.float32 and np.float64 take fractional weights.
    seed, device
        Sketches merge only if they share a seed. The device never changes integer results.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.1.1. The sketch is Cormode and Muthukrishnan's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.CountMin.from_error(eps=0.001, delta=0.01)
    >>> s.update(["ant", "bee", "ant"], [2, 1, 5])
    >>> s.query("ant"), s.total
    (7, 8)
    """

    _independence = 2

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        estimator: Estimator = "min",
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._estimator = _checked(estimator)
        super().__init__(width, depth, dtype=dtype, seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        estimator: Estimator = "min",
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """The smallest sketch whose `query` is within eps·‖x‖₁, except with probability `delta`."""
        cost = 1 / Fraction(checks.fraction("eps", eps))
        options = {"estimator": estimator, "dtype": dtype, "seed": seed, "device": device}
        sizes = sizing.smallest_table(_checked(estimator), cost, checks.fraction("delta", delta))
        return cls._meeting(eps, delta, None, *sizes, **options)

    @property
    def estimator(self) -> Estimator:
        """``"min"`` or ``"median"``. The table is the same for both, so a query may pick either."""
        return self._estimator

    def _chosen(self, estimator: Estimator | None) -> Estimator:
        return self._estimator if estimator is None else _checked(estimator)

    @property
    def total(self) -> Number:
        """The sum of all weights so far. It is exact for an integer sketch."""
        with self._lock:
            return self._backend.row_sums(self._counters.table[:1])[0]

    def query(self, keys: Any, *, estimator: Estimator | None = None) -> Any:
        """Estimate each key's total weight, in the keys' shape and on their device.

        One key gives a Python number. A missing key gives 0.
        """
        return self._query(keys, self._chosen(estimator))

    def error_bound(self, confidence: float = 0.99, *, estimator: Estimator | None = None) -> float:
        """How far one `query` can be from the truth, with probability `confidence`.

        For a strict stream this is proven. Otherwise the table does not determine ‖x‖₁, and the
        largest ℓ1 norm of a row stands in for it, which is proven only for an ideal hash.
        """
        reduction = self._chosen(estimator)
        return self._error_share(reduction, confidence) * self._mass(reduction)

    def inner_product(self, other: Self, *, estimator: Estimator | None = None) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the two streams' join. The rules of `merge` apply."""
        return self._dot(other, self._chosen(estimator))

    def inner_product_bound(
        self, other: Self, confidence: float = 0.99, *, estimator: Estimator | None = None
    ) -> float:
        """How far `inner_product` can be from the truth, in the sense of `error_bound`."""
        reduction = self._chosen(estimator)
        with self._alongside(other) as local:
            return self.error_bound(confidence, estimator=reduction) * local._mass(reduction)

    def _error_share(self, reduction: Estimator, confidence: float) -> float:
        delta = checks.failure(confidence)
        row_failure = sizing.row_failure(reduction, self.depth, delta)
        return sizing.collision_probability(self.width) / row_failure

    def _mass(self, reduction: Estimator) -> float:
        """The largest ℓ1 norm of a row, which is ‖x‖₁ if the stream is strict."""
        with self._lock:
            masses = self._backend.row_sums(self._counters.table, absolute=True)
            total = self.total
        # Deleting fractional weights can leave a counter just below zero, so floats cannot tell.
        if reduction == "min" and self.dtype.kind == "i" and max(masses) != total:
            raise ValueError(
                "some key's total is negative, so the minimum has no error bound. "
                "Use estimator='median'."
            )
        return float(max(masses))

    def _parameters(self) -> dict[str, Any]:
        return {**super()._parameters(), "estimator": self._estimator}
