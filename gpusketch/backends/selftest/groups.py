"""Trials of the kernels that keep something for each group, and of DDSketch's buckets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import PRIME, Array, HostArray, Keys, kll_capacities
from gpusketch.backends.interface.groups import (
    NO_GROUP,
    Coding,
    GroupedRows,
    Records,
    last_bucket,
)
from gpusketch.backends.selftest.trial import SMALL, Trial

_EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -3e-310, 1.7976931348623157e308, 1.125]
_GROUPS = 9


def _floats(t: Trial, count: int, *, gaps: bool) -> Keys:
    """Edge cases and random bit patterns come near the start. The rest are ordinary."""
    values = np.round(t.random.normal(size=count) * 20, 1)
    values[: len(_EDGES) + 50] = np.append(_EDGES, t.words(50).view(np.float64))
    present = t.backend.upload(t.random.random(count) < 0.9) if gaps else None
    return Keys(t.backend.upload(values), present)


def buckets(t: Trial) -> Iterator[Any]:
    for bits, dtype, count in (
        (2, np.float64, SMALL),
        (0, np.int64, 70),
        (3, None, 70 + t.large // 8),
    ):
        table = t.backend.zeros((2 * last_bucket(bits) + 1,), dtype or np.int64)
        for gaps in (False, True):
            weights = dtype and t.numbers(count, dtype)
            t.backend.add_buckets(table, bits, _floats(t, count, gaps=gaps), weights)
        yield t.host(table)


def numbering(t: Trial) -> Iterator[Any]:
    backend, keys = t.backend, t.keys(300, gaps=True)
    yield t.host(filled := backend.filled(keys, np.uint64(7)))
    words, index = np.unique(t.host(filled))[::2][:62], backend.zeros((64,), np.uint32)
    out = backend.empty((300,), np.uint32)
    for first, count in ((0, 40), (40, 62)):
        backend.index_groups(index, known := backend.upload(words[:count].copy()), first)
        lost = backend.find_groups(index, known, filled, out, again=first > 0)
        yield from (np.sort(t.host(lost)), t.host(out).copy())
    a, b, c = t.words(3, PRIME)
    for kind in ("key", "hash", "register", "bucket", "float", "integer"):
        groups = backend.zeros((600,), np.uint32)
        items = backend.encode_items(Coding(kind, 5, (a, b, c)), _floats(t, 600, gaps=True), groups)
        yield from (t.host(groups), t.host(items)[t.host(groups) == 0])


def _rows(t: Trial, items: HostArray, weights: Array | None = None) -> GroupedRows:
    """One group has many rows, one has none, and some rows have no group."""
    groups = np.minimum(t.random.zipf(1.6, items.size), _GROUPS).astype(np.uint32)
    groups[groups == _GROUPS] = NO_GROUP
    return GroupedRows(t.backend.upload(groups), t.backend.upload(items), weights)


def _empty(t: Trial, items: Any, totals: Any) -> Records:
    starts = np.zeros(_GROUPS + 1, np.int64)
    return Records(starts, t.backend.empty((0,), items), totals and t.backend.empty((0,), totals))


def _on_host(t: Trial, records: Records) -> Iterator[HostArray]:
    yield records.starts
    yield from (t.host(array) for array in records[1:] if array is not None)


def collecting(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for dtype, below, shift, most in ((np.uint32, 900, 3, 99), (np.uint64, 2**64, 0, 20)):
        records = _empty(t, dtype, None)
        for count in (200, 100):
            records = backend.collect(
                records, [_rows(t, t.words(count, below).astype(dtype))], shift, most
            )
            yield from _on_host(t, records)
    for dtype, totals, spacing in ((np.uint32, np.int64, 1), (np.uint64, np.float64, 2**58)):
        records = _empty(t, dtype, totals)
        for is_weighted in (False, True):
            items = (t.words(200, 40) * spacing).astype(dtype)
            signs = backend.upload(t.random.integers(-2, 2, 200).astype(totals))
            rows = [_rows(t, items), _rows(t, items, signs if is_weighted else None)]
            yield from _on_host(t, records := backend.collect(records, rows))
    yield t.host(backend.record_groups(records.starts, t.words(_GROUPS, 50).astype(np.uint32)))


def thinning(t: Trial) -> Iterator[Any]:
    backend, capacities = t.backend, np.array(kll_capacities(10, 64)[::-1])
    for dtype in (np.float64, np.int64):
        weights = backend.upload(t.random.integers(1, 9, 300).astype(dtype))
        records = backend.collect(_empty(t, np.uint64, dtype), [_rows(t, t.words(300), weights)])
        heaviest, cuts = backend.keep_heaviest(records, 12)
        yield from (*_on_host(t, heaviest), cuts, backend.group_sums(records))
    words = backend.upload(t.words(_GROUPS))
    compacted, variances = backend.compact_records(records, capacities, words, t.words(1)[0])
    yield from (*_on_host(t, compacted), variances, *_on_host(t, records))
