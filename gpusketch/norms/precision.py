"""Moments by precision sampling."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from gpusketch.backends.devices import Device
from gpusketch.core import checks
from gpusketch.core.rounding import NormRounding
from gpusketch.core.seeded import Layout
from gpusketch.core.updater import Updater
from gpusketch.norms import scaled_sizes
from gpusketch.norms.base import FLOAT64, NormSketch, advising_on_universe
from gpusketch.norms.copies import LARGEST_P
from gpusketch.norms.scaled_sizes import Problem
from gpusketch.norms.scaling import Scaling, Sizes, largest_multiplier, scaled_layout
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked(p: Any) -> float:
    return checks.real("p", p, 1, LARGEST_P, "Below 1, use StableSketch")


class _SizedProblem(NamedTuple):
    problem: Problem
    sizes: Sizes

    def failure(self, eps: float) -> float:
        return self.problem.failure(self.sizes, eps)


class PrecisionSketch(NormSketch, kind="PrecisionSketch"):
    """Estimates ‖x‖ₚ for 1 ≤ p ≤ 64 on any stream, and an update changes only a few counters.

    Each key is multiplied by the p-th root of its precision and added to a CountSketch. A query
    reads back the largest scaled keys, and reconstructs ``Σ |xᵢ|^p`` from them by the precision
    sampling lemma. It scans a universe of up to 2^22 keys. In a larger one it descends through
    tables of prefixes, and each 10 or so further bits cost one more table.

    Counters are float64, and weights may be fractional.

    Here x is the vector of the keys' totals: xᵢ is the sum of the weights of key i.

    Parameters
    ----------
    p
        The exponent. Above 2, the width must grow as universe^(1 - 2/p).
    universe
        Keys are the integers below it. With 2**64 they are anything, strings included.
    width, depth
        The number of counters in each row, and of rows.
        Too few bias the estimate upward on flat vectors.
    n_samples
        The keys that a query reads back. The spread is one over their root.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.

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
        p, universe = _checked(p), checks.universe(universe)
        sizes = Sizes.checked(width, depth, n_samples)
        super().__init__(seed=seed, device=device)
        self._p, self._sizes = p, sizes
        updater = Updater(universe, gain=largest_multiplier(p))
        self._allocate(sizes.shape(universe), FLOAT64, sizes.describe(), updater, NormRounding())
        self._estimator = Scaling(self._backend, self._seed, p, universe, sizes, independence=4)
        self._model = _SizedProblem(Problem(p, universe), sizes)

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
        """Make a sketch that is just large enough for a given error.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability of missing that, between 0 and 1.
        p
            The exponent, from 1 to 64. Above 2, the size grows as universe^(1 - 2/p).
        universe
            Keys are the integers below it. With 2**64 they are anything, strings included.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        PrecisionSketch
            An empty sketch whose `moment` is within a factor 1 ± eps, with probability at least 1 −
            `delta`.

        Raises
        ------
        ValueError
            If a parameter is out of range, or the sketch would be too large for any device.
        MemoryError
            If it would not fit on this device.

        Warns
        -----
        UserWarning
            If exact totals for the whole universe would take no more memory.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        p, universe = _checked(p), checks.universe(universe)

        def sizes(universe: int) -> Sizes:
            return scaled_sizes.for_moment(Problem(p, universe), eps, delta)

        with advising_on_universe(universe, lambda n: math.prod(sizes(n).shape(n)), device):
            problem = p, universe, *sizes(universe)
            return cls._build_and_warn_if_large(
                eps, delta, universe, *problem, seed=seed, device=device
            )

    @property
    def universe(self) -> int:
        """Keys are the integers below this. With 2^64, they are anything."""
        return self._updater.universe

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._sizes.width

    @property
    def depth(self) -> int:
        """Rows at each level."""
        return self._sizes.depth

    @property
    def n_samples(self) -> int:
        """How many keys a query draws."""
        return self._sizes.n_samples

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Integers below `universe`, or any keys if that is 2**64: one, or a batch in any
            container, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Weights may be fractional,
            and negative ones delete.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If a key is outside the universe, there is not one weight for each key, or a weight is
            missing or not finite.
        OverflowError
            If a counter would overflow.
        """
        self._add_batch(keys, weights)

    def _parameters(self) -> dict[str, Any]:
        problem = {"p": self._p, "universe": self.universe}
        return {**problem, **self._sizes._asdict(), **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return scaled_layout(parameters)
