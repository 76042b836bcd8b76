"""Sketches and projections of Dask collections. It needs the extra ``dask``."""

from __future__ import annotations

import functools
import json
import reprlib
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpusketch.core import checks
from gpusketch.core.inputs.composite import Composite
from gpusketch.core.seeded import Seeded
from gpusketch.core.sketch import Sketch
from gpusketch.projection.base import Projection

try:
    import dask
    import dask.array
except ImportError as error:
    raise ImportError('gpusketch.dask needs Dask: pip install ".[dask]" in a clone') from error

__all__ = ["sketch", "transform"]

S = TypeVar("S", bound=Sketch)


class _Recipe(NamedTuple):
    """All that a worker needs to make a sketch or a projection: a few numbers, and no state."""

    kind: Any
    parameters: str
    device: str

    @classmethod
    def of(cls, template: Seeded, device: str) -> _Recipe:
        return cls(type(template), json.dumps(template._parameters()), device)

    def __call__(self) -> Any:
        return self.kind(**json.loads(self.parameters), device=self.device)


def _partitions(columns: list[Any]) -> list[list[Any]]:
    """For each partition, the delayed part of each column, all of the same rows."""
    if all(isinstance(column, dask.array.Array) for column in columns):
        if len({str(column.shape) for column in columns}) > 1:
            raise ValueError(f"the arrays differ in shape: {[column.shape for column in columns]}")
        if not np.isnan(columns[0].size):
            columns = [column.rechunk(columns[0].chunks) for column in columns]
        return [
            list(parts) for parts in zip(*(c.to_delayed().ravel() for c in columns), strict=True)
        ]
    if not all(
        dask.is_dask_collection(column) and hasattr(column, "to_frame") for column in columns
    ):
        found = ", ".join(
            f"{type(each).__module__.partition('.')[0]}'s {type(each).__name__}" for each in columns
        )
        raise TypeError(f"expected all Dask arrays or all Dask series, got {found}")
    if len(columns) == 1:
        return [[part] for part in columns[0].to_delayed()]
    # As one frame, since Dask may regroup the partitions of each series in its own way.
    names = [f"c{place}" for place in range(len(columns))]
    if len({column.divisions for column in columns}) == 1:
        meta = _side_by_side(*(column._meta for column in columns))
        frame = columns[0].map_partitions(
            _side_by_side, *columns[1:], meta=meta, enforce_metadata=False
        )
    else:  # Dask joins them by index, so each row takes its position along to be compared
        frame = (
            columns[0].to_frame(name="c0").assign(**dict(zip(names[1:], columns[1:], strict=True)))
        )
        positions = {
            f"p{place}": (c.isna() | True).astype("i8").cumsum() for place, c in enumerate(columns)
        }
        frame = frame.assign(**positions)
        frame = frame.map_partitions(_in_step, list(positions), meta=frame._meta)
    return [[part[name] for name in names] for part in frame.to_delayed()]


def _unlike_indexes(detail: str) -> ValueError:
    return ValueError(
        f"the series have different indexes ({detail}), so it is not clear which rows belong "
        "together. Take them from one data frame, or give them the same index."
    )


def _side_by_side(first: Any, *others: Any) -> Any:
    """The parts of some series as a frame, if pairing by index and by position cannot disagree."""
    frame = first.to_frame(name="c0")
    for place, other in enumerate(others, 1):
        if len(other) > len(first) and other.index.is_unique:  # the first may have been filtered
            other = other[other.index.isin(first.index)]
        if not other.index.equals(first.index):
            starts = (reprlib.repr(series.index[:7].tolist()) for series in (first, other))
            raise _unlike_indexes(" and ".join(starts))
        frame[f"c{place}"] = other.array
    return frame


def _in_step(frame: Any, positions: list[str]) -> Any:
    moved = frame[positions].ne(frame[positions[0]], axis=0).any(axis=1)
    if moved.any():
        raise _unlike_indexes(f"the label {frame.index[moved][0]} is not in the same row of each")
    return frame


def _is_collection(argument: Any) -> bool:
    """Whether it is meant to give each row its own item, be it Dask's or, by mistake, not."""
    return dask.is_dask_collection(argument) or np.ndim(argument) > 0


class _Slot(NamedTuple):
    """Stands for a collection among the arguments of `update`."""

    place: int


def _with_slots(argument: Any, columns: list[Any]) -> Any:
    """The argument, with its collections moved to `columns`."""
    if isinstance(argument, Composite):
        return Composite(tuple(_with_slots(part, columns) for part in argument._parts))
    if not _is_collection(argument):
        return argument
    columns.append(argument)
    return _Slot(len(columns) - 1)


def _filled(argument: Any, parts: tuple[Any, ...]) -> Any:
    if isinstance(argument, Composite):
        return Composite(tuple(_filled(part, parts) for part in argument._parts))
    return parts[argument.place] if isinstance(argument, _Slot) else argument


def _sketched(recipe: _Recipe, arguments: list[Any], *parts: Any) -> Any:
    result = recipe()
    result.update(*(_filled(argument, parts) for argument in arguments))
    return result


def _merged(recipe: _Recipe, *sketches: Any) -> Any:
    """Into a new sketch: a task may run again, so its inputs must not change."""
    result = recipe()
    for each in sketches:
        result.merge(each)
    return result


def sketch(
    template: S, keys: Any, weights: Any = None, *, split_every: int = 8, device: str = "auto"
) -> S:
    """Sketch each partition on its worker, merge in a tree, and return the result.

    Parameters
    ----------
    template
        Gives the kind, parameters and seed, and the result's device. Its contents are not used.
    keys
        A Dask array or series, or a `composite` of them. For a graph, a matrix or a `GroupBy`,
        a tuple of two.
    weights
        One number, or a collection like `keys`.
    split_every
        How many sketches each merge takes.
    device
        The workers' device.

    Examples
    --------
    >>> import dask.array as da, gpusketch as gs, gpusketch.dask
    >>> gs.dask.sketch(gs.CountMin(1024, 5), da.arange(10_000, chunks=1000) % 10).query(3)
    1000
    """
    if not isinstance(template, Sketch):
        raise TypeError(f"the template must be a sketch, got {type(template).__name__}")
    split_every = checks.integer("split_every", split_every, 2)
    recipe = _Recipe.of(template, device)
    columns: list[Any] = []
    given = [*keys, weights] if isinstance(keys, tuple) else [keys, weights]
    arguments = [_with_slots(argument, columns) for argument in given]
    if not columns:
        raise TypeError(f"expected all Dask arrays or all Dask series, got {type(keys).__name__}")
    sketched = dask.delayed(functools.partial(_sketched, recipe, arguments))
    merged = dask.delayed(functools.partial(_merged, recipe))
    layer = [sketched(*parts) for parts in _partitions(columns)]
    while len(layer) > 1:
        layer = [merged(*layer[i : i + split_every]) for i in range(0, len(layer), split_every)]
    return layer[0].compute().to(template._backend)


@functools.lru_cache(maxsize=1)
def _projection(recipe: _Recipe) -> Any:
    """A worker keeps its last one, so that blocks share a cached matrix."""
    return recipe()


def _transformed(recipe: _Recipe, block: Any) -> Any:
    return _projection(recipe).transform(block)


def transform(projection: Projection, X: Any, *, device: str = "auto") -> Any:
    """Project the rows of a Dask array or data frame lazily. The result is a dense Dask array.

    Workers get the projection's seed and sizes, and generate its matrix themselves.

    >>> import dask.array as da, gpusketch as gs, gpusketch.dask
    >>> gs.dask.transform(gs.SparseProjection(5000, 64), da.ones((10**6, 5000))).shape
    (1000000, 64)
    """
    if not isinstance(projection, Projection):
        raise TypeError(f"expected a projection, got {type(projection).__name__}")
    X = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if not isinstance(X, dask.array.Array):
        raise TypeError(f"X must be a Dask array or data frame, got {type(X).__name__}")
    if X.ndim != 2 or X.shape[1] != projection.n_features:
        raise ValueError(
            f"X has shape {X.shape}, and its rows need {projection.n_features} features"
        )
    if X.numblocks[1] > 1:
        X = X.rechunk({1: -1} if np.isnan(X.shape[0]) else {0: "auto", 1: -1})
    dtype = projection.to("numpy").transform(np.empty((0, projection.n_features), X.dtype)).dtype
    on_gpu = hasattr(X._meta, "__cuda_array_interface__")
    meta = X._meta.astype(dtype) if on_gpu else np.empty((0, 0), dtype)
    work = functools.partial(_transformed, _Recipe.of(projection, device))
    return X.map_blocks(work, chunks=(X.chunks[0], (projection.n_components,)), meta=meta)
