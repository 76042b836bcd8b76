"""k-wise independent hashing."""

from __future__ import annotations

import functools
from typing import Any, overload

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME
from gpusketch.core import checks, randomness
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Seeded
from gpusketch.typing import Array, Batch, Key, KeysLike


class KWiseHash(Seeded, kind="KWiseHash"):
    """A random polynomial of degree k - 1 modulo the prime 2^61 - 1.

    The hashes of any k distinct keys are independent and uniform below `prime`. That holds up to
    two tiny terms. Keys have 64 bits, so a seeded step first maps them into the field, where two
    given keys collide with probability 2^-61. And each coefficient is within 2^-61 of uniform.

    Parameters
    ----------
    k
        The independence, from 1 to 2^24. A hash costs k multiplications.
    seed, device
        The seed of the coefficients, and the device that does the work.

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
    """2^61 - 1. Every hash is below it."""

    def __init__(self, k: int, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.integer("k", k, 1, 2**24)
        super().__init__(seed=seed, device=device)
        drawn = randomness.field_elements(self._seed, "kwise", 1 + self._k)
        self._fold, self._coefficients = drawn[0], self._backend.upload(drawn[1:])

    @property
    def k(self) -> int:
        """The independence: the hashes of any k distinct keys are independent."""
        return self._k

    @property
    def nbytes(self) -> int:
        """The size of the coefficients, in bytes."""
        return self._coefficients.nbytes

    @overload
    def __call__(self, keys: Key | None) -> int: ...
    @overload
    def __call__(self, keys: Batch) -> Array: ...
    def __call__(self, keys: KeysLike) -> int | Array:
        """Hash keys.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU.

        Returns
        -------
        int or array
            The hashes as uint64, in the keys' shape and on their device. One key gives an int. A
            missing key gives `prime`, which is no key's hash.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used.

        Examples
        --------
        >>> import gpusketch as gs
        >>> h = gs.KWiseHash(2)
        >>> h("ant") < h.prime, h(["ant", "bee"]).dtype.name
        (True, 'uint64')
        """
        compute = functools.partial(self._backend.polynomial_hash, self._coefficients, self._fold)
        return map_keys(keys, self._backend, np.uint64, compute)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}
