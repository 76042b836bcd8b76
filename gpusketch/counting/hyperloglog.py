"""HyperLogLog."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import distinct_keys, small_batch_keys
from gpusketch.core.seeded import Layout
from gpusketch.counting import register_statistics as statistics
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self

_MIN_PRECISION, _MAX_PRECISION = 4, 18


class HyperLogLog(DistinctSketch, kind="HyperLogLog"):
    """Estimates the number of distinct keys, with a standard error of 1.04 / √(2^precision).

    A key's 64-bit hash picks a register with its top bits, and the register keeps the longest run
    of leading zeros seen in the rest. The analysis assumes an ideal hash. This one is a seeded
    bijection, so keys that differ as 64-bit words never share a hash.

    Parameters
    ----------
    precision
        From 4 to 18. The sketch takes 2^precision bytes. The default gives an error of 0.8%.
    seed, device
        The seed of the hash, and the device that does the work, which never changes the result.

    References
    ----------
    Flajolet, Fusy, Gandouet and Meunier, "HyperLogLog: the analysis of a near-optimal cardinality
    estimation algorithm", 2007.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.HyperLogLog(14)
    >>> s.update(["ant", "bee", None, "ant"])
    >>> round(s.estimate())
    2
    """

    _registers = backlog.FlushedAttribute[Array]()

    def __init__(self, precision: int = 14, *, seed: int = 0, device: Device = "auto") -> None:
        self._precision = checks.integer("precision", precision, _MIN_PRECISION, _MAX_PRECISION)
        super().__init__(seed=seed, device=device)
        multiplier, self._offset = randomness.words(self._seed, "registers", 2)
        self._multiplier = multiplier | 1
        self._registers = self._backend.zeros((2**self._precision,), np.uint8)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = 0, device: Device = "auto"
    ) -> Self:
        """Make the smallest sketch whose `estimate` of a count n is within eps·n + 1.

        The 1 allows for two of a handful of keys sharing a register.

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
        HyperLogLog
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or a precision of 18 is not enough.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.HyperLogLog.from_error(eps=0.05).precision
        12
        """
        largest = (
            f"the {2**_MAX_PRECISION:,} bytes of the largest precision, {_MAX_PRECISION}, "
            "whose standard error is 0.2%"
        )
        precisions = range(_MIN_PRECISION, _MAX_PRECISION + 1)
        precision = sizing.least_exponent(statistics.suffices, eps, delta, precisions, largest)
        return cls(precision, seed=seed, device=device)

    @property
    def precision(self) -> int:
        """The base-2 logarithm of the number of registers."""
        return self._precision

    @property
    def registers(self) -> NDArray[np.uint8]:
        """A NumPy copy of the registers."""
        return self._snapshot()["registers"]

    def _add(self, keys: Any) -> None:
        backend = self._backend
        if few_keys := small_batch_keys(keys, backend):
            with self._lock:
                backend.scatter_max(self._registers, self._multiplier, self._offset, few_keys)
            return
        column = as_column(keys, backend)
        with self._lock:
            staged = backend.copy(self._registers)
            for chunk in distinct_keys(column, backend):
                backend.scatter_max(staged, self._multiplier, self._offset, chunk)
            self._registers = staged

    def estimate(self) -> float:
        """Estimate the number of distinct keys.

        Returns
        -------
        float
            Ertl's improved estimate, corrected for bias. It is 0 for an empty sketch.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.HyperLogLog()
        >>> sketch.update(range(100_000))
        >>> round(sketch.estimate(), -4)
        100000.0
        """
        return statistics.estimate(self._histogram())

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
        return statistics.bounds(self._histogram(), checks.failure_probability(confidence))

    @property
    def _max_rank(self) -> int:
        """A register's highest value: one more than the bits of the hash that do not pick it."""
        return 65 - self._precision

    def _histogram(self) -> list[int]:
        return np.bincount(self.registers, minlength=self._max_rank + 1).tolist()

    def _merge(self, other: Self) -> None:
        self._backend.maximum(self._registers, other._registers)

    def _parameters(self) -> dict[str, Any]:
        return {"precision": self._precision, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        precision = checks.integer(
            "precision", parameters["precision"], _MIN_PRECISION, _MAX_PRECISION
        )
        return {"registers": ((2**precision,), np.dtype(np.uint8))}

    def _state(self) -> dict[str, Array]:
        return {"registers": self._registers}

    def _restore(self, state: dict[str, Array]) -> None:
        self._registers = state["registers"]

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        too_high = state["registers"].max() > self._max_rank
        return "a register is out of range" if too_high else None
