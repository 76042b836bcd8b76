"""Numbers groups, and turns rows into items."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import INT64_MAX, HostArray, Keys, Word, runs
from gpusketch.backends.interface.groups import (
    NO_GROUP,
    RANK_BITS,
    ZERO_BUCKET,
    Coding,
    last_bucket,
)
from gpusketch.backends.numpy.counting import linear_hashes
from gpusketch.backends.numpy.hashing import mix
from gpusketch.backends.numpy.memory import STEP
from gpusketch.backends.numpy.registers import register_ranks

INFINITY_BITS = 0x7FF0000000000000
LEAST_NORMAL_BITS = 2**52
SIGN_BIT = 2**63


def buckets_of(values: HostArray, bits: int) -> HostArray:
    """The signed buckets of float64 values, as int64. A NaN gets that of an infinity."""
    words = values.view(np.uint64)
    sizes = np.minimum(words & INT64_MAX, INFINITY_BITS)
    codes = sizes + 52 * LEAST_NORMAL_BITS
    # As an integer, a subnormal converts exactly, to a float that is 2^1074 times as large.
    small = np.flatnonzero(sizes < LEAST_NORMAL_BITS)
    codes[small] = sizes[small].astype(np.float64).view(np.uint64) - 1022 * LEAST_NORMAL_BITS
    rounded = ((codes + (1 << (51 - bits))) >> (52 - bits)).view(np.int64)
    rounded = np.where(sizes == 0, 0, rounded + (sizes == INFINITY_BITS))
    return np.where(words >= SIGN_BIT, -rounded, rounded)


def add_buckets(table: HostArray, bits: int, values: Keys, weights: HostArray | None) -> None:
    for part in runs(values.values.size, STEP):
        some, present = values.cut(part)
        counts = (some == some) & (True if present is None else present)
        places = buckets_of(some[counts], bits) + last_bucket(bits)
        np.add.at(table, places, table.dtype.type(1) if weights is None else weights[part][counts])


def filled(keys: Keys, word: Word) -> HostArray:
    values, present = keys
    return values if present is None or present.all() else np.where(present, values, word)


def _first_slots(index: HostArray, words: HostArray) -> HostArray:
    return (mix(words) >> (65 - index.size.bit_length())).view(np.int64)


def index_groups(index: HostArray, words: HostArray, first: int) -> None:
    marks, slots = np.arange(first, words.size) + 1, _first_slots(index, words[first:])
    while marks.size:
        is_free = index[slots] == 0
        index[slots[is_free]] = marks[is_free]
        is_left = index[slots] != marks
        marks, slots = marks[is_left], (slots[is_left] + 1) % index.size


def find_groups(
    index: HostArray, words: HostArray, keys: HostArray, out: HostArray, *, again: bool = False
) -> HostArray:
    rows = np.flatnonzero(out == NO_GROUP) if again else np.arange(keys.size)
    slots, out[rows] = _first_slots(index, keys[rows]), NO_GROUP
    while rows.size and words.size:
        marks = index[slots].astype(np.int64)
        is_found = (words[marks - 1] == keys[rows]) & (marks > 0)
        out[rows[is_found]] = marks[is_found] - 1
        is_left = ~is_found & (marks > 0)
        rows, slots = rows[is_left], (slots[is_left] + 1) % index.size
    return keys[out == NO_GROUP]


def _items(coding: Coding, words: HostArray) -> HostArray:
    if coding.kind == "hash":
        return linear_hashes(np.array(coding.words), words)
    if coding.kind == "register":
        registers, ranks = register_ranks(coding.bits, *coding.words[:2], words)
        return registers << RANK_BITS | ranks
    if coding.kind == "bucket":
        return buckets_of(words, coding.bits) + ZERO_BUCKET
    if coding.kind == "float":
        return np.where(words > SIGN_BIT, ~words, words | SIGN_BIT)
    return words ^ SIGN_BIT if coding.kind == "integer" else words


def encode_items(coding: Coding, source: Keys, groups: HostArray) -> HostArray:
    words, items = source.values.view(np.uint64), np.empty(groups.size, coding.dtype)
    for part in runs(words.size, STEP):
        items[part] = _items(coding, words[part])
    if coding.kind in ("bucket", "float"):
        groups[words & INT64_MAX > INFINITY_BITS] = NO_GROUP
    if source.present is not None:
        groups[~source.present] = NO_GROUP
    return items
