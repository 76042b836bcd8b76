"""A sketch for each column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import fault_of
from gpusketch.core.sketch import Sketch
from gpusketch.grouping.group_by import GroupBy
from gpusketch.grouping.keys import group_column, one_group
from gpusketch.grouping.store import WINDOW, Store
from gpusketch.typing import Batch, WeightsLike

S = TypeVar("S", bound=Sketch)

_LONG_COLUMN = 2**12
"""A column-major matrix with at least this many rows is read one column at a time."""


def _named_columns(X: Any) -> list[tuple[Any, Any]] | None:
    """Pairs of a name and a column, or None if `X` is best read as one matrix."""
    if isinstance(X, Mapping):
        return list(X.items())
    if hasattr(type(X), "collect") or hasattr(type(X), "__dask_graph__"):
        raise TypeError(f"X is a lazy {type(X).__name__}. Compute it, or each part of it, first")
    is_frame = any(hasattr(type(X), name) for name in ("iloc", "get_columns", "column_names"))
    if not is_frame and hasattr(type(X), "__arrow_c_stream__"):  # such as a query of DuckDB's
        import pyarrow as pa

        X = pa.table(X)
    if hasattr(type(X), "column_names"):
        return list(zip(X.column_names, X.columns, strict=True))
    if hasattr(type(X), "columns"):
        return [(name, X[name]) for name in X.columns]
    if type(X) is np.ndarray and X.ndim == 2 and X.flags.f_contiguous and len(X) >= _LONG_COLUMN:
        return list(enumerate(X.T))
    return None


def _add_columns(store: Store, columns: list[tuple[Any, Any]], weights: Any) -> None:
    for name, source in columns:
        group, count = group_column(one_group(name), store.backend), store.directory.size
        if hasattr(type(source), "columns"):
            raise ValueError(f"two columns have the name {name!r}")
        try:
            store.add_to_one(group, as_column(source, store.backend, store.role), weights)
        except (TypeError, ValueError, OverflowError) as error:
            if fault_of(error) is None:
                raise
            raise type(error)(f"in the column {name!r}: {error}") from None
        if store.directory.size == count:
            raise ValueError(f"two columns have the name {name!r}")


def _as_matrix(X: Any) -> Any:
    return np.array(X, object) if isinstance(X, list | tuple) else X


def _add_matrix(store: Store, X: Any) -> None:
    """Add all the cells in row-major order, each to the group of its column's number."""
    backend = store.backend
    cells = as_column(_as_matrix(X), backend, store.role)
    if len(cells.shape) != 2:
        raise ValueError(f"X must be a matrix or a data frame, got one of shape {cells.shape}")
    if not (width := cells.shape[1]):
        return
    store.directory.number(backend.sequence(0, 1, width), None)
    step = min(cells.converted_rows(backend), WINDOW)
    cycle = backend.upload(np.arange(min(step, cells.size) + width, dtype=np.uint32) % width)

    def numbers(run: slice) -> Any:
        return backend.copy(cycle[run.start % width :][: run.stop - run.start])

    store.add(numbers, step, cells, None)


def by_column(template: S, X: Batch, weights: WeightsLike = None) -> GroupBy[S]:
    """Sketch each column of a matrix or a data frame, in one pass.

    Parameters
    ----------
    template
        A `HyperLogLog`, `KMV`, `DDSketch`, `KLL`, `TopK`, `HLL` or `Theta`. It gives the
        parameters, the seed and the device. Its contents are not used.
    X
        A two-dimensional array on the host or on a GPU; a pandas, Polars, Arrow or cuDF table; or
        a dict of columns. Missing values are skipped.
    weights
        One for each row, or one for all, if the template takes them.

    Returns
    -------
    GroupBy
        Its groups are the columns' names or numbers, in the order that `X` has them. To add more
        rows, sketch those and merge the results.

    Raises
    ------
    TypeError
        If the template is of another class, `X` is lazy, or the template cannot take a column's
        type or the weights.
    ValueError
        If `X` is not two-dimensional, two columns have the same name, or the template refuses a
        value or a weight.
    OverflowError
        If the total weight would overflow.

    Examples
    --------
    >>> import gpusketch as gs, numpy as np
    >>> X = np.arange(200).reshape(100, 2)
    >>> gs.by_column(gs.KLL(), X).quantile([0.25, 0.5, 0.75]).tolist()
    [[48.0, 98.0, 148.0], [49.0, 99.0, 149.0]]
    """
    by, columns = GroupBy(template), _named_columns(X)
    weights = list(weights) if isinstance(weights, Iterator) else weights  # each column reads them
    if columns is None and weights is not None:
        matrix = _as_matrix(X)
        if len(getattr(matrix, "shape", ())) == 2:
            columns = [(place, matrix[:, place]) for place in range(matrix.shape[1])]
    with by._changing() as store:
        if columns is None:
            _add_matrix(store, X)
        else:
            _add_columns(store, columns, weights)
    if by._order().tolist() != list(range(len(by))):
        by._leading = by._cached_order = np.arange(len(by))
    return by
