"""A test of whether a vector is zero."""

from __future__ import annotations

from typing import Any

from gpusketch.backends.devices import Device
from gpusketch.core.answers import Answers
from gpusketch.core.seeded import Layout
from gpusketch.recovery.power_sums import PowerSums
from gpusketch.typing import KeysLike, WeightsLike


class ZeroTest(PowerSums, kind="ZeroTest"):
    """Tells whether every key's total is zero, from 24 bytes.

    So ``(a - b).is_zero()`` tells whether two streams hold the same multiset, in any order. Keys
    are of any kind, and weights are integers.

    Parameters
    ----------
    seed, device
        The seed of the fingerprint, and the device that does the work, which never changes the
        result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 3.2.1, treats the equality problem.

    Examples
    --------
    >>> import gpusketch as gs
    >>> a, b = gs.ZeroTest(), gs.ZeroTest()
    >>> a.update(["x", "y", "x"]); b.update(["y", "x"], [1, 2])
    >>> a.is_zero(), (a - b).is_zero()
    (False, True)
    """

    def __init__(self, *, seed: int = 0, device: Device = "auto") -> None:
        super().__init__(1, 0, seed=seed, device=device)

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
            If a weight is beyond int64.

        Examples
        --------
        >>> import gpusketch as gs
        >>> ledger = gs.ZeroTest()
        >>> ledger.update(["ann", "ann"], [5, -5])
        >>> ledger.is_zero()
        True
        """
        super().update(keys, weights)

    def is_zero(self) -> bool:
        """Tell whether every key's total is zero.

        Returns
        -------
        bool
            False is always right. If some total is not zero, the answer is True with probability at
            most 2^-58. Keys such as strings count by their 64-bit hashes.

        Examples
        --------
        >>> import gpusketch as gs
        >>> ledger = gs.ZeroTest()
        >>> ledger.update("ann")
        >>> ledger.is_zero()
        False
        """
        return not self._sums["fingerprints"].any()

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return cls._layout_for(1, 0)

    def _overall_answers(self, confidence: float) -> Answers:
        return {"is_zero": self.is_zero()}
