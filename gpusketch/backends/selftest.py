"""Runs every kernel of a backend, and compares its results with the NumPy backend's."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import (
    PRIME,
    Array,
    Backend,
    HostArray,
    Keys,
    RandomMatrix,
    RowHashes,
    SparseRows,
)

_SMALL = 1500
_COUNTER_TYPES = (np.int64, np.float32, np.float64)


class Trial:
    """One backend, and a stream of inputs that is the same for every backend.

    Float inputs are small multiples of 1/4, so that their sums are exact in any order.
    """

    def __init__(self, backend: Backend, large: int) -> None:
        self.backend = backend
        self.large = large
        self.random = np.random.default_rng(0)

    def words(self, count: int, below: int = 2**64) -> HostArray:
        return self.random.integers(0, below, count, dtype=np.uint64)

    def keys(self, count: int, *, gaps: bool = False) -> Keys:
        """Half from all 64 bits, and half heavily skewed."""
        skewed = self.random.zipf(1.5, count).astype(np.uint64)
        values = np.where(self.random.random(count) < 0.5, skewed, self.words(count))
        present = self.backend.upload(self.random.random(count) < 0.9) if gaps else None
        return Keys(self.backend.upload(values), present)

    def numbers(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        whole = self.random.integers(-40, 40, shape)
        return self.backend.upload((whole if dtype is np.int64 else whole / 4).astype(dtype))

    def hashes(self, table: Array, signed: bool) -> RowHashes:
        depth, width = table.shape
        words = self.words(4 * depth + 1, PRIME if signed else 2**64)
        return RowHashes.of(signed, width, self.backend.upload(words[1:]), words[0])

    def host(self, array: Array) -> HostArray:
        return self.backend.download(array)

    def host_keys(self, keys: Keys) -> HostArray:
        values = self.host(keys.values)
        return values if keys.present is None else np.where(self.host(keys.present), values, 1)


def _keys(t: Trial) -> Iterator[Any]:
    backend = t.backend
    yield t.host(backend.sequence(2**64 - 5, 3, _SMALL))
    for dtype in ("?", "i1", "u1", "i2", "u2", "i4", "u4"):
        yield t.host(backend.widen_integers(backend.upload(t.words(100).astype(dtype))))
    edges = [0.0, -0.0, 1, -3, 0.5, np.inf, np.nan, 2.0**63, -(2.0**63), 2.0**64, 1e-7, 1e-40]
    for dtype in ("f2", "f4", "f8"):
        with np.errstate(over="ignore"):
            values = np.concatenate([np.array(edges).astype(dtype), t.words(100).view(dtype)])
        yield t.host_keys(backend.encode_floats(backend.upload(values)))
    codes = backend.upload(t.random.integers(-1, 50, _SMALL))
    yield t.host_keys(backend.look_up(t.keys(50, gaps=True), codes))


def _weights(t: Trial) -> Iterator[Any]:
    for source, target in itertools.product(("i1", "i8", "f4", "f8"), ("i8", "f8")):
        values = t.backend.upload(t.random.integers(-99, 99, 300).astype(source))
        weights = t.backend.encode_weights(values, t.keys(300, gaps=True).present, np.dtype(target))
        yield from (t.host(weights.values), weights.peak, weights.first_bad is None)
    for target in ("i8", "f8"):
        values = t.backend.upload(np.array([1, 0.5, 2, np.nan, np.inf]))
        yield t.backend.encode_weights(values, None, np.dtype(target)).first_bad


def _strings(t: Trial) -> Iterator[Any]:
    for dtype in (np.int32, np.int64):
        offsets = np.cumsum(np.arange(200) % 100, dtype=dtype) + 7
        data = t.words(offsets[-1] - offsets[0]).astype(np.uint8)
        out = t.backend.empty((offsets.size - 1,), np.uint64)
        t.backend.hash_strings(t.backend.upload(offsets), t.backend.upload(data), out)
        yield t.host(out)


def _polynomials(t: Trial) -> Iterator[Any]:
    for k in (1, 9):
        out = t.backend.empty((_SMALL,), np.uint64)
        coefficients = t.backend.upload(t.words(k, PRIME))
        t.backend.polynomial_hash(
            coefficients, t.words(1, PRIME)[0], t.keys(_SMALL, gaps=True), out
        )
        yield t.host(out)


def _scatter(t: Trial) -> Iterator[Any]:
    # A table that fits in shared memory, one that does not, and one that fits a row at a time.
    cases: list[tuple[int, int, Any]] = [
        *itertools.product((50, 2**16 + 1), [_SMALL], _COUNTER_TYPES),
        (8192, t.large, np.int64),
    ]
    for (width, count, dtype), signed in itertools.product(cases, (False, True)):
        table = t.backend.zeros((5, width), dtype)
        hashes, exact = t.hashes(table, signed), dtype is np.int64
        t.backend.scatter_add(table, hashes, t.keys(count, gaps=exact), -3 if exact else 0.75)
        weights = t.numbers(count, np.int64 if exact else np.float64)
        t.backend.scatter_add(table, hashes, t.keys(count), weights)
        yield t.host(table)


def _gather(t: Trial) -> Iterator[Any]:
    for dtype, signed, depth in itertools.product(_COUNTER_TYPES, (False, True), (4, 5)):
        table, out = t.numbers((depth, 50), dtype), t.backend.empty((300,), dtype)
        reduction: Any = "median" if signed or depth == 4 else "min"
        t.backend.gather(table, t.hashes(table, signed), t.keys(300, gaps=True), reduction, out)
        yield t.host(out)
    for dtype in _COUNTER_TYPES:
        yield from t.backend.screen(t.numbers(300, dtype), t.keys(300).values, 8)


def _registers(t: Trial) -> Iterator[Any]:
    for precision, count in ((4, _SMALL), (8, _SMALL), (16, t.large), (18, _SMALL)):
        registers = t.backend.zeros((2**precision,), np.uint8)
        multiplier, offset = t.words(2) | 1
        for gaps in (False, True):
            t.backend.scatter_max(registers, multiplier, offset, t.keys(count, gaps=gaps))
        yield t.host(registers)


def _cells(t: Trial) -> Iterator[Any]:
    backend, shape = t.backend, (2, 150)
    for target, source in itertools.product(_COUNTER_TYPES, repeat=2):
        if target is source or target is np.float64 or (target, source) == (np.float32, np.float64):
            table = t.numbers(shape, target)
            backend.add(table, t.numbers(shape, source), -1)
            yield t.host(table)
    huge = backend.upload(t.words(300).view(np.int64).reshape(shape))
    for table in (huge, *(t.numbers(shape, dtype) for dtype in _COUNTER_TYPES[1:])):
        yield from (backend.peak(table), backend.row_dots(table, table))
        yield from (backend.row_sums(table), backend.row_sums(table, absolute=True))
    registers, others = (backend.upload(t.words(300).astype(np.uint8)) for _ in range(2))
    backend.maximum(registers, others)
    yield t.host(registers)


def _sparse_rows(t: Trial, dtype: Any) -> SparseRows:
    """Nine rows of 40 features, the second of them empty."""
    starts = np.cumsum([0, 3, 0, 70, *t.random.integers(1, 9, 6)])
    features = t.random.integers(0, 40, starts[-1]).astype(np.int32 if dtype is np.float32 else int)
    upload = t.backend.upload
    return SparseRows(upload(starts), upload(features), t.numbers(starts[-1], dtype))


def _dense_projections(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for dtype, flag in itertools.product((np.float32, np.float64), (False, True)):
        tile = backend.empty((20, 131), dtype)
        backend.dense_tile(RandomMatrix(t.words(1)[0], 131, 131, flag), t.keys(20).values, tile)
        yield t.host(tile)
        tile, out = t.numbers((20, 70), dtype), t.numbers((9, 70), dtype)
        backend.add_sparse_product(_sparse_rows(t, dtype), tile, 2, out, by_entry=flag)
        yield t.host(out)
        left = t.numbers((5, 70 if flag else 20), dtype)
        out = backend.empty((5, 20 if flag else 70), dtype)
        backend.matmul(left, tile, out, transpose_right=flag)
        yield t.host(out)


def _sparse_projections(t: Trial) -> Iterator[Any]:
    backend = t.backend
    # 1 and 4 nonzeros give exact scales. The second output is too wide for one shared tile.
    for dtype, (k, nonzeros) in itertools.product((np.float32, np.float64), ((7, 1), (3101, 4))):
        matrix = RandomMatrix(t.words(1)[0], k if t.large > 1500 else min(k, 70), nonzeros)
        places, values = (backend.empty((50, nonzeros), kind) for kind in (np.int32, dtype))
        backend.sparse_entries(matrix, 2**40, places, values)
        out, back = t.numbers((9, matrix.components), dtype), backend.empty((9, 70), dtype)
        backend.project_dense(matrix, t.numbers((9, 70), dtype), 5, out)
        backend.project_sparse(matrix, _sparse_rows(t, dtype), out)
        backend.sparse_adjoint(matrix, out, 3, back)
        yield from map(t.host, (places, values, out, back))


CHECKS: dict[str, Callable[[Trial], Iterator[Any]]] = {
    "keys": _keys,
    "weights": _weights,
    "string hash": _strings,
    "k-wise hash": _polynomials,
    "scatter": _scatter,
    "gather": _gather,
    "registers": _registers,
    "table arithmetic": _cells,
    "dense projection": _dense_projections,
    "sparse projection": _sparse_projections,
}


def check(backend: Backend, name: str, large: int = 2**21) -> None:
    """Raise ArithmeticError if a family of kernels disagrees with NumPy.

    `large` keys should be enough for the device to choose its private tables.
    """
    results = (CHECKS[name](Trial(each, large)) for each in (backend, HOST))
    for case, (found, expected) in enumerate(zip(*results, strict=True)):
        same = (
            np.array_equal(found, expected) if isinstance(found, np.ndarray) else found == expected
        )
        if not same:
            raise ArithmeticError(f"result {case} differs from NumPy's")
