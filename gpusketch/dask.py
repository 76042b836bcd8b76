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
from gpusketch.typing import Batch, WeightsLike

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
        return _array_partitions(columns)
    if all(map(_is_dask_series, columns)):
        return _series_partitions(columns)
    found = ", ".join(
        f"{type(each).__module__.partition('.')[0]}'s {type(each).__name__}" for each in columns
    )
    raise TypeError(f"expected all Dask arrays or all Dask series, got {found}")


def _is_dask_series(column: Any) -> bool:
    return dask.is_dask_collection(column) and hasattr(column, "to_frame")


def _array_partitions(arrays: list[Any]) -> list[list[Any]]:
    if len({str(array.shape) for array in arrays}) > 1:  # as text, since an unknown length is NaN
        raise ValueError(f"the arrays differ in shape: {[array.shape for array in arrays]}")
    if not np.isnan(arrays[0].size):
        arrays = [array.rechunk(arrays[0].chunks) for array in arrays]
    blocks = (array.to_delayed().ravel() for array in arrays)
    return [list(parts) for parts in zip(*blocks, strict=True)]


def _series_partitions(series: list[Any]) -> list[list[Any]]:
    first, *others = series
    if not others:
        return [[part] for part in first.to_delayed()]
    # They go into one frame, since Dask may regroup the partitions of each series in its own way.
    names = [f"c{place}" for place in range(len(series))]
    if len({each.divisions for each in series}) == 1:
        meta = _side_by_side(*(each._meta for each in series))
        frame = first.map_partitions(_side_by_side, *others, meta=meta, enforce_metadata=False)
    else:  # Dask joins them by index, so each row takes its position along to be compared
        frame = first.to_frame(name="c0").assign(**dict(zip(names[1:], others, strict=True)))
        positions = {f"p{place}": _row_numbers(each) for place, each in enumerate(series)}
        frame = frame.assign(**positions)
        frame = frame.map_partitions(_check_same_positions, list(positions), meta=frame._meta)
    return [[part[name] for name in names] for part in frame.to_delayed()]


def _row_numbers(series: Any) -> Any:
    """1, 2, 3 and so on, with the index of `series`."""
    return (series.isna() | True).astype("i8").cumsum()


def _index_mismatch_error(detail: str) -> ValueError:
    return ValueError(
        f"the series have different indexes ({detail}), so it is not clear which rows belong "
        "together. Take them from one data frame, or give them the same index."
    )


def _side_by_side(first: Any, *others: Any) -> Any:
    """One partition of each series, as a frame. Raises ValueError unless their indexes agree."""
    frame = first.to_frame(name="c0")
    for place, other in enumerate(others, 1):
        if len(other) > len(first) and other.index.is_unique:  # the first may have been filtered
            other = other[other.index.isin(first.index)]
        if not other.index.equals(first.index):
            starts = (reprlib.repr(series.index[:7].tolist()) for series in (first, other))
            raise _index_mismatch_error(" and ".join(starts))
        frame[f"c{place}"] = other.array
    return frame


def _check_same_positions(frame: Any, positions: list[str]) -> Any:
    moved = frame[positions].ne(frame[positions[0]], axis=0).any(axis=1)
    if moved.any():
        raise _index_mismatch_error(
            f"the label {frame.index[moved][0]} is not in the same row of each"
        )
    return frame


def _is_collection(argument: Any) -> bool:
    """Whether it has an item for each row. One that is not Dask's is refused later."""
    return dask.is_dask_collection(argument) or np.ndim(argument) > 0


class _Slot(NamedTuple):
    """Stands for a collection among the arguments of `update`."""

    place: int


def _with_slots(argument: Any, columns: list[Any]) -> Any:
    """The argument with a `_Slot` for each of its collections, which are appended to `columns`."""
    if isinstance(argument, Composite):
        return Composite(tuple(_with_slots(part, columns) for part in argument._parts))
    if not _is_collection(argument):
        return argument
    columns.append(argument)
    return _Slot(len(columns) - 1)


def _with_parts(argument: Any, parts: tuple[Any, ...]) -> Any:
    """Undo `_with_slots`, with one partition's part of each collection."""
    if isinstance(argument, Composite):
        return Composite(tuple(_with_parts(part, parts) for part in argument._parts))
    return parts[argument.place] if isinstance(argument, _Slot) else argument


def _sketch_partition(recipe: _Recipe, arguments: list[Any], *parts: Any) -> Any:
    result = recipe()
    result.update(*(_with_parts(argument, parts) for argument in arguments))
    return result


def _merge_sketches(recipe: _Recipe, *sketches: Any) -> Any:
    """Merge into a new sketch: a task may run again, so its inputs must not change."""
    result = recipe()
    for each in sketches:
        result.merge(each)
    return result


def sketch(
    template: S,
    keys: Batch,
    weights: WeightsLike = None,
    *,
    split_every: int = 8,
    device: str = "auto",
) -> S:
    """Sketch each partition on its worker, and merge the sketches in a tree.

    Parameters
    ----------
    template
        Gives the class, parameters and seed, and the result's device. Its contents are not used.
    keys
        A Dask array or series, or a `composite` of them. For a graph, a matrix or a `GroupBy`,
        a tuple of two.
    weights
        One number for all keys, or a collection like `keys`.
    split_every
        How many sketches each merge takes, at least 2.
    device
        The device that the workers use.

    Returns
    -------
    Sketch
        A new sketch of the template's class, already computed.

    Raises
    ------
    TypeError
        If `template` is not a sketch, or the collections are not all Dask arrays or all Dask
        series.
    ValueError
        If arrays differ in shape, series differ in their indexes, or `split_every` is below 2.
        Errors from the sketch's `update` are raised too.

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
    sketched = dask.delayed(functools.partial(_sketch_partition, recipe, arguments))
    merged = dask.delayed(functools.partial(_merge_sketches, recipe))
    layer = [sketched(*parts) for parts in _partitions(columns)]
    while len(layer) > 1:
        layer = [merged(*layer[i : i + split_every]) for i in range(0, len(layer), split_every)]
    return layer[0].compute().to(template._backend)


@functools.lru_cache(maxsize=1)
def _cached_projection(recipe: _Recipe) -> Any:
    """A worker keeps its last projection, so that blocks share a cached matrix."""
    return recipe()


def _transform_block(recipe: _Recipe, block: Any) -> Any:
    return _cached_projection(recipe).transform(block)


def transform(projection: Projection, X: Batch, *, device: str = "auto") -> dask.array.Array:
    """Project the rows of a Dask array or data frame, lazily.

    Parameters
    ----------
    projection
        Workers get only its seed and sizes, and generate its matrix themselves.
    X
        A Dask array or data frame with ``projection.n_features`` columns.
    device
        The device that the workers use.

    Returns
    -------
    dask.array.Array
        A dense array with the rows of `X`, and ``projection.n_components`` columns.

    Raises
    ------
    TypeError
        If `projection` is not a projection, or `X` is not a Dask array or data frame.
    ValueError
        If `X` is not a matrix with that many columns.

    Examples
    --------
    >>> import dask.array as da, gpusketch as gs, gpusketch.dask
    >>> gs.dask.transform(gs.SparseProjection(5000, 64), da.ones((10**6, 5000))).shape
    (1000000, 64)
    """
    if not isinstance(projection, Projection):
        raise TypeError(f"expected a projection, got {type(projection).__name__}")
    rows: Any = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if not isinstance(rows, dask.array.Array):
        raise TypeError(f"X must be a Dask array or data frame, got {type(rows).__name__}")
    if rows.ndim != 2 or rows.shape[1] != projection.n_features:
        raise ValueError(
            f"X has shape {rows.shape}, and its rows need {projection.n_features} features"
        )
    if rows.numblocks[1] > 1:
        rows = rows.rechunk({1: -1} if np.isnan(rows.shape[0]) else {0: "auto", 1: -1})
    dtype = projection.to("numpy").transform(np.empty((0, projection.n_features), rows.dtype)).dtype
    on_gpu = hasattr(rows._meta, "__cuda_array_interface__")
    meta = rows._meta.astype(dtype) if on_gpu else np.empty((0, 0), dtype)
    work = functools.partial(_transform_block, _Recipe.of(projection, device))
    return rows.map_blocks(work, chunks=(rows.chunks[0], (projection.n_components,)), meta=meta)
