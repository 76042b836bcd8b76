"""The random priorities of weighted updates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import DIGEST_SALT, HostArray, Keys, Word, runs
from gpusketch.backends.numpy.inputs import each_weight
from gpusketch.backends.numpy.memory import STEP
from gpusketch.backends.numpy.random_matrix import splitmix


def update_hashes(salts: HostArray | Word, updates: HostArray) -> HostArray:
    """Hash updates, each of which is a row of a position, a key and the bits of a weight."""
    positions, keys, bits = updates.T
    return splitmix(keys + (positions + 1) * (salts | 1), bits)


def uniforms(salts: HostArray | Word, updates: HostArray) -> HostArray:
    """A uniform random number for each update, above 0 and at most 1."""
    return ((update_hashes(salts, updates) >> 11) + 1) * 2.0**-53


def _pieces(keys: Keys, weights: HostArray | float, first: int) -> Iterator[HostArray]:
    amounts = each_weight(keys, weights)
    for part in runs(amounts.size, STEP):
        positions = np.arange(first + part.start, first + part.stop, dtype=np.uint64)
        yield np.stack([positions, keys.values[part], amounts[part].view(np.uint64)]).T


def digest_updates(keys: Keys, weights: HostArray | float, first: int) -> int:
    total = 0
    for updates in _pieces(keys, weights, first):
        is_live = updates[:, 2].view(np.float64) != 0
        total += int(update_hashes(DIGEST_SALT, updates)[is_live].sum())
    return total % 2**64


def screen_priorities(
    salt: Word, keys: Keys, weights: HostArray | float, first: int, threshold: float
) -> HostArray:
    passed = [
        updates[updates[:, 2].view(np.float64) > threshold * uniforms(salt, updates)]
        for updates in _pieces(keys, weights, first)
    ]
    return np.concatenate(passed)
