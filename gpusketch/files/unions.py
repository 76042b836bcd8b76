"""Columns whose rows have several types."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import HostArray


def mixed(size: int, pieces: Sequence[tuple[HostArray, Any]]) -> Any:
    """Make one array from pieces of several types, each given as (positions, values).

    The first piece is the default. It has a value for every row, and its positions are ignored. The
    result is a dense union, unless one type holds all the values exactly.
    """
    (_, rest), *pieces = (pieces[0], *(piece for piece in pieces[1:] if piece[0].size))
    kinds = np.zeros(size, np.int8)
    for kind, (places, _) in enumerate(pieces, 1):
        kinds[places] = kind
    left = np.flatnonzero(kinds == 0)
    pieces = [(left, rest.take(left) if pieces else rest), *pieces]
    if len(pieces) == 1:
        return rest
    offsets = np.zeros(size, np.int32)
    for places, _ in pieces:
        offsets[places] = np.arange(places.size)
    if pieces[0][1].null_count == left.size:
        with contextlib.suppress(pa.ArrowInvalid):  # an integer that float64 would round
            common = pieces[1][1].type if len(pieces) == 2 else pa.float64()
            values = [pa.nulls(left.size, common), *(v.cast(common) for _, v in pieces[1:])]
            firsts = np.cumsum([0, *map(len, values)])
            return pa.concat_arrays(values).take(firsts[kinds] + offsets)
    return pa.UnionArray.from_dense(pa.array(kinds), pa.array(offsets), [v for _, v in pieces])


def pieces_of(array: Any) -> list[Any]:
    """A column's values of each type. The reader's unions use every row of their children."""
    if pa.types.is_union(array.type):
        return [array.field(number) for number in range(array.type.num_fields)]
    return [array]


def with_each_piece(array: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to the column's values of each type, or to its dictionary's entries."""
    if pa.types.is_dictionary(array.type):
        entries = array.dictionary
        changed = change(entries)
        return array if changed is entries else changed.take(array.indices)
    if not pa.types.is_union(array.type):
        return change(array)
    return pa.UnionArray.from_dense(
        array.type_codes, array.offsets, [*map(change, pieces_of(array))]
    )
