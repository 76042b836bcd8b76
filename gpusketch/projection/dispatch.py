"""Recognises the container of a feature matrix, without importing its library."""

from __future__ import annotations

import sys
from typing import Any, TypeAlias

import numpy as np

from gpusketch.backends.interface import Backend
from gpusketch.core.inputs.tensors import adopt_tensor, may_be_device_arrow
from gpusketch.projection import matrices, sparse_matrices

Matrix: TypeAlias = matrices.DenseMatrix | sparse_matrices.SparseMatrix


def _is_series_of_lists(source: Any) -> bool:
    """Whether it is a Polars or pandas column of Arrow's lists, which NumPy cannot read."""
    dtype, polars = getattr(source, "dtype", None), sys.modules.get("polars")
    if polars and isinstance(source, polars.Series):
        return isinstance(dtype, polars.List)
    kind = getattr(dtype, "pyarrow_dtype", None)
    return kind is not None and matrices.is_arrow_list(kind)


def as_matrix(source: Any, backend: Backend, usual_width: int = 0) -> Matrix:
    """`usual_width` is for a column of lists with no rows, which does not show its width."""
    pandas, pyarrow, torch = map(sys.modules.get, ("pandas", "pyarrow", "torch"))
    is_table = hasattr(type(source), "columns")
    if isinstance(source, np.ndarray | list | tuple):
        return matrices.of_numpy(source)
    if hasattr(type(source), "tocsr"):
        return sparse_matrices.of_scipy(source, backend)
    if pandas and isinstance(source, pandas.DataFrame):
        return matrices.of_pandas(source)
    if _is_series_of_lists(source):
        import pyarrow as pa

        return matrices.of_arrow_column(pa.chunked_array(source), usual_width)
    if pandas and isinstance(source, pandas.Series):
        return matrices.of_numpy(source)
    try:
        if torch and isinstance(source, torch.Tensor) and "sparse" in str(source.layout):
            return sparse_matrices.of_torch(source, backend)
        if may_be_device_arrow(source):
            from gpusketch.projection.device_frames import device_matrix

            return device_matrix(source, backend)
        if pyarrow and isinstance(source, pyarrow.Array | pyarrow.ChunkedArray):
            return matrices.of_arrow_column(source, usual_width)
        if hasattr(source, "__arrow_c_stream__"):
            return matrices.of_arrow(source) if is_table else matrices.of_numpy(source)
        tensor = adopt_tensor(source, backend)
    except BufferError as error:
        hint = ", or gpusketch.torch.Projection" if getattr(source, "requires_grad", False) else ""
        raise matrices.refusal(f"this {type(source).__name__} ({error}{hint})") from error
    if tensor is None:
        raise matrices.refusal(f"a value of type {type(source).__name__}")
    return matrices.of_tensor(tensor)
