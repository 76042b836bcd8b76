"""Nisan's pseudorandom generator."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME, HostArray
from gpusketch.core import checks, randomness
from gpusketch.core.results import map_keys
from gpusketch.core.seeded import Seeded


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
        As for every sketch.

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

    def __init__(self, length: int, *, seed: int = 0, device: Device = "auto") -> None:
        self._length = checks.universe(length, "length")
        super().__init__(seed=seed, device=device)
        self._start, self._hashes = nisan_parameters(self._seed, 64)
        self._levels = self._backend.upload(self._hashes)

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
        """The size of block 0 and the hashes."""
        return 8 + 16 * len(self.hashes)

    def blocks(self, indices: Any) -> Any:
        """The uint64 blocks at these indices, in their shape and on their device.

        One index gives an int. A missing index gives `prime`, which is no block.
        """
        compute = functools.partial(self._backend.nisan_blocks, self._levels, self._start)
        return map_keys(indices, self._backend, np.uint64, compute, self._length, "index")

    def _parameters(self) -> dict[str, Any]:
        return {"length": self._length, **super()._parameters()}
