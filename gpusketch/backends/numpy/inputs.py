"""Numbers become canonical keys and checked weights."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import INT64_MAX, DType, HostArray, Keys, Number, Weights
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
def encode_weights(
    values: HostArray, present: HostArray | None, dtype: DType, *, signed: bool = True
) -> Weights:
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
    if not signed:
        good = good & (values >= 0)
    if not good.all():
        return Weights(values, 0, int(np.argmin(good)))
    values = values.astype(dtype, copy=False)
    return Weights(values, peak(values))


def first_beyond(keys: Keys, last: int) -> int | None:
    if keys.values.max() <= last:
        return None
    beyond = keys.values > last
    if keys.present is not None:
        beyond &= keys.present
    return int(np.argmax(beyond)) if beyond.any() else None


def both_present(left: HostArray, right: HostArray) -> HostArray:
    return left & right


def each_weight(keys: Keys, weights: HostArray | Number) -> HostArray:
    """A weight for every key, which is zero if the key is missing."""
    if isinstance(weights, np.ndarray):
        return weights
    return np.full(keys.values.size, weights) if keys.present is None else keys.present * weights


def combine(keys: Keys, weights: HostArray | Number) -> tuple[HostArray, HostArray]:
    amounts = each_weight(keys, weights)
    distinct, places = np.unique(keys.values, return_inverse=True)
    totals = np.zeros(distinct.size, amounts.dtype)
    np.add.at(totals, places, amounts)
    return distinct[totals != 0], totals[totals != 0]


def derive_keys(
    parents: HostArray, bits: int, first: int, multiplier: int, shift: int, out: HostArray
) -> None:
    if bits:
        numbers = sequence(first, 1, out.size)
        words = parents[numbers >> bits] << bits | numbers & (2**bits - 1)
    else:
        words = parents[first : first + out.size]
    np.multiply(words, multiplier, out=out)
    out >>= shift
