"""Derivatives and batching of the operators. A linear map's derivative is its adjoint."""

from __future__ import annotations

from typing import Any

import torch
from torch.autograd import forward_ad

from gpusketch.backends.interface import runs
from gpusketch.torch import operators

_library = torch.library.Library("gpusketch", "FRAGMENT")
"""What is registered through it lasts as long as it does."""
_MOST_GRADIENTS = 2**24
"""Numbers in one dense block of the gradient of sparse rows."""


# The compiler's front end cannot trace a Function that has a `jvp`, and drops one's rules inside
# `torch.func.grad`. This leaves the tracing to its back end, which handles both.
@torch.compiler.allow_in_graph
def product(rows: torch.Tensor, name: str, offset: int, width: int, is_adjoint: bool) -> Any:
    """The operator `transform`, or `adjoint`, with derivatives of every order and mode."""
    return _Product.apply(rows, name, offset, width, is_adjoint)


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """An operator's own `register_autograd` would not serve the transforms of `torch.func`."""

    generate_vmap_rule = True

    @staticmethod
    def forward(rows: torch.Tensor, name: str, offset: int, width: int, is_adjoint: bool) -> Any:
        return (operators.adjoint if is_adjoint else operators.transform)(rows, name, offset, width)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        rows, ctx.name, ctx.offset, ctx.width, ctx.is_adjoint = inputs
        ctx.input_width, ctx.input_type = rows.shape[-1], rows.dtype

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        back = product(gradient, ctx.name, ctx.offset, ctx.input_width, not ctx.is_adjoint)
        return back.to(ctx.input_type), None, None, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: torch.Tensor, *_: None) -> Any:
        return product(tangent, ctx.name, ctx.offset, ctx.width, ctx.is_adjoint)


def _register(operator: Any, is_adjoint: bool) -> None:
    """Rules for programs that call an operator itself, as those from `torch.export` do."""

    def batched(info: Any, dimensions: tuple[Any, ...], rows: torch.Tensor, *rest: Any) -> Any:
        return operator(rows.movedim(dimensions[0], 0), *rest), 0

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        _Product.setup_context(ctx, (*inputs, is_adjoint), output)

    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        return _Product.backward(ctx, gradient)[:-1]

    operator.register_vmap(batched)
    operator.register_autograd(backward, setup_context=setup_context)
    for key in ("AutogradCPU", "AutogradCUDA"):
        _keep_tangents(operator, "adjoint" if is_adjoint else "transform", key)


def _keep_tangents(operator: Any, name: str, key: str) -> None:
    """Add forward mode, for which PyTorch would otherwise give a derivative of zero in silence."""
    reverse_mode = torch.library.get_kernel(f"gpusketch::{name}", key)

    def both_modes(dispatch_keys: Any, rows: torch.Tensor, *rest: Any) -> Any:
        primal, tangent = forward_ad.unpack_dual(rows)
        if tangent is None:
            return reverse_mode.call_boxed(dispatch_keys, rows, *rest)
        return forward_ad.make_dual(operator(primal, *rest), operator(tangent, *rest))

    _library.impl(name, both_modes, key, with_keyset=True)


def _setup_csr_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
    values, starts, columns, ctx.n_columns, ctx.name, ctx.offset, _ = inputs
    ctx.save_for_backward(starts, columns)
    ctx.input_type = values.dtype


def _csr_backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
    """The adjoint at the stored entries, picked from dense blocks of its columns."""
    if gradient.requires_grad and torch.is_grad_enabled():
        # PyTorch would cut the graph where it puts these values back into a sparse tensor.
        raise NotImplementedError(
            "the gradient with respect to a sparse tensor cannot be differentiated again. "
            "Leave out create_graph=True, or project x.to_dense()"
        )
    starts, columns = ctx.saved_tensors
    rows = torch.repeat_interleave(starts.diff().long())
    picked = gradient.new_zeros(columns.shape)
    for part in runs(ctx.n_columns, _MOST_GRADIENTS // max(1, len(gradient))):
        (entries,) = ((columns >= part.start) & (columns < part.stop)).nonzero(as_tuple=True)
        if len(entries):
            offset, width = ctx.offset + part.start, part.stop - part.start
            block = product(gradient, ctx.name, offset, width, is_adjoint=True)
            picked[entries] = block[rows[entries], columns[entries] - part.start]
    return picked.to(ctx.input_type), *[None] * 6


_register(operators.transform, is_adjoint=False)
_register(operators.adjoint, is_adjoint=True)
operators.transform_csr.register_autograd(_csr_backward, setup_context=_setup_csr_context)
