"""The Flajolet-Martin sketch, in its idealised form."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, randomness, sizing, tails
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.combining import combined
from gpusketch.core.pipeline.updates import Updates
from gpusketch.core.seeded import Layout
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self


def _failure_probability(width: int, depth: int, eps: float) -> float:
    """The probability that the estimate of a large count n is off by more than a factor 1 ± eps.

    A row's mean is then a gamma variable of shape `width`, divided by width·n.
    """
    shares = (
        tails.gamma_below(width, width / (1 + eps)),
        tails.gamma_above(width, width / (1 - eps)),
    )
    return sum(sizing.median_failure(depth, share) for share in shares)


@functools.lru_cache(maxsize=256)
def _ratio_range(width: int, depth: int, delta: float) -> tuple[float, float]:
    """A range that holds (n + 1) times the median of means, with probability at least 1 − `delta`.

    For one row, that product is at worst a gamma variable of shape `width`, divided by `width`.
    """
    share, steps = sizing.row_failure("median", depth, delta / 2), 10**5
    low = sizing.least(lambda i: tails.gamma_below(width, width * i / steps) > share) - 1
    high = sizing.least(lambda i: tails.gamma_above(width, width * i / steps) <= share)
    return low / steps, high / steps


class FlajoletMartin(DistinctSketch, kind="FlajoletMartin"):
    """Estimates the number of distinct keys from the smallest value of each of many hashes.

    The least of n uniform hashes has mean 1 / (n + 1). A row averages `width` such minima to Z, and
    estimates 1 / Z - 1. The result is the median of the rows. So a width and depth of 1 are the
    basic FM, a depth of 1 is FM+, and the rest are FM++. The analysis assumes ideal hashes, and
    these are SplitMix64's. Each distinct key of a batch is hashed width·depth times: `KMV` is as
    accurate in the same space, and is much faster.

    Parameters
    ----------
    width, depth
        The number of minima in a mean, and of means. The standard error of one mean is 1 / √width.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.2.1.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.FlajoletMartin.from_error(eps=0.05)
    >>> s.update(range(1000))
    >>> round(s.estimate(), -2)
    1000.0
    """

    _state_backend = HOST
    _maxima = backlog.FlushedAttribute[HostArray]()

    def __init__(
        self, width: int = 1, depth: int = 1, *, seed: int = 0, device: Device = "auto"
    ) -> None:
        depth = checks.integer("depth", depth, 1, sizing.MAX_DEPTH)
        width = checks.size("width", width, 1, 2**28 // depth, 8 * depth)
        super().__init__(seed=seed, device=device)
        self._word = randomness.words(self._seed, "minima", 1)[0]
        # The complements of the minima, so that the empty state is zero.
        self._maxima = np.zeros((depth, width), np.uint64)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        depth: int = 1,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose `estimate` is within a factor 1 ± eps.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        depth
            The number of means. With ideal hashes one mean already has light tails, so a depth of 1
            gives the smallest sketch.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        FlajoletMartin
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.FlajoletMartin.from_error(eps=0.05).width
        4103
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        depth = checks.integer("depth", depth, 1, sizing.MAX_DEPTH)
        width = sizing.fewest_samples(
            lambda n, error: _failure_probability(n, depth, error), eps, delta, 1
        )
        # The relative variance for a single key is 4/3 of that for many.
        width = (4 * width + 2) // 3
        return cls._build_for_error(eps, delta, width, depth, seed=seed, device=device)

    @property
    def width(self) -> int:
        """The number of minima in each mean."""
        return self._maxima.shape[1]

    @property
    def depth(self) -> int:
        """The number of means."""
        return self._maxima.shape[0]

    def _add(self, keys: Any) -> None:
        backend = self._backend
        updates = Updates(
            as_column(keys, backend), None, np.dtype(np.int64), backend, longest=backend.chunk
        )
        found = backend.zeros((self._maxima.size,), np.uint64)
        for update in combined(updates, backend, found.size):
            backend.raise_maxima(found, self._word, update.keys.values)
        with self._lock:
            self._maxima = np.maximum(
                self._maxima, backend.download(found).reshape(self._maxima.shape)
            )

    def estimate(self) -> float:
        """Estimate the number of distinct keys.

        Returns
        -------
        float
            The estimate, which is 0 for an empty sketch.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.FlajoletMartin(width=4096)
        >>> sketch.update(range(1000))
        >>> round(sketch.estimate(), -2)
        1000.0
        """
        return 1 / self._median_of_means() - 1

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true number of distinct keys.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        ratios = _ratio_range(self.width, self.depth, checks.failure_probability(confidence))
        if (mean := self._median_of_means()) == 1:
            return 0.0, 0.0
        lower, upper = (ratio / mean - 1 for ratio in ratios)
        return min(max(lower, 1.0), 1 / mean - 1), max(upper, 1 / mean - 1, 1.0)

    def _median_of_means(self) -> float:
        """Of the minimum hashes, scaled to (0, 1]."""
        return float(np.median(((~self._maxima + 1.0) * 2.0**-64).mean(axis=1)))

    def _merge(self, other: Self) -> None:
        self._maxima = np.maximum(self._maxima, other._maxima)

    def _parameters(self) -> dict[str, Any]:
        return {"width": self.width, "depth": self.depth, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"maxima": ((parameters["depth"], parameters["width"]), np.dtype(np.uint64))}

    def _state(self) -> dict[str, Array]:
        return {"maxima": self._maxima}

    def _restore(self, state: dict[str, Array]) -> None:
        self._maxima = state["maxima"]
