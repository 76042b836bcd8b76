"""Counting distinct keys under deletions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME, Array, HostArray
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counter_sketch import CounterSketch
from gpusketch.core.counters import Counters
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.protocols import DistinctCounter
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.core.updater import Updater
from gpusketch.counting import occupancy
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self

_INT64 = np.dtype(np.int64)
_MIN_WIDTH = 16
_MAX_WEIGHT = 2**60 - 1


class L0Sketch(CounterSketch, Subtractable, kind="L0Sketch"):
    """Estimates how many keys have a total that is not zero, on a stream with deletions.

    So ``(a - b).estimate()`` is the Hamming distance of two streams: the number of keys whose
    totals differ. Without deletions, `HyperLogLog` is about 200 times smaller for the same error.

    Level r samples a share 2^-(r + 1) of the keys, and hashes them to a row of cells. A cell holds
    the sum of its keys' totals times their random fingerprints, modulo the prime 2^61 - 1. It is
    zero only if all those totals are, except with probability `width` / 2^60. The estimate is the
    number of keys that is expected to leave as many cells nonzero. Its standard error is
    0.69 / √width. Totals cannot overflow, but one that is a multiple of the prime counts as zero.

    Parameters
    ----------
    width
        Cells in each of the 56 levels, at least 16. The sketch takes 448·width bytes.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.3, states the problem.

    Examples
    --------
    >>> import gpusketch as gs
    >>> a, b = (gs.L0Sketch.from_error(eps=0.1) for _ in range(2))
    >>> a.update(range(100_000)); b.update(range(2, 100_001))
    >>> round((a - b).estimate())
    3
    """

    _protocols = (DistinctCounter,)
    _counters = backlog.FlushedAttribute[Counters]()

    def __init__(self, width: int = 512, *, seed: int = 0, device: Device = "auto") -> None:
        self._width = checks.integer("width", width, _MIN_WIDTH)
        super().__init__(seed=seed, device=device)
        self._backlog = backlog.Backlog(backlog.KEYS, _INT64, signed=True)
        updater = Updater(gain=0)  # residues never grow, so they cannot overflow
        self._allocate(
            (occupancy.LEVELS, self._width), _INT64, f"a table of width {width}", updater
        )
        self._word = randomness.words(self._seed, "l0", 1)[0]

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = 0, device: Device = "auto"
    ) -> Self:
        """Make a sketch whose `estimate` of a count n is within eps·n + 1.

        The 1 allows for two of a handful of keys sharing a cell.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        L0Sketch
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.
        MemoryError
            If the device has no room for the sketch.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.L0Sketch.from_error(eps=0.05).width
        1495
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)

        def failure(width: int, eps: float) -> float:
            """It is 0 beyond the largest width, to end the search. The constructor then raises."""
            return occupancy.failure(width, eps) if width <= sizing.MAX_WIDTH else 0

        width = sizing.fewest_samples(failure, eps, delta, _MIN_WIDTH)
        return cls._build_for_error(eps, delta, width, seed=seed, device=device)

    @property
    def width(self) -> int:
        """The number of cells in each level."""
        return self._width

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One integer for all keys, or one for each. The default is 1. Negative weights delete.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If there is not one weight for each key, or a weight is missing or is not an integer.
        OverflowError
            If a weight is 2^60 or more in magnitude.

        Examples
        --------
        >>> import gpusketch as gs
        >>> online = gs.L0Sketch()
        >>> online.update(["ann", "bo", "cy"])
        >>> online.update("bo", -1)
        >>> round(online.estimate())
        2
        """
        if not self._backlog.take(self, keys, weights):
            self._add_unordered(keys, weights)

    def estimate(self) -> float:
        """Estimate the number of keys whose total is not zero.

        Returns
        -------
        float
            The estimate. It is 0 if there are no such keys, and otherwise at least 1.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.L0Sketch()
        >>> sketch.update(["ant", "bee", "ant"], [5, 2, -5])
        >>> sketch.estimate()
        1.0
        """
        return occupancy.estimate(self._width, self._nonzero_cells())

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true number of keys whose total is not zero.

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
        return occupancy.bounds(
            self._width, self._nonzero_cells(), checks.failure_probability(confidence)
        )

    def _nonzero_cells(self) -> int:
        with self._lock:
            cells = self._counters.table.reshape(-1)
            return self._backend.count_present(self._backend.cast(cells, np.dtype(bool)))

    def _backlog_room(self) -> int:
        return backlog.LENGTH

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add_unordered(items, weights)

    def _add_unordered(self, keys: Any, weights: Any) -> None:
        options = {"heaviest": _MAX_WEIGHT, "has_dtype": False, "in_order": False, "longest": None}
        self._add_batch(keys, weights, **options)

    def _add(self, table: Array, update: Update) -> None:
        self._backend.add_fingerprints(table, self._word, update.keys, update.weights)

    def _merge(self, other: Self) -> None:
        self._backend.add_residues(self._counters.table, other._counters.table, 1)

    def _subtract(self, other: Self) -> None:
        self._backend.add_residues(self._counters.table, other._counters.table, -1)

    def _parameters(self) -> dict[str, Any]:
        return {"width": self._width, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"table": ((occupancy.LEVELS, parameters["width"]), _INT64)}

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        table = state["table"]
        return None if table.min() >= 0 and table.max() < PRIME else "a cell is out of range"
