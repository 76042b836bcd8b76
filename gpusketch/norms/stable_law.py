"""The distribution of |Z|, for a symmetric Z with characteristic function exp(-|t|^p)."""

from __future__ import annotations

import functools
import math

import numpy as np

from gpusketch.backends.interface import HostArray

_POINTS = 2**15


@functools.lru_cache(maxsize=16)
def _log_shapes(p: float) -> HostArray:
    """|Z| is a function of a uniform angle, times E^(1 - 1 / p) for an exponential E."""
    angle = (np.arange(_POINTS) + 0.5) * (math.pi / 2 / _POINTS)
    sine, cosine, other = np.log([np.sin(p * angle), np.cos(angle), np.cos((1 - p) * angle)])
    return sine - cosine / p + other * (1 - p) / p


def share_below(p: float, moment: float) -> float:
    """P(|Z|^p <= moment), by Zolotarev's integral. The error is below 2e-5."""
    if p == 1:
        return 2 / math.pi * math.atan(moment)
    exponents = (math.log(moment) - p * _log_shapes(p)) / (p - 1)
    share = float(np.exp(-np.exp(np.clip(exponents, -700, 6))).mean())
    return share if p < 1 else 1 - share


@functools.lru_cache(maxsize=256)
def median_moment(p: float) -> float:
    """The median of |Z|^p. It falls from 1 / ln 2 near p = 0, through 1 at p = 1."""
    low, high = 0.5, 1.5
    while p != 1 and high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if share_below(p, middle) < 0.5 else (low, middle)
    return (low + high) / 2
