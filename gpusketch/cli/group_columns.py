"""The summary of one column, for each group. Groups come as their numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

import gpusketch as gs
from gpusketch.backends.interface import Array, DType, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.cli.columns import Settings
from gpusketch.core.answers import SHARES
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.arrow import takeable
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.inputs.numbers import fitted, storage_type
from gpusketch.files.columns import Ticks

_SAMPLE = 256
_DISTINCT_FIELDS: list[tuple[str, str, Any]] = [
    ("distinct", "estimate", np.round),
    ("distinct_lower", "lower", np.floor),
    ("distinct_upper", "upper", np.ceil),
]


def _as_values(array: Any, dtype: DType) -> tuple[HostArray, HostArray]:
    """Each row in `dtype`, and whether it is such a value. A time that is too fine is rounded."""
    column = as_column(array, HOST, VALUE)
    values, valid, unfit = fitted(column.numbers(0, column.size, dtype, VALUE), storage_type(dtype))
    mask = layouts.as_mask(valid)
    is_value = (values == values) & (True if mask is None else mask)
    if unfit is not None:
        is_value &= (unfit == 0) | (unfit == layouts.INEXACT)
    return values.view(dtype), is_value


def _type_of_most(present: Any) -> DType | None:
    """The dtype for numbers, instants or durations, if at least half of a sample are such."""
    if pa.types.is_boolean(present.type):
        return None
    sample = present.take(np.arange(0, len(present), len(present) // _SAMPLE + 1))
    unit = "ns" if getattr(present.type, "unit", None) == "ns" else "us"
    instants = "M8[D]" if pa.types.is_date(present.type) else f"M8[{unit}]"
    for dtype in map(np.dtype, ("f8", instants, f"m8[{unit}]")):
        _, is_value = _as_values(sample, dtype)
        if 2 * is_value.sum() >= len(sample):
            return dtype
    return None


def _with_boolean_keys(hits: Any) -> Any:
    """`TopK` gives booleans as 0 and 1."""
    key, *others = hits.type.value_type
    return hits.cast(pa.large_list(pa.struct([key.with_type(pa.bool_()), *others])))


class GroupedColumn:
    """Summarises a column for each group. With `is_plain_text`, strings are never times."""

    def __init__(self, settings: Settings, *, is_plain_text: bool) -> None:
        self._options: dict[str, Any] = {"seed": settings.seed, "device": settings.device}
        self._distinct = gs.GroupBy(gs.KMV(**self._options))
        self._top = gs.GroupBy(gs.TopK(settings.top, **self._options))
        self._types: set[Any] = set()
        self._has_chosen_type = is_plain_text
        self._quantiles: gs.GroupBy | None = None
        self._sums: gs.GroupBy | None = None
        """Numbers are the weights of a single bucket, whose total is then their sum."""

    def update(self, groups: Array, array: Any) -> None:
        array = array.storage if isinstance(array.type, Ticks) else array
        self._types.add(array.type)
        self._distinct.update(groups, array)
        self._top.update(groups, array)
        if not self._has_chosen_type:
            self._choose_type(array)
        if self._quantiles is None:
            return
        values, is_value = _as_values(array, self._quantiles.template.dtype)
        self._quantiles.update(groups, np.ma.array(values, mask=~is_value))
        if self._sums is not None:
            try:
                self._sums.update(groups, np.zeros(values.size), np.where(is_value, values, 0))
            except (ValueError, OverflowError):  # an infinity has no mean
                self._sums = None

    def _choose_type(self, array: Any) -> None:
        """Make the quantile sketch, if the first values that are present are numbers or times."""
        present = as_column(array, HOST).keys(HOST, 0, len(array)).present
        self._has_chosen_type = present is None or bool(present.any())
        some = array if present is None else takeable(array).take(np.flatnonzero(present))
        if self._has_chosen_type and (dtype := _type_of_most(some)) is not None:
            self._quantiles = gs.GroupBy(gs.KLL(400, dtype=dtype, **self._options))
            if dtype.kind == "f":
                self._sums = gs.GroupBy(gs.DDSketch(dtype=np.float64, **self._options))

    def result(self, order: HostArray, rows: HostArray, confidence: float) -> dict[str, Any]:
        """A column for each field. `order` has the groups' numbers, and `rows` their sizes."""

        def in_order(by: gs.GroupBy, answers: Any) -> Any:
            """The answers in `order`, with null for a group whose files lack this column."""
            places = np.full(order.size, -1)
            places[by.groups] = np.arange(len(by))
            return answers.take(pa.array(places[order], mask=places[order] < 0))

        top = in_order(self._top, self._top.to_arrow())
        counts = top["total"].fill_null(0).to_numpy()
        distinct = in_order(self._distinct, self._distinct.to_arrow(confidence=confidence))
        found: dict[str, Any] = {"count": counts, "missing": rows - counts}
        for name, field, rounded in _DISTINCT_FIELDS:
            estimates = rounded(distinct[field].fill_null(0).to_numpy()).astype(np.int64)
            found[name] = np.minimum(estimates, counts)
        if self._quantiles is not None:
            spread = in_order(self._quantiles, self._quantiles.to_arrow(quantiles=SHARES))
            found["ordered"] = ordered = spread["count"].fill_null(0).to_numpy()
            found |= {name: spread[name] for name in spread.column_names[2:]}
            errors = pa.array(self._quantiles.rank_error(confidence))
            found["rank_error"] = in_order(self._quantiles, errors).fill_null(0).to_numpy()
            if self._sums is not None:
                store = self._sums._settled()  # `count` would take a small sum for a residue
                totals = store.backend.group_sums(store.records)[self._sums._order()]
                sums = in_order(self._sums, pa.array(totals)).fill_null(0).to_numpy()
                found["mean"] = pa.array(sums / np.maximum(ordered, 1), mask=ordered == 0)
        hits = top["top"].combine_chunks()
        are_booleans = self._types - {pa.null()} == {pa.bool_()}
        return {**found, "top": _with_boolean_keys(hits) if are_booleans else hits}
