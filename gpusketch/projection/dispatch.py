"""Recognises the container of a feature matrix, without importing its library."""

from __future__ import annotations

import sys
from typing import Any, TypeAlias

import numpy as np

from gpusketch.backends.interface import Backend
from gpusketch.core.inputs.tensors import adopt_tensor, may_be_device_arrow
from gpusketch.projection import matrices, sparse_matrices

Matrix: TypeAlias = matrices.DenseMatrix | sparse_matrices.SparseMatrix


def as_matrix(source: Any, backend: Backend) -> Matrix:
    pandas, pa, torch = map(sys.modules.get, ("pandas", "pyarrow", "torch"))
    is_table = hasattr(type(source), "columns")
    if isinstance(source, np.ndarray | list | tuple):
        return matrices.of_numpy(source)
    if hasattr(type(source), "tocsr"):
        return sparse_matrices.of_scipy(source, backend)
    if pandas and isinstance(source, pandas.DataFrame):
        return matrices.of_pandas(source)
    if pandas and isinstance(source, pandas.Series):
        return matrices.of_numpy(source)
    try:
        if torch and isinstance(source, torch.Tensor) and "sparse" in str(source.layout):
            return sparse_matrices.of_torch(source, backend)
        if may_be_device_arrow(source):
            from gpusketch.projection.device_frames import device_matrix

            return device_matrix(source, backend)
        if pa and isinstance(source, pa.Array | pa.ChunkedArray):
            return matrices.of_arrow_column(source)
        if hasattr(source, "__arrow_c_stream__"):
            return matrices.of_arrow(source) if is_table else matrices.of_numpy(source)
        tensor = adopt_tensor(source, backend)
    except BufferError as error:
        hint = ", or gpusketch.torch.Projection" if getattr(source, "requires_grad", False) else ""
        raise matrices.refusal(f"this {type(source).__name__} ({error}{hint})") from error
    if tensor is None:
        raise matrices.refusal(f"a value of type {type(source).__name__}")
    return matrices.of_tensor(tensor)
