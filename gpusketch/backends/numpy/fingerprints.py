"""The cells of an L0 sketch. They are part of the saved format: see docs/format.md."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import PRIME, HostArray, Keys, Number, Word, runs
from gpusketch.backends.numpy.hashing import LOW31, LOW32, multiply_add
from gpusketch.backends.numpy.inputs import each_weight
from gpusketch.backends.numpy.memory import STEP
from gpusketch.backends.numpy.powers import bit_lengths
from gpusketch.backends.numpy.random_matrix import splitmix

_FIRST = np.zeros(1, np.uint64)


def add_fingerprints(table: HostArray, word: Word, keys: Keys, weights: HostArray | Number) -> None:
    levels, width = table.shape
    cells, amounts = table.view(np.uint64).reshape(-1), each_weight(keys, weights)
    for part in runs(amounts.size, STEP):
        states = splitmix(word, keys.values[part])
        level = np.minimum(64 - bit_lengths(splitmix(states, _FIRST)), levels - 1)
        places = level * width + ((states & LOW32) * width >> 32).view(np.int64)
        terms = multiply_add((amounts[part] % PRIME).view(np.uint64), (states >> 4) + 1, _FIRST)
        # The low and high halves of the terms are summed separately, so that neither overflows.
        touched, owners = np.unique(places, return_inverse=True)
        low, high = np.zeros((2, touched.size), np.uint64)
        np.add.at(low, owners, terms & LOW31)
        np.add.at(high, owners, terms >> 31)
        cells[touched] = (multiply_add(high, np.uint64(2**31), low) + cells[touched]) % PRIME


def add_residues(target: HostArray, source: HostArray, sign: int) -> None:
    np.mod(target + sign * source, PRIME, out=target)
