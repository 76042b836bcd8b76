"""How many distinct values a column has, and which are the commonest."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

import gpusketch as gs
from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import Array, HostArray, Keys
from gpusketch.core.inputs import arrow
from gpusketch.core.inputs.arrow_columns import arrow_column

_KMV_SIZE = 2**14
_TRIAL_ROWS = 64


class Hit(NamedTuple):
    value: Any
    """An Arrow scalar."""
    lower: int
    upper: int


class Frequencies(NamedTuple):
    distinct: int
    distinct_bounds: tuple[int, int]
    top: list[Hit]


def counted(values: Any, top: int) -> Frequencies | None:
    """Exact frequencies of a short array with no nulls. None if Arrow cannot count its type."""
    import pyarrow.compute as pc

    kind = values.type
    if isinstance(kind, pa.BaseExtensionType) or pa.types.is_dictionary(kind):
        return None
    try:
        totals = pa.RecordBatch.from_struct_array(pc.value_counts(values))
        best = pc.select_k_unstable(
            totals, top, [("counts", "descending"), ("values", "ascending")]
        )
    except pa.ArrowNotImplementedError:
        return None
    entries, counts = totals.column(0), arrow.elements(totals.column(1), np.int64)
    hits = [Hit(entries[place], *[int(counts[place])] * 2) for place in best.to_pylist()]
    return Frequencies(len(totals), (len(totals), len(totals)), hits)


def _count_without_hashing(values: Any) -> tuple[Any, HostArray | None]:
    """The distinct values and their counts, for a dictionary or for integers in a narrow range.

    Any other array is returned as it is, with None.
    """
    kind = values.type
    if pa.types.is_dictionary(kind):
        codes = arrow.elements(values.indices, arrow.number_type(kind.index_type))
        counts = np.bincount(codes.astype(np.intp, copy=False))
        used = np.flatnonzero(counts)
        return arrow.takeable(values.dictionary).take(used), counts[used]
    if pa.types.is_signed_integer(kind):
        numbers = arrow.elements(values, arrow.number_type(kind))
        for some in (numbers[:_TRIAL_ROWS], numbers):
            if int(some.max()) - (least := int(some.min())) > len(values) // 8:
                return values, None
        counts = np.bincount(np.subtract(numbers, least, dtype=np.int64))
        used = np.flatnonzero(counts)
        return pa.array(used + least, kind), counts[used]
    return values, None


class FrequencySketches:
    """A `KMV` and a `TopK`, which share the work of turning values into keys.

    They see only the keys. The values of those that `TopK` counts are kept here, in Arrow's arrays,
    as only a few are ever wanted as Python's objects.
    """

    def __init__(self, top: int, seed: int, device: str) -> None:
        self._backend = resolve(device)
        self._distinct = gs.KMV(_KMV_SIZE, seed=seed, device=self._backend)
        self._top = gs.TopK(top, seed=seed, device=self._backend)
        self._known: dict[Any, tuple[HostArray, Any]] = {}
        """For each type: some keys, and their values."""

    def update(self, values: Any) -> None:
        """Add an array that has no missing value."""
        values, counts = _count_without_hashing(values)
        words = arrow_column(values).keys(self._backend, 0, len(values)).values
        self._distinct.update(words)
        self._top.update(words.view(np.int64), counts)
        self._remember(words, values)

    def _remember(self, words: Array, values: Any) -> None:
        """Keep the value of each key that `TopK` now counts, and forget the others."""
        wanted = self._top._counted_words()
        for kind, (keys, entries) in list(self._known.items()):
            is_kept = np.isin(keys, wanted, assume_unique=True, kind="sort")
            self._known[kind] = keys[is_kept], entries if is_kept.all() else entries.filter(is_kept)
            wanted = np.setdiff1d(wanted, keys[is_kept], assume_unique=True)
        if wanted.size:
            found = arrow.takeable(values).take(self._backend.first_positions(Keys(words), wanted))
            keys, entries = self._known.get(found.type, (wanted[:0], found[:0]))
            self._known[found.type] = np.append(keys, wanted), pa.concat_arrays([entries, found])

    def _value(self, key: int) -> Any:
        word = np.uint64(key % 2**64)
        return next(
            entries[int(place)]
            for keys, entries in self._known.values()
            for place in np.flatnonzero(keys == word)
        )

    def result(self, confidence: float) -> Frequencies:
        count, (lower, upper) = int(self._top.total), self._distinct.bounds(confidence)
        hits = [Hit(self._value(key), int(low), int(high)) for key, _, low, high in self._top.top()]
        bounds = min(math.floor(lower), count), min(math.ceil(upper), count)
        return Frequencies(min(round(self._distinct.estimate()), count), bounds, hits)
