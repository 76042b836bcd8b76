"""Exact recovery of a sparse vector."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.core import answers, checks
from gpusketch.core.answers import Answers
from gpusketch.core.seeded import Layout
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.power_sums import PowerSums


def _checked_k(k: Any) -> int:
    return checks.size("k", k, 1, 2**24, 16)


_LARGEST_K_SHOWN = 1000
"""A notebook does not wait for a larger sketch to be decoded."""


class SparseRecovery(PowerSums, kind="SparseRecovery"):
    """Recovers a vector of at most k nonzeros exactly, from 16·k + 32 bytes.

    The vector, x, holds the keys' totals. Any number of other keys may have come and been deleted.
    The sketch keeps Σ xᵢ·(i + 1)^j for j below 2·k, modulo the prime 2^61 - 1. Any 2·k columns of
    that Vandermonde matrix are independent, so such a vector is always recovered. A denser one is
    caught by a fingerprint, with probability at least 1 − 2^-58. Each distinct key of a batch costs
    2·k multiplications.

    Keys are the integers from 0 to 2^61 - 3. Weights and totals are integers within ±(2^60 - 1).

    Parameters
    ----------
    k
        The most nonzeros that it can recover, up to 2^24.
    seed, device
        The seed of the fingerprint, and the device that does the work, which never changes the
        result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.2.1.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.SparseRecovery(2)
    >>> s.update(range(1000)); s.update(range(1, 1000), -1); s.update(2**60, -7)
    >>> [part.tolist() for part in s.recover()]
    [[0, 1152921504606846976], [1, -7]]
    """

    def __init__(self, k: int, *, seed: int = 0, device: Device = "auto") -> None:
        super().__init__(1, _checked_k(k), seed=seed, device=device)

    @property
    def k(self) -> int:
        """The most nonzeros that it can recover."""
        return self._k

    def recover(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Recover the keys whose totals are not zero, and those totals.

        Returns
        -------
        keys, totals : numpy.ndarray
            Two int64 arrays, sorted by key.

        Raises
        ------
        RecoveryError
            If there are more than `k` such keys, or a total is beyond ±(2^60 - 1).

        Examples
        --------
        >>> import gpusketch as gs
        >>> here, there = gs.SparseRecovery(k=4), gs.SparseRecovery(k=4)
        >>> here.update(range(0, 100)); there.update(range(1, 101))
        >>> keys, totals = (here - there).recover()
        >>> keys.tolist(), totals.tolist()
        ([0, 100], [1, -1])
        """
        if (found := self._recover_row(self._sums, 0)) is None:
            raise RecoveryError(
                f"the vector has more than k={self._k} nonzeros, or a total beyond ±(2**60 - 1)"
            )
        return found

    def _answers_to_show(self) -> Answers:
        if self.k > _LARGEST_K_SHOWN:
            return {"nonzeros": "call recover(), which can take seconds"}
        return super()._answers_to_show()

    def _overall_answers(self, confidence: float) -> Answers:
        return {"nonzeros": answers.records("key value", *self.recover())}

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return cls._layout_for(1, _checked_k(parameters["k"]))
