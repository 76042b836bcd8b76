"""Nisan's pseudorandom generator."""

from __future__ import annotations

import functools
from typing import Any, overload

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME, HostArray
from gpusketch.core import checks, randomness
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Seeded
from gpusketch.typing import Array, Batch, KeysLike


def nisan_parameters(seed: int, levels: int) -> tuple[np.uint64, HostArray]:
    """The first block, and a row (a, b) for each level's hash."""
    drawn = randomness.field_elements(seed, "nisan", 1 + 2 * levels)
    return drawn[0], drawn[1:].reshape(levels, 2)


class NisanPRG(Seeded, kind="NisanPRG"):
    """Stretches 2·log₂(length) + 1 random words to `length` blocks that fool small-space programs.

    Take a block x and pairwise independent hashes hᵢ(x) = aᵢ·x + bᵢ modulo `prime`. G₀(x) is x, and
    Gᵢ(x) is Gᵢ₋₁(x) followed by Gᵢ₋₁(hᵢ(x)). So block j applies hᵢ for each set bit of j, highest
    first, and costs at most log₂(length) multiplications.

    The theorem needs blocks several times longer than the program's memory and than log₂(length).
    These have 61 bits, so for real programs its constants are not met. The blocks are pairwise
    independent, but the generator is not cryptographic.

    Parameters
    ----------
    length
        The number of blocks, from 1 to 2^64. A shorter generator is a prefix of a longer one.
    seed, device
        The seed of block 0 and the hashes, and the device that does the work.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.3.3, states Nisan's theorem of 1992.

    Examples
    --------
    >>> import gpusketch as gs
    >>> g = gs.NisanPRG(2**40)
    >>> a, b = g.hashes[39]
    >>> g.blocks(2**39) == (a * g.blocks(0) + b) % g.prime
    True
    """

    prime = PRIME
    """2^61 - 1. Every block is below it."""

    def __init__(self, length: int, *, seed: int = 0, device: Device = "auto") -> None:
        self._length = checks.universe(length, "length")
        super().__init__(seed=seed, device=device)
        self._first_block, self._hashes = nisan_parameters(self._seed, 64)
        self._device_hashes = self._backend.upload(self._hashes)

    @property
    def length(self) -> int:
        """The number of blocks."""
        return self._length

    @property
    def hashes(self) -> list[tuple[int, int]]:
        """The pairs (a, b) of h₁, h₂, … With block 0, they are the generator's whole seed."""
        return [(a, b) for a, b in self._hashes[: (self._length - 1).bit_length()].tolist()]

    @property
    def nbytes(self) -> int:
        """The size of block 0 and the hashes, in bytes."""
        return 8 + 16 * len(self.hashes)

    @overload
    def blocks(self, indices: int | np.integer[Any] | None) -> int: ...
    @overload
    def blocks(self, indices: Batch) -> Array: ...
    def blocks(self, indices: KeysLike) -> int | Array:
        """Compute some blocks of the output.

        Parameters
        ----------
        indices
            Integers below `length`: one, or a batch in any container.

        Returns
        -------
        int or array
            The blocks as uint64, in the indices' shape and on their device. One index gives an int.
            A missing index gives `prime`, which is no block.

        Raises
        ------
        TypeError
            If the indices are of a type that cannot be used.
        ValueError
            If an index is out of range.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.NisanPRG(8).blocks([0, 5]).tolist() == gs.NisanPRG(2**40).blocks([0, 5]).tolist()
        True
        """
        compute = functools.partial(
            self._backend.nisan_blocks, self._device_hashes, self._first_block
        )
        return map_keys(indices, self._backend, np.uint64, compute, self._length, "index")

    def _parameters(self) -> dict[str, Any]:
        return {"length": self._length, **super()._parameters()}
