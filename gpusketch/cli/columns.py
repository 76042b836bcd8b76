"""The summary of one column."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyarrow as pa

import gpusketch as gs
from gpusketch.cli.output import SHARES
from gpusketch.files.columns import Ticks

_DISTINCT, _QUANTILES = 2**14, 400


class ColumnSummary:
    def __init__(self, top: int, seed: int, device: str) -> None:
        options: dict[str, Any] = {"seed": seed, "device": device}
        self._distinct, self._top = gs.KMV(_DISTINCT, **options), gs.TopK(top, **options)
        self._numbers, self._times = gs.KLL(_QUANTILES, **options), gs.KLL(_QUANTILES, **options)
        self._ends: list[int] = []
        """The least and the greatest integer, which float64 might round."""
        self._is_boolean = False

    def update(self, array: Any) -> None:
        self._distinct.update(array)
        self._top.update(array)
        self._is_boolean = pa.types.is_boolean(array.type)
        is_union = pa.types.is_union(array.type)
        for piece in map(array.field, range(array.type.num_fields)) if is_union else [array]:
            if piece.null_count < len(piece):
                self._rank(piece)

    def _rank(self, array: Any) -> None:
        kind, types = array.type, pa.types
        if types.is_dictionary(kind) and not types.is_string(kind.value_type):
            self._rank(array.dictionary_decode())
        elif types.is_timestamp(kind) or types.is_date(kind):
            self._times.update(array.cast(pa.timestamp("us"), safe=False).cast(pa.int64()))
        elif isinstance(kind, Ticks):
            self._rank(array.storage.view(pa.int64()))
        elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
            self._numbers.update(array)
            if (
                types.is_integer(kind)
                and max(-(self._numbers.min or 0), self._numbers.max or 0) >= 2**53
            ):
                import pyarrow.compute as pc

                self._ends = sorted([*self._ends, *pc.min_max(array).as_py().values()])
                del self._ends[1:-1]

    def result(self, rows: int, confidence: float) -> dict[str, Any]:
        count = int(self._top.total)
        lower, upper = self._distinct.bounds(confidence)
        top = [
            {
                "value": bool(key) if self._is_boolean else key,
                "count": n,
                "lower": low,
                "upper": high,
            }
            for key, n, low, high in self._top.top()
        ]
        return {
            "count": count,
            "missing": rows - count,
            "distinct": min(round(self._distinct.estimate()), count),
            "distinct_bounds": [min(math.floor(lower), count), min(math.ceil(upper), count)],
            "top": top,
            **self._order(confidence),
        }

    def _order(self, confidence: float) -> dict[str, Any]:
        sketch = self._numbers if self._numbers.count else self._times
        if not sketch.count:
            return {}

        error = sketch.rank_error(confidence)
        asked = [0, 1, *(q + side * error for q in SHARES for side in (-1, 0, 1))]
        found = dict(zip(asked, sketch.quantile(np.clip(asked, 0, 1)).tolist(), strict=True))

        def at(q: float) -> Any:
            value = found[q]
            if sketch is self._times:
                return np.datetime64(int(value), "us")
            exact = [end for end in self._ends[:: -1 if q >= 1 else 1] if float(end) == value]
            if exact:
                return exact[0]
            return int(value) if value.is_integer() and abs(value) < 2**53 else value

        return {
            "ordered": sketch.count,
            "min": at(0),
            "max": at(1),
            "quantiles": {q: at(q) for q in SHARES},
            "quantile_bounds": {q: [at(q - error), at(q + error)] for q in SHARES},
            "rank_error": error,
        }
