"""Numbers become canonical keys and checked weights."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import INT64_MAX, DType, HostArray, Keys, Weights
from gpusketch.backends.numpy.cells import peak
from gpusketch.backends.numpy.hashing import mix


def sequence(first: int, step: int, count: int) -> HostArray:
    return np.arange(count, dtype=np.uint64) * step + first


def widen_integers(values: HostArray) -> HostArray:
    return values.astype(np.uint64)


@np.errstate(invalid="ignore")  # signalling NaNs
def encode_floats(values: HostArray) -> Keys:
    values = values.astype(np.float64)
    whole = (values == np.trunc(values)) & (values >= -(2.0**63)) & (values < 2.0**64)
    magnitude = np.where(whole, np.abs(values), 0).astype(np.uint64)
    integer = np.where(values < 0, -magnitude, magnitude)
    return Keys(np.where(whole, integer, mix(values.view(np.uint64))), ~np.isnan(values))


def look_up(dictionary: Keys, codes: HostArray) -> Keys:
    present = codes >= 0
    if dictionary.present is not None:
        present &= dictionary.present[codes]
    return Keys(dictionary.values[codes], present)


@np.errstate(invalid="ignore")
def encode_weights(values: HostArray, present: HostArray | None, dtype: DType) -> Weights:
    if present is not None:
        values = np.where(present, values, values.dtype.type(0))
    if values.dtype.kind == "f":
        values = values.astype(np.float64, copy=False)
        if dtype.kind == "f":
            good = np.isfinite(values)
        else:
            good = (values == np.trunc(values)) & (np.abs(values) < 2.0**63)
    elif dtype.kind == "i" and values.dtype.itemsize == 8:
        good = values <= INT64_MAX if values.dtype.kind == "u" else values >= -INT64_MAX
    else:
        good = np.ones(1, bool)
    if not good.all():
        return Weights(values, 0, int(np.argmin(good)))
    values = values.astype(dtype, copy=False)
    return Weights(values, peak(values))
