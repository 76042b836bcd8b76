"""A test of whether a vector is zero."""

from __future__ import annotations

from typing import Any

from gpusketch.backends.devices import Device
from gpusketch.core.answers import Answers
from gpusketch.core.seeded import Layout
from gpusketch.recovery.power_sums import PowerSums


class ZeroTest(PowerSums, kind="ZeroTest"):
    """Tells whether every key's total is zero, from 24 bytes.

    So ``(a - b).is_zero()`` tells whether two streams hold the same multiset, in any order. Keys
    are of any kind, and weights are integers. True is wrong with probability at most 2^-58, and
    False never is.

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

    def is_zero(self) -> bool:
        """Whether every key's total is zero."""
        return not self._sums["fingerprints"].any()

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return cls._layout_for(1, 0)

    def _overall_answers(self, confidence: float) -> Answers:
        return {"is_zero": self.is_zero()}
