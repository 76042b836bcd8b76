"""The max-stable sketch."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Variates
from gpusketch.core import checks, randomness
from gpusketch.core.seeded import Layout
from gpusketch.norms.base import FLOAT64, NormSketch, advising_on_universe
from gpusketch.norms.copies import LARGEST_P, Copies, fewest_copies
from gpusketch.norms.medians import MedianOfCopies, empty_rounding, updater_for
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked(p: Any) -> float:
    if isinstance(p, numbers.Real) and p <= 2:
        raise ValueError(f"p must be above 2, got {p}. Use StableSketch or PrecisionSketch")
    return checks.real("p", p, 2, LARGEST_P)


class MaxStableSketch(NormSketch, kind="MaxStableSketch"):
    """Estimates ‖x‖ₚ for 2 < p ≤ 64 on any stream, with a query that reads only the table.

    A row divides each key by E^(1/p), for an exponential E, and adds it to one counter with a
    random sign. The largest scaled key is distributed as ‖x‖ₚ / E^(1/p), and in a row of about
    universe^(1 - 2/p) counters it stands out. The estimate is the median of the rows' largest
    magnitudes, times (ln 2)^(1/p). `PrecisionSketch` is smaller, and faster to update.

    Counters are float64, and weights may be fractional.

    Here x is the vector of the keys' totals: xᵢ is the sum of the weights of key i.

    Parameters
    ----------
    p
        The exponent.
    universe
        Keys are the integers below it.
    width, depth
        The number of counters in each row, and of rows.
        Too few counters bias the estimate upward on flat vectors. The
        spread falls with the root of the rows.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.

    References
    ----------
    Woodruff, lecture notes on estimating norms in the turnstile model.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.MaxStableSketch(3, universe=1000, width=64, depth=1001)
    >>> s.update([7, 8, 9], [3, -4, 5])
    >>> round(s.norm())
    6
    """

    def __init__(
        self,
        p: float,
        universe: int,
        width: int,
        depth: int,
        *,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        shape = checks.integer("depth", depth, 1), checks.integer("width", width, 1)
        copies = Copies(_checked(p), checks.universe(universe), *shape)
        what = f"a table of width {width} and depth {depth}"
        super().__init__(seed=seed, device=device)
        self._p, self._model, self._copies = copies.p, copies, copies
        self._allocate(shape, FLOAT64, what, updater_for(copies), empty_rounding(copies))
        word = randomness.words(self._seed, "max-stable", 1)[0]
        variates = Variates("max-stable", self._p, "counter", word)
        self._estimator = MedianOfCopies(self._backend, copies, variates)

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
            The exponent, above 2 and at most 64.
        universe
            Keys are the integers below it. The size grows as universe^(1 - 2/p).
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        MaxStableSketch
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

        def sizes(universe: int) -> tuple[int, int]:
            copies = fewest_copies(p, universe, eps, delta)
            return copies.slots, copies.number

        with advising_on_universe(universe, lambda n: math.prod(sizes(n)), device):
            problem = p, universe, *sizes(universe)
            return cls._build_and_warn_if_large(
                eps, delta, universe, *problem, seed=seed, device=device
            )

    @property
    def universe(self) -> int:
        """Keys are the integers below this. With 2^64, they are anything."""
        return self._copies.universe

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._copies.slots

    @property
    def depth(self) -> int:
        """Rows, each an independent copy."""
        return self._copies.number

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
        shape = {"universe": self.universe, "width": self.width, "depth": self.depth}
        return {"p": self._p, **shape, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"table": ((parameters["depth"], parameters["width"]), FLOAT64)}
