"""Finding one nonzero of a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import LEVELS, Array, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, randomness
from gpusketch.core.answers import Answers
from gpusketch.core.seeded import Layout
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.power_sums import PowerSums


def _capacity(delta: Any) -> int:
    """The least k with 2^-k at most delta."""
    return 1 - math.frexp(checks.fraction("delta", delta))[1]


class SupportFind(PowerSums, kind="SupportFind"):
    """Finds a key whose total is not zero, however many there are, on any stream.

    Level r takes a share 2^-(r + 1) of the keys, and has a `SparseRecovery` of k = log₂(1 / delta).
    The last level that is not empty has more than k keys with probability below 2^-k. Its
    fingerprint then shows it, so a failure is an error and not a wrong key.

    Keys and totals have the limits of `SparseRecovery`.

    Parameters
    ----------
    delta
        How often `find` may raise RecoveryError.
    seed, device
        The seed fixes which key is found. The device never changes the result.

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
        super().__init__(LEVELS, _capacity(delta), seed=seed, device=device)
        self._delta = float(delta)
        # The chance of k + 1 keys in a level needs only a few times that independence.
        drawn = randomness.field_elements(self._seed, "support", 2 * self._k + 5)
        self._fold, self._coefficients = drawn[0], drawn[1:]
        self._uploaded_coefficients = self._backend.upload(self._coefficients)

    @property
    def delta(self) -> float:
        """How often `find` may fail."""
        return self._delta

    def _row_hashes(self, keys: Keys) -> Array:
        hashes = self._backend.empty(keys.values.shape, np.uint64)
        self._backend.polynomial_hash(self._uploaded_coefficients, self._fold, keys, hashes)
        return hashes

    def find(self) -> tuple[int, int] | None:
        """A key whose total is not zero, and that total. None if there is no such key.

        Over the choice of seed, every such key is about as likely. Raises RecoveryError at most
        `delta` of the time.
        """
        sums = self._sums
        occupied = np.flatnonzero(sums["fingerprints"].any(axis=1) | sums["powers"].any(axis=1))
        for level in occupied[::-1]:
            if (found := self._recovered(sums, level)) and found[0].size:
                keys, values = found
                hashes = np.empty(keys.size, np.uint64)
                HOST.polynomial_hash(
                    self._coefficients, self._fold, Keys(keys.view(np.uint64)), hashes
                )
                return keys[hashes.argmin()].item(), values[hashes.argmin()].item()
        if occupied.size:
            raise RecoveryError(
                f"every level that holds keys has more than {self._k}, or a total beyond "
                "±(2**60 - 1). A smaller delta makes the first rarer."
            )
        return None

    def _overall_answers(self, confidence: float) -> Answers:
        return {"find": self.find()}

    def _parameters(self) -> dict[str, Any]:
        return {"delta": self._delta, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return cls._layout_for(LEVELS, _capacity(parameters["delta"]))
