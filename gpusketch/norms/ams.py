"""The AMS sketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import SIGNS_PER_HASH, Array, Backend, Number, RowHashes
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counters import Counters, part
from gpusketch.core.moments import SquaresSketch
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.results import Results
from gpusketch.core.sketch import Subtractable
from gpusketch.core.tails import sign_rate
from gpusketch.norms.tracker import stream_doublings

if TYPE_CHECKING:
    from typing_extensions import Self


class AMS(SquaresSketch, Subtractable, kind="AMS"):
    """Estimates ‖x‖₂ and inner products on any stream, as a median of means.

    Each counter is Σ σᵢ·xᵢ, with 4-wise independent signs of its own, so its square estimates ‖x‖₂²
    with variance at most 2·‖x‖₂⁴. A row takes the mean of its squares, and a query the median of
    the rows. Sizes and bounds treat the signs as independent, which gives a mean light tails. Every
    key changes every counter: `CountSketch` is much faster, and proven for 4-wise signs, but
    larger.

    Parameters
    ----------
    width, depth
        Counters in a mean, and means.
    dtype, seed, device
        As for `CountSketch`.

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

    _one_kernel = False

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        mode: Literal["weak", "strong"] = "weak",
        max_updates: int | None = None,
        universe: int | None = None,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A sketch whose `moment` is within a factor 1 ± eps, except with probability `delta`.

        With the same probability, `inner_product` is within eps·‖x‖₂·‖y‖₂, and on a stream of
        insertions all the estimates of `track` are within their error at once.

        Parameters
        ----------
        mode
            "weak" bounds each error of `track` by eps times the final moment, and "strong" by eps
            times the moment at that time.
        max_updates
            Needed for "strong": the length of the stream. With weights, it is their sum divided
            by the first.
        universe
            The number of possible keys, to warn if the exact vector would be no larger.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        coarse, finer = sizing.coarsened(eps)
        # An inner product is a difference of two moments, each with two tails. Strong tracking has
        # as many for each doubling of the moment, which can reach the square of the length.
        tails = 4 * (2 * stream_doublings(mode, max_updates) + 1)
        rate = sign_rate(coarse)
        width = math.ceil(Fraction((math.log(tails) - math.log(delta)) / rate) * finer**2)
        exact = checks.optional_universe(universe)
        return cls._meeting(eps, delta, exact, width, 1, dtype=dtype, seed=seed, device=device)

    def moment(self) -> float:
        """Estimate ‖x‖₂², the sum of the squares of the keys' totals."""
        return self.inner_product(self)

    def inner_product(self, other: Self) -> float:
        """Estimate Σ xᵢ·yᵢ, the size of the two streams' join. The rules of `merge` apply."""
        return self._dot(other, "median") / self.width

    def track(self, keys: Any, weights: Any = None) -> Any:
        """`update`, and estimate ‖x‖₂² after each key. If this raises, the sketch is unchanged.

        Every key changes every counter, so `L2Tracker` is much faster, though larger.

        Parameters
        ----------
        keys, weights
            As for `update`. With deletions each estimate keeps its own guarantee, but `from_error`
            covers all of them at once only for insertions.

        Returns
        -------
        The estimates as float64, in the keys' shape and on their device. One key gives a Python
        number. A missing key repeats the estimate before it.
        """
        backend = self._backend
        longest = max(
            64, min(64 * backend.chunk // (self.depth * (self.width + 64)), backend.chunk)
        )
        updates = self._updates(keys, weights, longest=longest)
        results = Results(updates.keys, backend, np.float64)
        with self._changing(updates) as (counters, chunks):
            for update in chunks:
                with results.next(update.keys.values.size) as out:
                    self._track(counters, update, out)
        return results.finished()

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
    def _row_gain(self) -> float:
        return math.sqrt(self.width)

    @property
    def _key_cost(self) -> int:  # type: ignore[override]
        return self.width * self.depth

    def _relative_error(self, delta: float) -> float:
        def failure(eps: float) -> float:
            return 2 * sizing.median_failure(self.depth, math.exp(-self.width * sign_rate(eps)))

        return sizing.least_error(failure, delta)

    def _draw_hashes(self) -> RowHashes:
        count = self.depth * -(-self.width // SIGNS_PER_HASH)
        return randomness.row_hashes(self._backend, self._seed, count, 4, "signs")

    def _add(self, table: Array, update: Update) -> None:
        words = self._hashes.words.reshape(self.depth, -1, 4)  # no hash serves two rows
        for row in range(self.depth):
            hashes = self._hashes._replace(words=part(words, row))
            self._backend.add_signs(table[row : row + 1], hashes, update.keys, update.weights)


def _growth(update: Update, backend: Backend) -> Number:
    weights = update.weights
    peak = abs(weights) if isinstance(weights, int | float) else backend.peak(weights)
    return update.keys.values.size * peak
