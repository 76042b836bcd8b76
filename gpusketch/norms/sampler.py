"""Sampling keys in proportion to a power of their totals."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray, Keys
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.counter_sketch import CounterSketch
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.core.updater import Updater
from gpusketch.norms import scaled_sizes
from gpusketch.norms.base import FLOAT64
from gpusketch.norms.key_rounding import KeyRounding
from gpusketch.norms.scaling import Finalists, Scaling, Sizes, largest_multiplier, scaled_layout
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_EPS, _DELTA = 0.05, 0.001


def _problem(p: Any, universe: Any, n_samples: Any) -> tuple[float, int, int]:
    n_samples = checks.integer("n_samples", n_samples, 1, sizing.MAX_WIDTH)
    return checks.real("p", p, 1, 2), checks.universe(universe), n_samples


class LpSampler(CounterSketch, Subtractable, kind="LpSampler"):
    """Draws keys independently from any stream, in proportion to ``|xᵢ|^p``, for 1 ≤ p ≤ 2.

    Let key i arrive at random times, at the rate ``|xᵢ|^p``. The first n arrivals are then n
    independent draws. A key's precision sets its first arrival, so the earliest keys are the
    largest in the table of a `PrecisionSketch`. Their later arrivals need only their totals, which
    the table also gives. So one table serves all the draws, and an update costs the same however
    many there are.

    Counters are float64, and weights may be fractional.

    Here x is the vector of the keys' totals: xᵢ is the sum of the weights of key i.

    Parameters
    ----------
    p
        The exponent.
    universe
        Keys are the integers below it.
    n_samples
        The number of draws.
    width, depth
        The number of counters in each row, and of rows.
        The defaults are those of ``from_error(0.05, 0.001)``.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.
        The seed also fixes the draws.

    References
    ----------
    Andoni, Krauthgamer and Onak, "Streaming Algorithms via Precision Sampling", 2011, section 1.1.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.LpSampler(1, universe=10**6, n_samples=4)
    >>> s.update([5, 6, 6], [1, 1000, -1000])
    >>> s.sample().tolist()
    [5, 5, 5, 5]
    """

    def __init__(
        self,
        p: float,
        universe: int,
        n_samples: int = 1,
        *,
        width: int | None = None,
        depth: int | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        p, universe, n_samples = _problem(p, universe, n_samples)
        if width is None or depth is None:
            default = scaled_sizes.for_sampler(p, universe, n_samples, _EPS, _DELTA)
            width = default.width if width is None else width
            depth = default.depth if depth is None else depth
        sizes = Sizes.checked(width, depth, n_samples)
        super().__init__(seed=seed, device=device)
        self._p, self._sizes = p, sizes
        updater = Updater(universe, gain=largest_multiplier(p))
        self._allocate(
            sizes.shape(universe), FLOAT64, sizes.describe(), updater, KeyRounding.empty()
        )
        self._scaling = Scaling(self._backend, self._seed, p, universe, sizes, independence=4)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        p: float,
        universe: int,
        n_samples: int = 1,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sampler that is just large enough for a given error.

        Parameters
        ----------
        eps
            The relative error in each key's probability, between 0 and 1.
        delta
            The probability that a draw fails, between 0 and 1.
        p
            The exponent, from 1 to 2.
        universe
            Keys are the integers below it. With 2**64 they are anything, strings included.
        n_samples
            The number of draws.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        LpSampler
            An empty sampler.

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
        problem = _problem(p, universe, n_samples)
        width, depth, _ = scaled_sizes.for_sampler(*problem, eps, delta)
        options = {"width": width, "depth": depth, "seed": seed, "device": device}
        return cls._build_and_warn_if_large(eps, delta, problem[1], *problem, **options)

    @property
    def p(self) -> float:
        """The exponent in the probabilities of the keys."""
        return self._p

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

    def sample(self) -> HostArray:
        """Draw `n_samples` keys with replacement. The same state and seed give the same draws.

        Returns
        -------
        numpy.ndarray
            The keys, less any draws that failed: int64, or uint64 if the universe needs that. If
            every key's total is zero, it is empty.

        Warns
        -----
        UserWarning
            If a draw failed because its key's total is too small to tell from the rounding that far
            larger weights have left.
        """
        dtype = np.int64 if self.universe <= 2**63 else np.uint64
        with self._lock:
            if (finalists := self._scaling.finalists(self._counters.table)) is None:
                return np.empty(0, dtype)
            confirmed, rounding = self._confirmed(finalists), self._counters.rounding
        assert isinstance(rounding, KeyRounding)
        drawn = self._arrivals(finalists)
        errors = rounding.errors(finalists.keys)
        is_clear = finalists.unit * finalists.shares ** (1 / self._p) > errors
        if (lost := drawn[~is_clear[drawn]]).size:
            message = (
                f"{lost.size} of {self.n_samples} draws failed: their keys' totals are within "
                f"{errors[lost].max():.2g} of zero, the rounding that deleted weights have left"
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        # If most keys fail, the table holds only rounding errors, and any that passed did by luck.
        trusted = 2 * confirmed[np.unique(drawn)].mean() > 1
        return finalists.keys[drawn[(confirmed & is_clear)[drawn] & trusted]].astype(dtype)

    def _overall_answers(self, confidence: float) -> Answers:
        return {"sample": self.sample()}

    def _confirmed(self, finalists: Finalists) -> HostArray:
        """Whether nearly all of a key's rows bear out its estimate, as noise would not."""
        backend, spare = self._backend, scaled_sizes.outliers(self.depth)
        keys, ends = Keys(backend.upload(finalists.keys)), []
        for rank in (spare, self.depth - 1 - spare):
            out = backend.empty(finalists.keys.shape, np.float64)
            self._scaling.gather(self._counters.table, -1, keys, out, rank)
            ends.append(backend.download(out))
        quarter = finalists.estimates / 4
        return np.where(quarter > 0, ends[0] >= quarter, ends[1] <= quarter)

    def _arrivals(self, finalists: Finalists) -> HostArray:
        """The places, among the finalists, of the first `n_samples` arrivals."""
        n = self.n_samples
        live = np.count_nonzero(finalists.shares[:n] > 1e-200)
        rates = finalists.shares[:live]
        firsts = Scaling.K / finalists.precisions[:live] / rates
        # After its first arrival a key repeats at its rate. Together the repeats are a Poisson
        # process whose rate rises in steps, so invert its integral.
        total_rates = np.cumsum(rates)
        integral = np.append(0, np.cumsum(total_rates[:-1] * np.diff(firsts)))
        gaps, picks = ((randomness.words(self._seed, "repeats", 2 * n) >> 11) * 2.0**-53).reshape(
            2, n
        )
        marks = np.cumsum(-np.log1p(-gaps))
        step = np.searchsorted(integral, marks, side="right") - 1
        times = firsts[step] + (marks - integral[step]) / total_rates[step]
        repeats = np.minimum(
            np.searchsorted(total_rates, picks * total_rates[step], side="right"), step
        )
        order = np.argsort(np.append(firsts, times), kind="stable")[:n]
        return np.append(np.arange(live), repeats)[order]

    def _add(self, table: Array, update: Update) -> None:
        self._scaling.add(table, update)

    def _magnitude(self) -> float:
        return self._scaling.magnitude(self._counters.table)

    def _parameters(self) -> dict[str, Any]:
        problem = {"p": self._p, "universe": self.universe}
        return {**problem, **self._sizes._asdict(), **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return scaled_layout(parameters)
