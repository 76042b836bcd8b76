"""The module: what it accepts, and how it is saved."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import Any, TypeAlias

import torch

from gpusketch.core.seeded import from_bytes
from gpusketch.projection import base
from gpusketch.projection.sparse_matrices import torch_csr
from gpusketch.torch import operators
from gpusketch.torch.derivatives import product
from gpusketch.torch.placement import Replicas

Pieces: TypeAlias = "torch.Tensor | Iterable[Pieces] | Mapping[Any, Pieces]"

_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
_ORDERED = (Sequence, ValuesView, Iterator, torch.nn.ParameterList)


class Projection(torch.nn.Module):  # type: ignore[misc]
    """A random projection as a layer with no parameters and no stored matrix.

    It runs on the device of its input, and on a GPU it joins PyTorch's current stream. It has
    derivatives of any order, and works under ``autocast``, ``torch.func`` and ``torch.compile``.
    Its ``state_dict`` is the projection's parameters and seed, in a few hundred bytes.

    Parameters
    ----------
    projection
        A `gpusketch.SparseProjection`, `GaussianProjection` or `RademacherProjection`.
    dtype
        The float type of the result. The default is that of the sums, which are in float64 if this
        or any input is, and otherwise in float32. ``half()`` and ``to()`` do not change it.

    Examples
    --------
    >>> import torch, gpusketch as gs, gpusketch.torch
    >>> layer = gs.torch.Projection(gs.SparseProjection(768, 128))
    >>> x = torch.ones(4, 768, dtype=torch.bfloat16, requires_grad=True)
    >>> layer(x).sum().backward()
    >>> layer(x).dtype, x.grad.shape
    (torch.float32, torch.Size([4, 768]))
    """

    def __init__(self, projection: base.Projection, *, dtype: torch.dtype | None = None) -> None:
        super().__init__()
        if not isinstance(projection, base.Projection):
            raise TypeError(
                "Projection takes one of gpusketch's, such as gs.SparseProjection(768, 128), "
                f"got {type(projection).__name__}"
            )
        if dtype is not None and dtype not in _FLOATS:
            raise ValueError(f"dtype must be one of {', '.join(map(str, _FLOATS))}, got {dtype!r}")
        self._dtype = dtype
        self._use(projection)

    def _use(self, projection: base.Projection) -> None:
        self._projection, self._replicas = projection, Replicas.of(projection)
        # Plain attributes, which the compiler takes as constants.
        self._name = self._replicas.name
        self._n_features, self._n_components = projection.n_features, projection.n_components

    @property
    def projection(self) -> base.Projection:
        """The projection that this applies. `load_state_dict` replaces it with the saved one."""
        return self._projection

    def forward(
        self, x: Pieces, *, offset: int | None = None, batched: bool = False
    ) -> torch.Tensor:
        """Project rows.

        Parameters
        ----------
        x
            A tensor of shape (..., n_features), or a sparse one of one or two dimensions.

            Or a sequence or dict of tensors, which stand end to end in its order as one long row
            for each sample, and are never concatenated. Each has the samples along its first
            dimension. Tensors that have `n_features` numbers in all are one sample, and need no
            such dimension.
        offset
            If given, `x` holds only some of the features, from this one on. The tensors of a
            sequence or dict must then have their dimension of samples.
        batched
            Whether the tensors of a sequence or dict are sure to have a dimension of samples. They
            are then never taken for one sample, even if they have `n_features` numbers in all.

        Returns
        -------
        torch.Tensor
            Dense, of shape (..., n_components), on the device of `x`. NaN and infinity in a row
            reach that row of the result, and are no error.

        Raises
        ------
        TypeError
            If `x` is not made of real tensors on the CPU or a CUDA GPU.
        ValueError
            If its shapes do not fit.
        """
        if isinstance(x, torch.Tensor):
            pieces = [_checked(x, "x")]
            if x.ndim == 0:
                raise ValueError("x must be rows of features, got a tensor with no dimensions")
        else:
            may_be_one_sample = offset is None and not batched
            pieces = _as_rows(
                dict(_leaves(x, "x")), self._n_features if may_be_one_sample else None
            )
        first = self._first_feature(offset, sum(piece.shape[-1] for piece in pieces))
        in_float64 = torch.float64 in (self._dtype, *(piece.dtype for piece in pieces))
        total = None
        for piece in pieces:
            projected = self._project(piece.double() if in_float64 else piece, first)
            total = projected if total is None else total + projected
            first += piece.shape[-1]
        return self._rounded(total)

    def adjoint(self, y: torch.Tensor) -> torch.Tensor:
        """Map rows back to feature space, as `gpusketch.SparseProjection.adjoint` does.

        Parameters
        ----------
        y
            A dense tensor of shape (..., n_components).

        Returns
        -------
        torch.Tensor
            Of shape (..., n_features), on the device of `y`.

        Raises
        ------
        TypeError, ValueError
            If `y` is not a dense, real tensor of that shape.
        """
        if not isinstance(y, torch.Tensor) or _checked(y, "y").layout != torch.strided:
            raise TypeError("adjoint takes one dense tensor, as the projection returns it")
        if y.shape[-1:] != (self._n_components,):
            raise ValueError(
                f"y must have rows of {self._n_components} components, got {tuple(y.shape)}"
            )
        y = y.double() if self._dtype == torch.float64 else y
        return self._rounded(product(y, self._name, 0, self._n_features, is_adjoint=True))

    def _first_feature(self, offset: int | None, width: int) -> int:
        if offset is None:
            if width != self._n_features:
                raise ValueError(
                    f"x has {width} features, but this projection takes {self._n_features}"
                )
            return 0
        if isinstance(offset, bool) or not isinstance(offset, int | torch.SymInt):
            offset = _as_offset(offset)
        if not 0 <= offset <= self._n_features - width:
            raise ValueError(
                f"{width} features from offset {offset} on are not among this projection's "
                f"{self._n_features}"
            )
        return offset

    def _project(self, rows: torch.Tensor, first: int) -> torch.Tensor:
        if rows.layout == torch.strided:
            return product(rows, self._name, first, self._n_components, is_adjoint=False)
        starts, columns, values = torch_csr(rows)
        place = self._name, first, self._n_components
        result = operators.transform_csr(values, starts, columns, rows.shape[-1], *place)
        return result if rows.ndim == 2 else result[0]

    def _rounded(self, result: torch.Tensor) -> torch.Tensor:
        return result if self._dtype is None else result.to(self._dtype)

    def extra_repr(self) -> str:
        """What ``print(model)`` shows of this layer."""
        return repr(self._projection) + (f", dtype={self._dtype}" if self._dtype else "")

    def get_extra_state(self) -> torch.Tensor:
        """The saved projection as a tensor of bytes, which any format of checkpoint can hold."""
        return torch.frombuffer(bytearray(self._projection.to_bytes()), dtype=torch.uint8)

    def set_extra_state(self, state: torch.Tensor) -> None:
        """Take the projection that `get_extra_state` saved, which must have this one's shape."""
        whole = state.round() if state.is_floating_point() else state  # after a moving average
        data = whole.to("cpu", torch.uint8).numpy().tobytes()
        try:
            saved = from_bytes(data, device=self._projection._backend)
        except ValueError as error:
            raise ValueError(
                f"the checkpoint's _extra_state for {self._projection!r} cannot be read ({error}). "
                "It holds bytes, and not weights, so copy it as it is when you average checkpoints"
            ) from None
        shape = self._n_features, self._n_components
        if (
            not isinstance(saved, base.Projection)
            or (saved.n_features, saved.n_components) != shape
        ):
            raise ValueError(
                f"the checkpoint has {saved!r}, but the model has {self._projection!r}"
            )
        self._use(saved)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name != "_replicas"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._use(self._projection)


# Pickles name this class, so it goes by its public address, which cannot move.
Projection.__module__ = "gpusketch.torch"


def _as_offset(given: Any) -> int:
    """A NumPy integer, or a tensor of one. The compiler's own integers must not come here."""
    if isinstance(given, bool) or not hasattr(given, "__index__"):
        raise TypeError(f"offset must be an integer, got {given!r}")
    return operator.index(given)


def _checked(tensor: torch.Tensor, name: str) -> torch.Tensor:
    is_float = tensor.is_floating_point()
    if tensor.is_complex() or tensor.is_quantized or (is_float and tensor.dtype not in _FLOATS):
        raise TypeError(f"cannot project {name}, of type {tensor.dtype}: convert it to float32")
    if tensor.is_nested:
        raise TypeError(f"cannot project {name}, a nested tensor: pass its values, or pad it")
    if tensor.is_mkldnn:
        raise TypeError(f"cannot project {name}, an MKL-DNN tensor: pass its to_dense()")
    return tensor


def _leaves(tree: Pieces, name: str) -> Iterator[tuple[str, torch.Tensor]]:
    """Each tensor in order, with a name for messages."""
    if isinstance(tree, torch.Tensor):
        yield name, _checked(tree, name)
    elif isinstance(tree, Mapping | torch.nn.ParameterDict):
        for key, branch in tree.items():
            yield from _leaves(branch, f"{name}[{key!r}]")
    elif isinstance(tree, _ORDERED) and not isinstance(tree, str | bytes):
        for place, branch in enumerate(tree):
            yield from _leaves(branch, f"{name}[{place}]")
    else:
        remedy = ". For an unused parameter, pass zeros." if tree is None else ""
        raise TypeError(
            f"{name} must be a tensor, or a sequence or dict of them, "
            f"got {type(tree).__name__}{remedy}"
        )


def _as_rows(tensors: dict[str, torch.Tensor], n_features: int | None) -> list[torch.Tensor]:
    """Each tensor as a matrix with a row for each sample, or as a vector if there is just one."""
    if not tensors:
        raise ValueError("x has no tensors")
    first_name, first = next(iter(tensors.items()))
    for name, tensor in tensors.items():
        if tensor.device != first.device:
            raise ValueError(f"{name} is on {tensor.device}, but {first_name} on {first.device}")
    count = sum(tensor.numel() for tensor in tensors.values())
    if count == n_features and any(tensor.shape[:1] != (1,) for tensor in tensors.values()):
        return [_flat(tensor, ()) for tensor in tensors.values()]
    for name, tensor in tensors.items():
        if tensor.ndim == 0 or tensor.shape[0] != first.shape[0]:
            alone = f" As one sample they have {count} features, not {n_features}."
            other = "" if name == first_name else f", and {first_name} {tuple(first.shape)}"
            raise ValueError(
                f"the tensors must all have the samples along their first dimension, but {name} "
                f"has the shape {tuple(tensor.shape)}{other}."
                f"{alone if n_features else ''}"
            )
    return [_flat(tensor, tensor.shape[:1]) for tensor in tensors.values()]


def _flat(tensor: torch.Tensor, leading: tuple[int, ...]) -> torch.Tensor:
    shape = *leading, math.prod(tensor.shape[len(leading) :])
    if tensor.layout == torch.strided:
        return tensor.reshape(shape)
    if tensor.shape == shape and not tensor.dense_dim():
        return tensor
    # PyTorch cannot reshape a sparse tensor, such as the gradient of an embedding.
    entries = tensor.to_sparse().coalesce()
    indices, values = entries.indices(), entries.values()
    places = torch.zeros_like(indices[0])
    for index, size in zip(indices, tensor.shape, strict=False):
        places = places * size + index
    each = math.prod(values.shape[1:])
    places = (places[:, None] * each + torch.arange(each, device=places.device)).flatten()
    indices = torch.stack([places // shape[-1], places % shape[-1]])[-len(shape) :]
    return torch.sparse_coo_tensor(indices, values.flatten(), shape, check_invariants=False)
