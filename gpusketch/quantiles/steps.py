"""Evaluates a step function at queries of any kind, on their device."""

from __future__ import annotations

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Number
from gpusketch.core.inputs.batches import Results, converted_rows
from gpusketch.core.inputs.column import Column, bad_weight_type, called
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.objects import sort_of

_FLOAT64 = np.dtype(np.float64)


class Steps(NamedTuple):
    """``answers[i]`` is for a query that has i of the sorted `boundaries` at or below it."""

    boundaries: HostArray
    answers: HostArray
    name: str
    """What the user calls a query."""
    highest: Number | None = None
    """If set, a query must be from 0 to this. Otherwise a missing one gives NaN."""

    def __call__(self, queries: Any, backend: Backend) -> Any:
        with called(self.name):
            column = as_column(queries, backend, bad_weight_type)
            if column.has_objects:
                return self._of_objects(column)
            results = Results(column, backend, self.answers.dtype)
            step = converted_rows(column, backend)
            for start in range(0, column.size, step):
                values, valid = column.numbers(start, min(start + step, column.size), _FLOAT64)
                with results.next(values.size) as out:
                    self._search(backend, backend.fetch(values, column.home), valid, out)
            return results.finished()

    def _check(self, query: Any) -> None:
        if self.highest is not None and (query is None or not 0 <= query <= self.highest):
            raise ValueError(f"{self.name} must be from 0 to {self.highest}, got {query}")

    def _of_objects(self, column: Column) -> Any:
        """Python compares its integers and floats exactly, at any size."""
        boundaries, found = self.boundaries.tolist(), []
        for item in map(column.item, range(column.size)):
            sort = sort_of(item)
            if sort not in ("integer", "float", "missing"):
                raise bad_weight_type(f"a value of type {type(item).__name__}")
            query: Any = (
                None if sort == "missing" else int(item) if sort == "integer" else float(item)
            )
            self._check(query)
            if query is None or query != query:
                found.append(math.nan)
                continue
            if self.boundaries.dtype.kind == "f" and abs(query) < 2**1023:
                query = float(query)  # as an update would have
            found.append(self.answers[bisect.bisect_right(boundaries, query)])
        results = np.array(found, self.answers.dtype).reshape(column.shape)
        return results if column.shape else results.item()

    def _search(self, backend: Backend, values: Array, valid: HostArray | None, out: Array) -> None:
        kind = "f" if self.boundaries.dtype.kind == "f" else values.dtype.kind.replace("b", "u")
        queries = backend.cast(values, np.dtype(f"{kind}8"))
        if self.highest is not None:
            self._check(0 if valid is None or valid.all() else None)
            for end in backend.extremes(queries) or [math.nan]:
                self._check(end)
        boundaries = _rounded_up(self.boundaries, queries.dtype)
        answers = np.resize(self.answers, boundaries.size + 2)
        if self.highest is None:
            answers[-1] = math.nan
        backend.search(backend.upload(boundaries), backend.upload(answers), queries, out)
        if valid is not None:
            backend.assign(out, backend.upload(np.where(valid, backend.download(out), answers[-1])))


def _rounded_up(boundaries: HostArray, dtype: DType) -> HostArray:
    """The least value of `dtype` at or above each boundary, while there is one."""
    if boundaries.dtype == dtype:
        return boundaries
    if dtype.kind == "f":
        nearest = boundaries.astype(dtype)
        return np.where(
            nearest.astype(object) < boundaries.astype(object),
            np.nextafter(nearest, np.inf),
            nearest,
        )
    return np.maximum(boundaries[boundaries <= np.iinfo(dtype).max], 0).astype(dtype)
