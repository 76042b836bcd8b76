"""A seed's random parameters. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

import hashlib

import numpy as np

from gpusketch.backends.interface import PRIME, Backend, HostArray, RowHashes

_INDEPENDENCE = {2: "pairwise", 4: "fourwise", 8: "eightwise"}


def words(seed: int, purpose: str, count: int) -> HostArray:
    """`count` uniform uint64 words. Each `purpose` has a stream of its own.

    SHAKE-256 is a fixed standard, whereas NumPy's generators may change between versions.
    """
    stream = hashlib.shake_256(f"gpusketch/{purpose}/{seed}".encode())
    return np.frombuffer(stream.digest(8 * count), "<u8").astype(np.uint64)


def field_elements(seed: int, purpose: str, count: int) -> HostArray:
    """`count` elements of the field, each within 2^-61 of uniform."""
    return words(seed, purpose, count) % PRIME


def row_hashes(
    backend: Backend, seed: int, depth: int, independence: int, purpose: str = "rows"
) -> RowHashes:
    """An `independence` of 2 gives buckets alone. 4 and 8 give signs too."""
    purpose = f"{_INDEPENDENCE[independence]}-{purpose}"
    if independence == 2:
        drawn = words(seed, purpose, 3 * depth).reshape(depth, 3)
        return RowHashes(False, backend.upload(drawn), np.uint64(0))
    drawn = field_elements(seed, purpose, 1 + independence * depth)
    return RowHashes(True, backend.upload(drawn[1:].reshape(depth, -1)), drawn[0])
