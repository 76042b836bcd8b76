"""Values with whole weights, as KLL's levels. Bit h of a weight is an item at level h."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import DType, HostArray, kll_capacities
from gpusketch.backends.interface.groups import Coding
from gpusketch.backends.numpy.groups import SIGN_BIT


def order_coding(dtype: DType) -> Coding:
    return Coding("float" if dtype.kind == "f" else "integer")


def decoded(items: HostArray, dtype: DType) -> HostArray:
    """Undo `order_coding`. Times come as their ticks."""
    if dtype.kind != "f":
        return (items ^ SIGN_BIT).view(np.int64)
    return np.where(items >= SIGN_BIT, items ^ SIGN_BIT, ~items).view(np.float64)


def capacities_from_top(k: int) -> HostArray:
    """For `Backend.compact_records`. Their variance is at most 6 (count / k)^2, in any stream."""
    return np.array(kll_capacities(k, 64)[::-1])


def top_level(count: int, k: int) -> int:
    """The highest that a stack may have, as that sets the capacities of all the others."""
    return max(0, (count // k).bit_length() - 1)


def as_levels(values: HostArray, weights: HostArray, top: int) -> list[HostArray]:
    """Of sorted values. A weight beyond the top level becomes several items there."""
    lower = [values[weights >> level & 1 == 1] for level in range(top)]
    return [*lower, np.repeat(values, weights >> top)]
