"""Tracking the ℓ2 norm through a stream."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counters import Counters
from gpusketch.core.moments import RowSquares
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.protocols import MomentEstimator
from gpusketch.core.table_sketch import Shape, TableSketch
from gpusketch.core.updater import Updater
from gpusketch.typing import Batch, Key, KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_TRACKED_CELLS = 2**21
"""Keys times rows that the host tracks at a time. A GPU takes 8 times as many."""


def stream_doublings(mode: Any, max_updates: Any) -> int:
    """How often the stream's length can double while it is tracked strongly. 0 for "weak"."""
    if not isinstance(mode, str) or mode not in ("weak", "strong"):
        raise ValueError(f"mode must be 'weak' or 'strong', got {mode!r}")
    if max_updates is None:
        if mode == "strong":
            raise ValueError("mode='strong' needs max_updates, the most updates that it will track")
        return 0
    length = checks.integer("max_updates", max_updates, 1)
    return length.bit_length() if mode == "strong" else 0


class L2Tracker(TableSketch, kind="L2Tracker"):
    """Estimates ‖x‖₂² after every update of a stream of insertions, all within the error at once.

    It is a CountSketch whose buckets and signs are 8-wise independent. An update changes one
    counter in each row, and the row's sum of squares follows from that counter alone, so the cost
    does not depend on the width.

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
    Chou et al., "Tracking the ℓ2 Norm with Constant Update Time", 2018.

    Examples
    --------
    >>> import gpusketch as gs
    >>> t = gs.L2Tracker.from_error(eps=0.1)
    >>> t.track(["a", "b", "a"]).tolist(), t.track("b", 3)
    ([1.0, 2.0, 5.0], 20.0)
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
        updater = Updater(takes_deletions=False, is_one_kernel=True)
        super().__init__(shape, dtype, updater, seed=seed, device=device)
        self._hashes = randomness.row_hashes(self._backend, self._seed, shape.depth, independence=8)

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
        L2Tracker
            An empty sketch whose estimates from `track` are all within their error at once, with
            probability at least 1 − `delta`.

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
        cost = 2 / Fraction(checks.fraction("eps", eps)) ** 2
        share = checks.fraction("delta", delta)
        doublings = stream_doublings(mode, max_updates)
        # The theorem's constant is far too large. These start from what one time needs, and bench/
        # measures the rest.
        sizes = sizing.smallest_table("median", 2 * cost, share)
        if doublings:
            share = sizing.shared(share, doublings + 1)
            sizes = max(sizes, sizing.smallest_table("median", cost, share), key=math.prod)
        exact = checks.optional_universe(universe)
        return cls._build_and_warn_if_large(
            eps, delta, exact, *sizes, dtype=dtype, seed=seed, device=device
        )

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Insert a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. None may be negative: for
            deletions, use `AMS` or `CountSketch`. Fractional weights need a float `dtype`.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is negative, is missing, is not
            finite, or is fractional while the counters are integers.
        OverflowError
            If a counter would overflow.
        """
        super().update(keys, weights)

    def norm(self) -> float:
        """Estimate ‖x‖₂, the root of the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The root of `moment`.
        """
        with self._lock:
            return RowSquares(self._counters).norm()

    def moment(self) -> float:
        """Estimate ‖x‖₂², the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The median of the rows' estimates.
        """
        with self._lock:
            return RowSquares(self._counters).moment()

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
        with self._lock:
            return RowSquares(self._counters).moment_bounds(checks.failure_probability(confidence))

    @overload
    def track(self, keys: Key | None, weights: WeightsLike = None) -> float: ...
    @overload
    def track(self, keys: Batch, weights: WeightsLike = None) -> NDArray[np.float64]: ...
    def track(self, keys: KeysLike, weights: WeightsLike = None) -> float | NDArray[np.float64]:
        """Insert keys in order, as `update` does, and estimate ‖x‖₂² after each.

        Parameters
        ----------
        keys, weights
            As for `update`. No weight may be negative.

        Returns
        -------
        float or array
            The estimates as float64, in the keys' shape and on their device. One key gives a Python
            number. A missing key repeats the estimate before it.

        Raises
        ------
        TypeError, ValueError, OverflowError
            As for `update`. The sketch is then unchanged.
        """
        backend = self._backend
        cells = _TRACKED_CELLS * (1 if backend.on_host else 8)
        longest = min(cells // self.depth, 2**21, backend.chunk)
        return self._estimates_while_adding(keys, weights, longest, self._track)

    def _track(self, counters: Counters, update: Update, out: Array) -> None:
        backend, squares = self._backend, counters.memo
        if squares is None:
            squares = backend.upload(
                np.array(backend.row_dots(counters.table, counters.table), float)
            )

        def track(table: Array, update: Update) -> None:
            backend.track(table, self._hashes, update.keys, update.weights, squares, out)

        if counters.table.dtype.itemsize == 8 and counters.has_room(update.growth):
            counters.scatter(track, update)
            counters.memo = squares
        else:  # counters that round or might wrap cannot be followed step by step
            track(counters.floats(counters.table), update.inexact(backend))
            counters.scatter(self._add, update)
