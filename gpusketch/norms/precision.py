"""Moments by precision sampling."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array
from gpusketch.core import checks
from gpusketch.core.rounding import NormRounding
from gpusketch.norms import scaled_sizes
from gpusketch.norms.base import Model, NormSketch, naming_what_fits
from gpusketch.norms.copies import LARGEST_P
from gpusketch.norms.scaled_sizes import Problem
from gpusketch.norms.scaling import ScaledSketch, Sizes

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked(p: Any) -> float:
    return checks.real("p", p, 1, LARGEST_P, "Below 1, use StableSketch")


class _Sized(NamedTuple):
    problem: Problem
    sizes: Sizes

    def failure(self, eps: float) -> float:
        return self.problem.failure(self.sizes, eps)


class PrecisionSketch(ScaledSketch, NormSketch, kind="PrecisionSketch"):
    """Estimates ‖x‖ₚ for 1 ≤ p ≤ 64 on any stream, and an update changes only a few counters.

    Each key is multiplied by the p-th root of its precision and added to a CountSketch. A query
    reads back the largest scaled keys, and reconstructs Σ |xᵢ|^p from them by the precision
    sampling lemma. It scans a universe of up to 2^22 keys. In a larger one it descends through
    tables of prefixes, and each 10 or so further bits cost one more table.

    Counters are float64, and weights may be fractional.

    Parameters
    ----------
    p
        The exponent. Above 2, the width must grow as universe^(1 - 2/p).
    universe
        Keys are the integers below it. With 2**64 they are anything, strings included.
    width, depth
        Counters in a row, and rows. Too few bias the estimate upward on flat vectors.
    n_samples
        The keys that a query reads back. The spread is one over their root.
    seed, device
        As for every sketch.

    References
    ----------
    Andoni, Krauthgamer and Onak, "Streaming Algorithms via Precision Sampling", 2011, sections 3
    and 4.1.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.PrecisionSketch.from_error(eps=0.2, p=1, universe=2**64)
    >>> s.update(["x", "y", "z"], [5, -2, 3])
    >>> round(s.norm(), 6)
    10.0
    """

    def __init__(
        self,
        p: float,
        universe: int,
        width: int,
        depth: int,
        n_samples: int,
        *,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        problem = _checked(p), checks.universe(universe)
        sizes = Sizes.checked(width, depth, n_samples)
        super().__init__(*problem, sizes, NormRounding(), seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        p: float,
        universe: int,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A sketch whose `moment` is within a factor 1 ± eps, but for `delta`.

        It warns if the exact vector would be no larger.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        p, universe = _checked(p), checks.universe(universe)

        def sizes(universe: int) -> Sizes:
            return scaled_sizes.for_moment(Problem(p, universe), eps, delta)

        with naming_what_fits(universe, lambda n: math.prod(sizes(n).shape(n)), device):
            problem = p, universe, *sizes(universe)
            return cls._meeting(eps, delta, universe, *problem, seed=seed, device=device)

    def _norm(self, table: Array) -> float:
        return self._scaling.norm(table)

    @property
    def _model(self) -> Model:
        return _Sized(Problem(self._p, self._universe), self._sizes)
