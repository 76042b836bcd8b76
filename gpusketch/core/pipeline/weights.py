"""Reads a weight for each row of a batch, for sketches that keep rows in their places."""

from __future__ import annotations

from typing import Any, NamedTuple

from gpusketch.backends.interface import INT64_MAX, Array, Backend, DType, Keys, Number, Weights
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import WEIGHT
from gpusketch.core.inputs.keys import present_in_both
from gpusketch.core.pipeline.updates import check_weights_shape, read_weights


def max_total_weight(dtype: DType) -> Number:
    """The limit on the sum of the magnitudes of a sketch's weights."""
    return INT64_MAX if dtype.kind == "i" else 1e307


def check_weight(total: Number, dtype: DType) -> None:
    if not total <= max_total_weight(dtype):
        raise OverflowError(f"the total weight would overflow {dtype}. The sketch is unchanged.")


def magnitude(weights: Array, backend: Backend) -> Number:
    """The sum of the weights' magnitudes, which is exact for integers."""
    return backend.row_sums(weights.reshape(1, -1), absolute=True)[0] if weights.size else 0


class WeightBound(NamedTuple):
    """An upper bound on the sum of some weights' magnitudes, which is checked for overflow."""

    total: Number
    dtype: DType

    def plus(self, weights: Weights | None, count: int, backend: Backend) -> WeightBound:
        """The bound after `count` more weights.

        It grows by `count` times their peak. If that product is large, the exact sum is used.
        """
        growth = count * (1 if weights is None else weights.peak)
        if weights is not None and growth > max_total_weight(self.dtype) / 2**16:
            growth = magnitude(weights.values, backend)
        check_weight(self.total + growth, self.dtype)
        return self._replace(total=self.total + growth)


class RowWeights:
    """The weights of the column `rows`, whose items are called `noun` in messages.

    `weights` is None, one number, or one number for each row. `dtype` is int64 or float64, and
    `rules` are keyword arguments for `read_weights`.
    """

    def __init__(
        self, rows: Column, noun: str, weights: Any, dtype: DType, backend: Backend, **rules: Any
    ) -> None:
        self._dtype, self._backend, self._rules = dtype, backend, rules
        self._column = None if weights is None else as_column(weights, backend, WEIGHT)
        self._constant: Weights | None = None
        if self._column is None:
            return
        if self._column.shape == ():
            self._constant = read_weights(self._column, slice(0, 1), dtype, HOST, **rules)
        else:
            check_weights_shape(self._column, rows, noun)

    def max_rows(self) -> int:
        """How many weights to read at a time."""
        column, backend = self._column, self._backend
        if column is None:
            return backend.direct_chunk
        if self._constant is not None:
            return backend.chunk
        return column.rows_at_a_time(backend, self._dtype)

    def read(self, run: slice, rows: Keys) -> Weights | None:
        """The weights of a run, which may be a view of the input, or None if each is 1.

        The weight of a row that is missing or NaN in `rows` need not be valid.
        """
        column, backend = self._column, self._backend
        if column is None:
            return None
        if (constant := self._constant) is not None:
            words = backend.sequence(constant.values.view("u8").item(), 0, run.stop - run.start)
            return constant._replace(values=words.view(self._dtype))
        try:
            return read_weights(column, run, self._dtype, backend, rows.present, **self._rules)
        except (ValueError, TypeError, OverflowError):
            if rows.values.dtype.kind != "f":
                raise
        # Looking for NaN takes a pass of its own, so it is put off until it might matter.
        present = present_in_both(rows.present, backend.encode_floats(rows.values).present, backend)
        return read_weights(column, run, self._dtype, backend, present, **self._rules)
