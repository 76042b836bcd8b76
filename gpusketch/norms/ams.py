"""The AMS sketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import SIGNS_PER_HASH, Array, Backend, Number
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counters import Counters, part
from gpusketch.core.moments import RowSquares, bounds_on_moment
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.protocols import MomentEstimator
from gpusketch.core.sketch import Subtractable
from gpusketch.core.table_sketch import Shape, TableSketch
from gpusketch.core.tails import sign_rate
from gpusketch.core.updater import Updater
from gpusketch.norms.tracker import stream_doublings
from gpusketch.typing import Batch, Key, KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


class AMS(TableSketch, Subtractable, kind="AMS"):
    """Estimates ‖x‖₂ and inner products on any stream, as a median of means.

    Each counter is Σ σᵢ·xᵢ, with 4-wise independent signs of its own, so its square estimates ‖x‖₂²
    with variance at most 2·‖x‖₂⁴. A row takes the mean of its squares, and a query the median of
    the rows. Sizes and bounds treat the signs as independent, which gives a mean light tails. Every
    key changes every counter: `CountSketch` is much faster, and proven for 4-wise signs, but
    larger.

    Here x is the vector of the keys' totals: xᵢ is the sum of the weights of key i.

    Parameters
    ----------
    width, depth
        The number of counters in each row, and of rows. The error falls with the root of the
        width, and the chance of exceeding it falls exponentially with the depth.
    dtype
        The counters' type. np.int64 is exact. np.float32 and np.float64 take fractional weights.
    seed, device
        The seed of the random choices, and where the work is done. See `Sketch`.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.3.1. The sketch is Alon, Matias and Szegedy's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> a, b = gs.AMS(64, 3), gs.AMS(64, 3)
    >>> a.update("x", 7); b.update("x", 4)
    >>> (a - b).norm(), a.inner_product(b)
    (3.0, 28.0)
    """

    _protocols = (MomentEstimator,)

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        shape = Shape.checked(width, depth)
        updater = Updater(counters_per_key=shape.width * shape.depth)
        super().__init__(shape, dtype, updater, seed=seed, device=device)
        count = shape.depth * -(-shape.width // SIGNS_PER_HASH)
        self._hashes = randomness.row_hashes(self._backend, self._seed, count, 4, "signs")

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        mode: Literal["weak", "strong"] = "weak",
        max_updates: int | None = None,
        universe: int | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch that is just large enough for a given error.

        With the same probability as `moment`, `inner_product` is within eps·‖x‖₂·‖y‖₂, and on a
        stream of insertions all the estimates of `track` are within their error at once.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability of missing that, between 0 and 1.
        mode
            ``"weak"`` bounds each error of `track` by eps times the final moment, and ``"strong"``
            by eps times the moment at that time.
        max_updates
            Needed for ``"strong"``: the length of the stream, or with weights, their sum divided by
            the first. An overestimate costs little.
        universe
            The number of possible keys, if it is known. It only decides whether to warn.
        dtype
            The counters' type. np.int64 is exact. np.float32 and np.float64 take fractional
            weights.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        AMS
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
        coarse, finer = sizing.coarsened(eps)
        # An inner product is a difference of two moments, each with two tails. Strong tracking has
        # as many for each doubling of the moment, which can reach the square of the length.
        tails = 4 * (2 * stream_doublings(mode, max_updates) + 1)
        rate = sign_rate(coarse)
        width = math.ceil(Fraction((math.log(tails) - math.log(delta)) / rate) * finer**2)
        exact = checks.optional_universe(universe)
        return cls._build_and_warn_if_large(
            eps, delta, exact, width, 1, dtype=dtype, seed=seed, device=device
        )

    def norm(self) -> float:
        """Estimate ‖x‖₂, the root of the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The root of `moment`.
        """
        with self._lock:
            return self._squares.norm()

    def moment(self) -> float:
        """Estimate ‖x‖₂², the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The median of the rows' estimates.
        """
        with self._lock:
            return self._squares.moment()

    def moment_bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true ‖x‖₂², rounding included.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound: 0 and infinity if the table is too small for this
            confidence.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        eps = self._relative_error(checks.failure_probability(confidence), moments=1)
        with self._lock:
            return bounds_on_moment(self._squares.moment_range(), eps)

    def inner_product(self, other: Self) -> float:
        """Estimate Σ xᵢ·yᵢ, which is the size of the join of the two streams.

        Parameters
        ----------
        other
            The sketch of y, which this one could `merge` with.

        Returns
        -------
        float
            The estimate. `inner_product_bound` says how far off it can be.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If the sketches' parameters differ.
        """
        return self._dot(other, "median") / self.width

    def inner_product_bound(self, other: Self, confidence: float = 0.99) -> float:
        """How far `inner_product` can be from the truth, rounding included.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.
        confidence
            The probability that the bound holds.

        Returns
        -------
        float
            A share of ‖x‖₂·‖y‖₂, which allows for the errors in the sketches' own estimates of
            those norms. So it is wider than the eps of `from_error`: by little at a small eps, and
            infinitely if the table is too small to bound the norms at this confidence.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If the sketches' parameters differ, or `confidence` is not between 0 and 1.
        """
        delta = (
            checks.failure_probability(confidence) / 3
        )  # for the product, and for each of the two norms
        # For unit vectors, 4·⟨x, y⟩ = ‖x + y‖² - ‖x - y‖², and those two moments add up to 4.
        eps, norm_eps = (self._relative_error(delta, moments) for moments in (2, 1))
        with self._lock_compatible(other) as local:
            if eps >= 1:
                return math.inf
            ours, theirs = self._squares, local._squares
            norms = math.prod(each.norm() + each.norm_rounding() for each in (ours, theirs))
            return eps * norms / (1 - norm_eps) + ours.product_rounding(theirs)

    @overload
    def track(self, keys: Key | None, weights: WeightsLike = None) -> float: ...
    @overload
    def track(self, keys: Batch, weights: WeightsLike = None) -> NDArray[np.float64]: ...
    def track(self, keys: KeysLike, weights: WeightsLike = None) -> float | NDArray[np.float64]:
        """Add keys in order, as `update` does, and estimate ‖x‖₂² after each.

        Every key changes every counter, so `L2Tracker` is much faster, though larger.

        Parameters
        ----------
        keys, weights
            As for `update`. With deletions each estimate keeps its own guarantee, but `from_error`
            covers all of them at once only for insertions.

        Returns
        -------
        float or array
            The estimates as float64, in the keys' shape and on their device. One key gives a Python
            number. A missing key repeats the estimate before it.

        Raises
        ------
        TypeError, ValueError, OverflowError
            As for `update`. The sketch is then unchanged.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.AMS(64, 3).track(["x", "x", "x"], [2, 1, -3]).tolist()
        [4.0, 9.0, 0.0]
        """
        backend = self._backend
        longest = max(
            64, min(64 * backend.chunk // (self.depth * (self.width + 64)), backend.chunk)
        )
        return self._estimates_while_adding(keys, weights, longest, self._track)

    def _track(self, counters: Counters, update: Update, out: Array) -> None:
        """The estimates come from float64 copies of the counters.

        Where those could round integers, and the estimates then fall so far that it would show,
        the keys are taken by halves, each from the exact counters.
        """
        backend, keys = self._backend, update.keys
        before = counters.floats(counters.table)
        backend.track_signs(before, self._hashes, keys, update.inexact(backend).weights, out)
        if self.dtype.kind == "i" and not counters.stays_below(2**53, update.growth):
            least, greatest = backend.extremes(out) or (0, 0)
            if least < 2**-40 * max(greatest, backend.peak(before) ** 2):
                if out.size == 1:
                    counters.scatter(self._add, update)
                    backend.track_signs(
                        counters.floats(counters.table), self._hashes, keys, 0.0, out
                    )
                    return
                half = -(-out.size // 2)
                for piece, its_out in zip(
                    update.pieces(half), (out[:half], out[half:]), strict=True
                ):
                    growth = _growth(piece, backend)
                    self._track(counters, piece._replace(growth=growth), its_out)
                return
        counters.scatter(self._add, update)

    @property
    def _squares(self) -> RowSquares:
        return RowSquares(self._counters, copies=self.width)

    def _relative_error(self, delta: float, moments: int) -> float:
        """The least eps that the median of the rows meets, with probability at least 1 - `delta`.

        A row errs if its estimate of any of so many `moments` does. 1 means that no eps is met.
        """

        def failure(eps: float) -> float:
            too_high = moments * math.exp(-self.width * sign_rate(eps))  # or as often, too low
            return 2 * sizing.median_failure(self.depth, too_high)

        return sizing.least_error(failure, delta)

    def _add(self, table: Array, update: Update) -> None:
        words = self._hashes.words.reshape(self.depth, -1, 4)  # no hash serves two rows
        for row in range(self.depth):
            hashes = self._hashes._replace(words=part(words, row))
            self._backend.add_signs(table[row : row + 1], hashes, update.keys, update.weights)


def _growth(update: Update, backend: Backend) -> Number:
    weights = update.weights
    peak = abs(weights) if isinstance(weights, int | float) else backend.peak(weights)
    return update.keys.values.size * peak
