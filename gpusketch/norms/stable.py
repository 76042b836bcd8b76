"""Indyk's p-stable sketch."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Generator, Keys, Variates
from gpusketch.core import checks, randomness
from gpusketch.core.pipeline.chunks import ALL_KEYS
from gpusketch.core.rounding import RowRounding
from gpusketch.core.seeded import Layout
from gpusketch.hashing.nisan import nisan_parameters
from gpusketch.norms.base import FLOAT64, NormSketch, power
from gpusketch.norms.copies import SMALLEST_P, Copies, fewest_copies
from gpusketch.norms.medians import MedianOfCopies, empty_rounding, updater_for
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_GENERATORS = ("counter", "kwise", "nisan")
_LEAST_INDEPENDENCE = 8


def _checked(p: Any) -> float:
    advice = "Below that the variates overflow float64; above 2, use PrecisionSketch"
    return checks.real("p", p, SMALLEST_P, 2, advice)


class StableSketch(NormSketch, kind="StableSketch"):
    """Estimates ‖x‖ₚ for 0.05 ≤ p ≤ 2, on any stream of any keys, in very little memory.

    Each row is Σ Zᵢ·xᵢ for p-stable Zᵢ, and so is distributed as ‖x‖ₚ·Z. The estimate is the median
    magnitude of the rows, over that of one Z. The matrix is generated in the kernel and never
    stored. Every distinct key of a batch changes every row.

    Counters are float64, and weights may be fractional. Deleting does not undo rounding: an error
    of about 2^(-50·p) times the largest moment that the sketch has held stays in `moment`.

    Here x is the vector of the keys' totals: xᵢ is the sum of the weights of key i.

    Parameters
    ----------
    p
        The exponent.
    rows
        The number of counters. The error falls with its root. An odd number is best.
    generator
        The source of the matrix. "counter" is SplitMix64, and the fastest. "kwise" gives each row a
        polynomial of its own. "nisan" reads the matrix, row by row, from Nisan's generator.
    independence
        The k of "kwise", 8 by default. Each variate costs k multiplications.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, sections 4.3.2 and 4.3.3. The sketch is Indyk's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> a, b = (gs.StableSketch.from_error(eps=0.02, p=1) for _ in range(2))
    >>> a.update(["x", "y"], [5, 2]); b.update(["x", "z"], [1, 4])
    >>> round((a - b).norm())
    10
    """

    def __init__(
        self,
        p: float,
        rows: int,
        *,
        generator: Generator = "counter",
        independence: int | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        copies = Copies(_checked(p), ALL_KEYS, checks.integer("rows", rows, 1))
        if not isinstance(generator, str) or generator not in _GENERATORS:
            raise ValueError(f"generator must be 'counter', 'kwise' or 'nisan', got {generator!r}")
        if independence is not None:
            if generator != "kwise":
                raise ValueError(f"independence is for generator='kwise', not {generator!r}")
            independence = checks.integer("independence", independence, 2, 2**16)
        self._independence = (independence or _LEAST_INDEPENDENCE) if generator == "kwise" else None
        super().__init__(seed=seed, device=device)
        self._p, self._generator = copies.p, generator
        self._model = self._copies = copies
        what = f"a sketch of {rows} rows"
        self._allocate((copies.number,), FLOAT64, what, updater_for(copies), empty_rounding(copies))
        self._estimator = MedianOfCopies(self._backend, copies, self._draw_variates(generator))

    def _draw_variates(self, generator: Generator) -> Variates:
        backend = self._backend
        if self._independence:
            terms = self._independence * self.rows
            checks.fits_in_memory(backend, 8 * terms, f"a polynomial for each of {self.rows} rows")
            drawn = randomness.field_elements(self._seed, "stable-kwise", 1 + terms)
            words = backend.upload(drawn[1:].reshape(self.rows, -1).T)
            return Variates("stable", self._p, generator, drawn[0], words)
        if generator == "counter":
            return Variates(
                "stable", self._p, generator, randomness.words(self._seed, "stable", 1)[0]
            )
        # Entry (row, key) is block row * 2^64 + key.
        start, levels = nisan_parameters(self._seed, 96)
        starts, rows = backend.empty((self.rows,), np.uint64), backend.sequence(0, 1, self.rows)
        backend.nisan_blocks(backend.upload(levels[64:]), start, Keys(rows), starts)
        by_key = backend.upload(levels[:64])
        return Variates("stable", self._p, generator, start, starts.reshape(1, -1), by_key)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        p: float,
        generator: Generator = "counter",
        universe: int | None = None,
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
            The exponent, from 0.05 to 2.
        generator
            The source of the matrix, as for the constructor. The independence of ``"kwise"`` is
            chosen too, and grows as 1 / eps^p.
        universe
            The number of possible keys, if it is known. It only decides whether to warn.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        StableSketch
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
        eps, delta, p = checks.fraction("eps", eps), checks.fraction("delta", delta), _checked(p)
        options: dict[str, Any] = {"generator": generator, "seed": seed, "device": device}
        if generator == "kwise":
            options["independence"] = max(_LEAST_INDEPENDENCE, math.ceil(max(eps, 0.002) ** -p / 4))
        rows = fewest_copies(p, ALL_KEYS, eps, delta).number
        return cls._build_and_warn_if_large(
            eps, delta, checks.optional_universe(universe), p, rows, **options
        )

    @property
    def rows(self) -> int:
        """The number of counters."""
        return self._copies.number

    @property
    def generator(self) -> str:
        """``"counter"``, ``"kwise"`` or ``"nisan"``."""
        return self._generator

    @property
    def independence(self) -> int | None:
        """The k of ``"kwise"``. None for the other generators."""
        return self._independence

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Weights may be fractional,
            and negative ones delete.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is
            missing or not finite.
        OverflowError
            If a counter would overflow.
        """
        self._add_batch(keys, weights)

    def _moment_range(self) -> tuple[float, float]:
        with self._lock:
            if not isinstance(rounding := self._counters.rounding, RowRounding):
                return super()._moment_range()
            sizes = self._magnitude()
        with np.errstate(over="ignore"):
            ends = np.median([np.maximum(sizes - rounding.errors, 0), sizes + rounding.errors], 1)
        least, most = (power(end / self._copies.typical, self._p) for end in ends.tolist())
        return least, most

    def _parameters(self) -> dict[str, Any]:
        source = {"generator": self.generator, "independence": self._independence}
        return {"p": self._p, "rows": self.rows, **source, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"table": ((parameters["rows"],), FLOAT64)}
