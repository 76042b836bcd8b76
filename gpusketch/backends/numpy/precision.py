"""The steps of precision sampling."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import PRECISION_UNIT, PRIME, HostArray
from gpusketch.backends.numpy.variates import max_stable


@np.errstate(over="ignore")  # the caller looks for infinite counters
def scale_weights(hashes: HostArray, p: float, weights: HostArray | float, out: HostArray) -> None:
    out[:] = np.where(hashes == PRIME, 0, weights * max_stable(hashes << 3, p, PRECISION_UNIT))


@np.errstate(divide="ignore")
def precisions(hashes: HostArray, k: int, out: HostArray) -> None:
    uniform = np.abs((hashes << 3 | 1).view(np.int64) * 2.0**-63)
    # The smallest of k uniforms, by inverting its distribution.
    out[:] = np.where(hashes == PRIME, np.nan, -1 / np.expm1(np.log1p(-uniform) / k))


@np.errstate(over="ignore")
def precision_terms(
    estimates: HostArray, precisions: HostArray, k: int, t: float, out: HostArray
) -> None:
    excess = estimates * precisions - t
    others = excess / np.maximum(precisions - 1, 2.0**-52)
    out[:] = np.where(excess >= 0, t / k + (1 - 1 / k) * others, 0)
