"""Evaluates a step function at queries of any kind, on their device."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Number
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.numbers import storage_type
from gpusketch.core.pipeline.refusals import value_refusal
from gpusketch.core.results import Results


class StepFunction(NamedTuple):
    """A query gets ``answers[i]`` if i of the sorted `boundaries` are at or below it."""

    boundaries: HostArray
    answers: HostArray
    name: str
    """The name of the argument, for error messages."""
    highest: Number | None = None
    """If set, a query must be from 0 to this. Otherwise a missing one gives NaN."""

    def __call__(self, queries: Any, backend: Backend) -> Any:
        if type(queries) is float and queries == queries and self.boundaries.dtype.kind == "f":
            self._check_range(
                queries
            )  # the commonest query, which needs no conversion and no device
            answer = self.answers[self.boundaries.searchsorted(queries, "right")]
            return answer if self.answers.dtype.kind in "Mm" else answer.item()
        role = Role("value", "value" if self.highest is None else self.name, self.name)
        column, dtype = as_column(queries, backend, role), self.answers.dtype
        results = Results(column, backend, storage_type(dtype))
        for run in column.runs(column.converted_rows(backend)):
            with results.next(run.stop - run.start) as out:
                self._answer(column, run, role, backend, out)
        if dtype.kind not in "Mm":
            return results.finished()
        # No GPU library has arrays of times, so these answers are always on the host.
        found = column.home.download(results.finished()) if column.shape else results.finished()
        return np.asarray(found, np.int64).view(dtype)[()]

    def _answer(self, column: Column, run: slice, role: Role, backend: Backend, out: Array) -> None:
        # A query that the boundaries' type cannot hold is rounded down, which keeps its answer.
        values, valid, unfit = column.numbers(run.start, run.stop, self.boundaries.dtype, role)
        if unfit is not None and (wrong := unfit == layouts.WRONG_TYPE).any():
            position = run.start + int(np.argmax(wrong))
            raise value_refusal(column, position, self.boundaries.dtype, role)
        valid = layouts.as_mask(valid)
        self._search(backend, backend.fetch(values, column.home), valid, out)
        if valid is not None:
            _overwrite(backend, out, ~valid, math.nan)
        if unfit is not None and values.dtype.kind != "f":
            is_below_all = (unfit == layouts.OUT_OF_RANGE) & (values == np.iinfo(values.dtype).min)
            _overwrite(backend, out, is_below_all, self.answers[0])

    def _check_range(self, query: Any) -> None:
        if self.highest is not None and (query is None or not 0 <= query <= self.highest):
            raise ValueError(f"{self.name} must be from 0 to {self.highest}, got {query}")

    def _search(self, backend: Backend, values: Array, valid: HostArray | None, out: Array) -> None:
        boundaries = self.boundaries.view(storage_type(self.boundaries.dtype))
        kind = "f" if boundaries.dtype.kind == "f" else values.dtype.kind.replace("b", "u")
        queries = backend.cast(values, np.dtype(f"{kind}8"))
        if self.highest is not None:
            if valid is not None and not valid.all():
                self._check_range(None)
            as_given = values if values.dtype == np.int64 else queries
            for end in backend.extremes(as_given) or [math.nan]:
                self._check_range(end)
        boundaries = _rounded_up(boundaries, queries.dtype)
        answers = np.resize(self.answers.view(out.dtype), boundaries.size + 2)
        if self.highest is None:
            answers[-1] = math.nan
        backend.search(backend.upload(boundaries), backend.upload(answers), queries, out)


def _overwrite(backend: Backend, out: Array, where: HostArray, answer: Number) -> None:
    if where.any():
        backend.assign(out, backend.upload(np.where(where, answer, backend.download(out))))


def _rounded_up(boundaries: HostArray, dtype: DType) -> HostArray:
    """The least value of `dtype` at or above each boundary. Those above its range are dropped."""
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
