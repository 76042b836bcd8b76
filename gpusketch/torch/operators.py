"""The projection and its adjoint as PyTorch operators, which `torch.compile` treats as opaque.

Each takes the name of the `Replicas`, the first feature, and the length of a row of the result.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch

from gpusketch.core.inputs.tensors import adopt_tensor
from gpusketch.projection.base import Projection
from gpusketch.projection.matrices import DenseMatrix, of_tensor
from gpusketch.projection.results import Result
from gpusketch.projection.sparse_matrices import SparseMatrix
from gpusketch.torch.placement import Replicas

_LARGE_RESULT = 2**20
"""From so many numbers on, NumPy uses huge pages."""

# Scratch memory comes from CuPy's pool, which a CUDA graph cannot capture.
_operator_options = {"mutates_args": (), "tags": (torch.Tag.cudagraph_unsafe,)}


def sum_type(given: torch.dtype) -> torch.dtype:
    return torch.float64 if given == torch.float64 else torch.float32


def _zeros(like: torch.Tensor, leading: tuple[int, ...], width: int) -> torch.Tensor:
    return like.new_zeros((*leading, width), dtype=sum_type(like.dtype))


def _new_result(like: torch.Tensor, leading: tuple[int, ...], width: int) -> torch.Tensor:
    """Zeros. NumPy makes large ones on the host: it asks for huge pages, which fill much faster."""
    if like.device.type != "cpu" or math.prod(leading) * width < _LARGE_RESULT:
        return _zeros(like, leading, width)
    dtype = np.float64 if like.dtype == torch.float64 else np.float32
    return torch.from_numpy(np.zeros((*leading, width), dtype))


def _source(rows: torch.Tensor, projection: Projection) -> DenseMatrix:
    tensor = adopt_tensor(rows.detach(), projection._backend)
    assert tensor is not None
    return of_tensor(tensor)


def _target(zeros: torch.Tensor, projection: Projection) -> Result:
    """As in any layer, NaN and infinity pass through: a gradient scaler counts on that."""
    tensor = adopt_tensor(zeros, projection._backend)
    assert tensor is not None
    return Result(tensor.array, tensor.home, is_blank=True, is_checked=False)


@torch.library.custom_op("gpusketch::transform", **_operator_options)
def transform(rows: torch.Tensor, name: str, offset: int, width: int) -> torch.Tensor:
    result = _new_result(rows, rows.shape[:-1], width)
    if rows.numel():
        with Replicas.named(name).beside(rows.device) as p:
            p._transform_into(_source(rows, p), offset, _target(result, p))
    return result


@torch.library.custom_op("gpusketch::adjoint", **_operator_options)
def adjoint(rows: torch.Tensor, name: str, offset: int, width: int) -> torch.Tensor:
    result = _new_result(rows, rows.shape[:-1], width)
    if result.numel():
        with Replicas.named(name).beside(rows.device) as p:
            p._adjoint_into(_source(rows, p), offset, _target(result, p))
    return result


@torch.library.custom_op("gpusketch::transform_csr", **_operator_options)
def transform_csr(
    values: torch.Tensor,
    starts: torch.Tensor,
    columns: torch.Tensor,
    n_columns: int,
    name: str,
    offset: int,
    width: int,
) -> torch.Tensor:
    result = _new_result(values, (starts.numel() - 1,), width)
    if values.numel():
        with Replicas.named(name).beside(values.device) as p:
            arrays = starts, columns, values.detach()
            source = SparseMatrix((len(result), n_columns), arrays, p._backend)
            p._transform_into(source, offset, _target(result, p))
    return result


def _dense_shape(rows: torch.Tensor, name: str, offset: int, width: int) -> torch.Tensor:
    return _zeros(rows, rows.shape[:-1], width)


def _csr_shape(values: torch.Tensor, starts: torch.Tensor, *rest: Any) -> torch.Tensor:
    return _zeros(values, (starts.numel() - 1,), rest[-1])


transform.register_fake(_dense_shape)
adjoint.register_fake(_dense_shape)
transform_csr.register_fake(_csr_shape)
