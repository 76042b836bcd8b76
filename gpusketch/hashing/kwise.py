"""k-wise independent hashing."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME
from gpusketch.core import checks, randomness
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Seeded


class KWiseHash(Seeded, kind="KWiseHash"):
    """A random polynomial of degree k - 1 modulo the prime 2^61 - 1.

    The hashes of any k distinct keys are independent and uniform below `prime`. The field is
    smaller than the keys, so a seeded step takes them into it first, and merges two given keys
    with probability 2^-61.

    Parameters
    ----------
    k
        The independence, from 1 to 2^24. A hash costs k multiplications.
    seed, device
        As for every sketch.

    References
    ----------
    Wegman and Carter, "New Hash Functions and Their Use in Authentication and Set Equality", 1981.

    Examples
    --------
    >>> import gpusketch as gs
    >>> h = gs.KWiseHash(4, seed=1)
    >>> h([7, "seven"]).tolist() == [h(7.0), h(b"seven")]
    True
    """

    prime = PRIME

    def __init__(self, k: int, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.integer("k", k, 1, 2**24)
        super().__init__(seed=seed, device=device)
        drawn = randomness.field_elements(self._seed, "kwise", 1 + self._k)
        self._fold, self._coefficients = drawn[0], self._backend.upload(drawn[1:])

    @property
    def k(self) -> int:
        """The independence."""
        return self._k

    @property
    def nbytes(self) -> int:
        """The size of the coefficients."""
        return self._coefficients.nbytes

    def __call__(self, keys: Any) -> Any:
        """Hash keys to uint64, in their shape and on their device. One key gives an int.

        A missing key gives `prime`, which is no key's hash.
        """
        compute = functools.partial(self._backend.polynomial_hash, self._coefficients, self._fold)
        return map_keys(keys, self._backend, np.uint64, compute)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}
