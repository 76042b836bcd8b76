"""Values with whole weights, as KLL's levels. Bit h of a weight is an item at level h."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import DType, HostArray, kll_capacities
from gpusketch.backends.interface.groups import Coding
from gpusketch.backends.numpy.groups import SIGN_BIT


def order_coding(dtype: DType) -> Coding:
    """The coding that turns values into uint64 in the same order."""
    return Coding("float" if dtype.kind == "f" else "integer")


def decoded(items: HostArray, dtype: DType) -> HostArray:
    """Undo `order_coding`. Times come as their ticks."""
    if dtype.kind != "f":
        return (items ^ SIGN_BIT).view(np.int64)
    return np.where(items >= SIGN_BIT, items ^ SIGN_BIT, ~items).view(np.float64)


def capacities_from_top(k: int) -> HostArray:
    """Capacities for `Backend.compact_records`. The variance is at most 6 (count / k)^2."""
    return np.array(kll_capacities(k, 64)[::-1])


def top_level(count: int, k: int) -> int:
    """The highest level that a stack may use. It sets the capacities of all the lower ones."""
    return max(0, (count // k).bit_length() - 1)


def as_levels(values: HostArray, weights: HostArray, top: int) -> list[HostArray]:
    """Spread sorted values over levels. A weight beyond the top level gives several items there."""
    lower = [values[weights >> level & 1 == 1] for level in range(top)]
    return [*lower, np.repeat(values, weights >> top)]
