"""Finding one nonzero of a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import LEVELS, Array, HostArray, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, randomness
from gpusketch.core.answers import Answers
from gpusketch.core.seeded import Layout
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.power_sums import PowerSums


def _level_capacity(delta: Any) -> int:
    """How many keys a level must be able to recover: the least k with 2^-k at most `delta`."""
    return 1 - math.frexp(checks.fraction("delta", delta))[1]


class SupportFind(PowerSums, kind="SupportFind"):
    """Finds a key whose total is not zero, however many there are, on any stream.

    Level r takes a share 2^-(r + 1) of the keys, and has a `SparseRecovery` of k = log₂(1 / delta).
    The last level that is not empty has more than k keys with probability below 2^-k. Its
    fingerprint then shows it, so a failure is an error and not a wrong key.

    Keys are the integers from 0 to 2^61 - 3. Weights and totals are integers within ±(2^60 - 1).

    Parameters
    ----------
    delta
        The probability with which `find` may raise `RecoveryError`, between 0 and 1.
    seed, device
        The seed, which decides the key that is found, and the device that does the work, which
        never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.2.2. The sketch is Jowhari, Sağlam and Tardos's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.SupportFind()
    >>> s.update(range(1000), 3); s.update(range(999), -3)
    >>> s.find()
    (999, 3)
    """

    def __init__(self, delta: float = 0.01, *, seed: int = 0, device: Device = "auto") -> None:
        super().__init__(LEVELS, _level_capacity(delta), seed=seed, device=device)
        self._delta = float(delta)
        # To bound the chance of k + 1 keys in a level, (2·k + 4)-wise independence is enough.
        drawn = randomness.field_elements(self._seed, "support", 2 * self._k + 5)
        self._fold, self._coefficients = drawn[0], drawn[1:]
        self._device_coefficients = self._backend.upload(self._coefficients)

    @property
    def delta(self) -> float:
        """The probability with which `find` may fail."""
        return self._delta

    def _row_hashes(self, keys: Keys) -> Array:
        hashes = self._backend.empty(keys.values.shape, np.uint64)
        self._backend.polynomial_hash(self._device_coefficients, self._fold, keys, hashes)
        return hashes

    def find(self) -> tuple[int, int] | None:
        """Find a key whose total is not zero. Over the choice of seed, each is about as likely.

        Returns
        -------
        tuple of int, or None
            The key and its total, or None if every total is zero.

        Raises
        ------
        RecoveryError
            With probability at most `delta`, or if totals beyond ±(2^60 - 1) are in the way.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.SupportFind()
        >>> sketch.update([4, 9], [2, 7]); sketch.update(4, -2)
        >>> sketch.find()
        (9, 7)
        """
        sums = self._sums
        occupied = np.flatnonzero(sums["fingerprints"].any(axis=1) | sums["powers"].any(axis=1))
        for level in occupied[::-1]:
            if (found := self._recover_row(sums, level)) and found[0].size:
                keys, values = found
                chosen = self._index_of_least_hash(keys)
                return keys[chosen].item(), values[chosen].item()
        if occupied.size:
            raise RecoveryError(
                f"every level that holds keys has more than {self._k}, or a total beyond "
                "±(2**60 - 1). A smaller delta makes room for more keys."
            )
        return None

    def _index_of_least_hash(self, keys: HostArray) -> int:
        """A choice among the keys that favours none of them."""
        hashes = np.empty(keys.size, np.uint64)
        HOST.polynomial_hash(self._coefficients, self._fold, Keys(keys.view(np.uint64)), hashes)
        return int(hashes.argmin())

    def _answers_to_show(self) -> Answers:
        found = self.find()
        if found is None:
            return {"nonzero": "none was found"}
        return {"nonzero": dict(zip(("key", "total"), found, strict=True))}

    def _overall_answers(self, confidence: float) -> Answers:
        return {"find": self.find()}

    def _parameters(self) -> dict[str, Any]:
        return {"delta": self._delta, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return cls._layout_for(LEVELS, _level_capacity(parameters["delta"]))
