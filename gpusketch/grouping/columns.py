"""A sketch for each column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import fault_of
from gpusketch.grouping.group_by import GroupBy
from gpusketch.grouping.keys import group_column, one_group
from gpusketch.grouping.store import WINDOW, Store

_LONG_COLUMN = 2**12
"""A matrix that is stored by columns of this length is read by columns."""


def _named_columns(X: Any) -> list[tuple[Any, Any]] | None:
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


def _add_matrix(store: Store, X: Any) -> None:
    backend = store.backend
    cells = as_column(
        np.array(X, object) if isinstance(X, list | tuple) else X, backend, store.role
    )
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


def by_column(template: Any, X: Any, weights: Any = None) -> GroupBy:
    """Sketch each column of a matrix or a data frame, in one pass.

    Parameters
    ----------
    template
        As for `GroupBy`.
    X
        A two-dimensional array on the host or on a GPU; a pandas, Polars, Arrow or cuDF table; or
        a dict of columns. Missing values are skipped.
    weights
        One for each row, or one for all, if the template takes them.

    Returns
    -------
    A `GroupBy` whose groups are the columns' names or numbers, in the order that X has them. For
    more rows, merge it with the result for those.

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
        matrix = np.array(X, object) if isinstance(X, list | tuple) else X
        if len(getattr(matrix, "shape", ())) == 2:
            columns = [(place, matrix[:, place]) for place in range(matrix.shape[1])]
    with by._changing() as store:
        if columns is None:
            _add_matrix(store, X)
        else:
            _add_columns(store, columns, weights)
    if by._order().tolist() != list(range(len(by))):
        by._leading = by._known_order = np.arange(len(by))
    return by
