"""Numbers become canonical keys and checked weights."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import (
    INT64_MAX,
    Bits,
    DType,
    HostArray,
    Keys,
    Number,
    Weights,
    runs,
)
from gpusketch.backends.numpy.cells import peak
from gpusketch.backends.numpy.hashing import LOW32, mix
from gpusketch.backends.numpy.memory import STEP
from gpusketch.backends.numpy.random_matrix import splitmix

PART_KEYS = 2**13
"""`combine` deals the keys into parts of about this many, each of which fits in the cache."""


def sequence(first: int, step: int, count: int) -> HostArray:
    return np.arange(count, dtype=np.uint64) * step + first


def widen_integers(values: HostArray) -> HostArray:
    return values.astype(np.uint64)


@np.errstate(invalid="ignore")  # signalling NaNs
def encode_floats(values: HostArray) -> Keys:
    words, present = np.empty(values.size, np.uint64), ~np.isnan(values)
    for part in runs(values.size, STEP):
        some = values[part].astype(np.float64)
        whole = (some == np.trunc(some)) & (some >= -(2.0**63)) & (some < 2.0**64)
        magnitude = np.where(whole, np.abs(some), 0).astype(np.uint64)
        integer = np.where(some < 0, -magnitude, magnitude)
        words[part] = np.where(whole, integer, mix(some.view(np.uint64)))
    return Keys(words, None if present.all() else present)


def unpack_bits(bits: Bits) -> HostArray:
    unpacked = np.unpackbits(bits.data, count=bits.skip + bits.size, bitorder="little")
    return unpacked[bits.skip :].view(bool)


def _usable(codes: HostArray, valid: HostArray | None, size: int) -> HostArray:
    inside = (codes >= 0) & (codes < size)
    return inside if valid is None else inside & valid


def look_up(dictionary: Keys, codes: HostArray, valid: HostArray | None = None) -> Keys:
    present = _usable(codes, valid, dictionary.values.size)
    places = (codes * present).astype(np.intp, copy=False)
    if dictionary.present is not None:
        present &= dictionary.present[places]
    return Keys(dictionary.values[places], None if present.all() else present)


def count_codes(codes: HostArray, valid: HostArray | None, size: int) -> HostArray:
    counts = np.zeros(size, np.int64)
    for part in runs(codes.size, STEP):
        usable = _usable(codes[part], None if valid is None else valid[part], size)
        np.add.at(counts, codes[part][usable].astype(np.intp), 1)
    return counts


def extend_keys(prefixes: HostArray, parts: HostArray) -> None:
    for part in runs(parts.size, STEP):
        prefixes[part] = splitmix(prefixes[part], parts[part])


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


def rescale(
    ticks: HostArray, present: HostArray | None, multiplier: int, divisor: int
) -> HostArray | None:
    whole, rest = np.divmod(
        ticks.astype(np.int64) * (True if present is None else present), divisor
    )
    limit = INT64_MAX // multiplier
    return None if rest.any() or whole.min() < -limit or whole.max() > limit else whole * multiplier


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
    totals: HostArray
    if keys.present is None and isinstance(weights, int):
        distinct, totals = np.unique(keys.values, return_counts=True)
        totals *= weights
    else:
        amounts = each_weight(keys, weights)
        distinct, places = np.unique(keys.values, return_inverse=True)
        totals = np.zeros(distinct.size, amounts.dtype)
        np.add.at(totals, places, amounts)
        if totals.dtype.kind == "f":
            order = _compiled_order(distinct, places)
            distinct, totals = distinct[order], totals[order]
    return distinct[totals != 0], totals[totals != 0]


def _compiled_order(distinct: HostArray, places: HostArray) -> HostArray:
    """The order in which the Numba kernel gives the keys: by part, then by first occurrence.

    With the same order, later sums of float totals round as they do on "cpu".
    """
    firsts = np.full(distinct.size, places.size)
    np.minimum.at(firsts, places, np.arange(places.size))
    parts = (mix(distinct) & LOW32) * -(-places.size // PART_KEYS) >> 32
    return np.argsort(parts.view(np.int64) * places.size + firsts)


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
