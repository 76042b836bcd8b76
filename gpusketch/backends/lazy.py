"""What ``device="auto"`` uses without a GPU: NumPy's kernels, until compiled ones would pay.

Importing Numba takes most of a second, and compiling a kernel takes several. So the backend adds
up, for each kernel, an estimate of the time that NumPy spends in it, and compiles the kernel when
that passes a budget. The estimate comes from the arguments alone, never from a clock or the cache.

Results match those of ``"cpu"`` bit for bit, whichever kernel runs. Batches are cut at the same
places, and a call whose floats NumPy would round differently has an infinite cost, so it is always
compiled.
"""

from __future__ import annotations

import collections
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.interface import (
    CPU_CHUNK,
    CPU_DIRECT_CHUNK,
    ORDERED_KEYS,
    Backend,
    HostArray,
    Keys,
    Number,
    RowHashes,
)
from gpusketch.backends.numpy import NumpyBackend

FIRST_BUDGET = 10**9
"""The nanoseconds that a kernel may spend in NumPy while Numba has yet to be imported."""
LATER_BUDGET = FIRST_BUDGET // 4
"""The same once Numba has been imported, when only compiling is left to pay for."""
_CALL_COST = 30_000
"""What a call costs, however small."""


def _cost_per_key(hashes: RowHashes) -> int:
    """A key's cost in every row of a table."""
    return len(hashes.words) * (6 + 4 * hashes.words.shape[1] * (1 + hashes.signed))


def _string_cost(lengths: HostArray) -> float:
    """The cost of hashing strings. NumPy takes a step for each 32 bytes of the longest one."""
    return 70 * lengths.size + 2 * lengths.sum(dtype=float) + 1500 * int(lengths.max())


def _summing_cost(keys: Keys, weights: HostArray | Number, each: int) -> float:
    """The cost of summing weights. It is infinite for a long batch of floats.

    The compiled kernels add floats in NumPy's order only below `ORDERED_KEYS` keys.
    """
    is_float = np.asarray(weights).dtype.kind == "f"
    return math.inf if is_float and keys.values.size >= ORDERED_KEYS else each * keys.values.size


def _if_integer_table(table: HostArray, cost: int) -> float:
    """`cost`, or infinity for a table of floats, which NumPy would round differently."""
    return cost if table.dtype.kind == "i" else math.inf


def _has_exact_squares(table: HostArray, weights: HostArray | float, count: int) -> bool:
    """Whether a row's sum of squares stays a whole number below 2^53 through `count` updates."""
    largest = float(np.abs(table).max()) + count * float(np.abs(weights).max())
    is_whole = all(np.array_equal(each, np.trunc(each)) for each in (table, weights))
    return is_whole and largest < math.sqrt(2**53 / table.shape[1])


# About how many nanoseconds each of NumPy's kernels takes, from its arguments.
COSTS: dict[str, Callable[..., float]] = {
    "encode_floats": lambda values: 12 * values.size,
    "widen_integers": lambda values: values.size,
    "look_up": lambda dictionary, codes, valid=None: 5 * codes.size,
    "count_codes": lambda codes, valid, size: 7 * codes.size,
    "extend_keys": lambda prefixes, parts: 6 * parts.size,
    # For a longer batch, NumPy's temporaries would be too large.
    "encode_weights": lambda values, *_, **__: 4 * values.size if values.size < 2**24 else math.inf,
    "derive_keys": lambda *arguments: 3 * arguments[-1].size,
    "hash_strings": lambda offsets, data, out, gap=0: _string_cost(np.diff(offsets)),
    "hash_views": lambda views, buffers, out: _string_cost(views.view(np.uint32)[::4]),
    "hash_padded": lambda characters, out: _string_cost(
        np.broadcast_to(characters.shape[1], out.size)
    ),
    "polynomial_hash": lambda coefficients, fold, keys, out: 15 * coefficients.size * out.size,
    "nisan_blocks": lambda levels, start, indices, out: 20 * len(levels) * out.size,
    "scatter_add": lambda table, hashes, keys, weights: _summing_cost(
        keys, weights, _cost_per_key(hashes)
    ),
    "gather": lambda table, hashes, keys, reduction, out: (30 + _cost_per_key(hashes)) * out.size,
    "scatter_max": lambda registers, multiplier, offset, keys: 25 * keys.values.size,
    "peak": lambda array: array.size / 2,
    "thin": lambda keys, weights: _summing_cost(keys, weights, 50),
    "combine": lambda keys, weights: _summing_cost(keys, weights, 50),
    "combine_heaviest": lambda keys, *_: 20 * keys.values.size,
    "add_signs": lambda table, hashes, keys, weights: _if_integer_table(
        table, 8 * table.size * keys.values.size
    ),
    "track_signs": lambda table, hashes, keys, weights, out: (
        10 * table.size * out.size if _has_exact_squares(table, weights, out.size) else math.inf
    ),
    "track": lambda table, hashes, keys, *_: _if_integer_table(
        table, 4 * _cost_per_key(hashes) * keys.values.size
    ),
    "add_variates": lambda table, variates, keys, *_: 40 * table.shape[1] * keys.size,
    "scale_weights": lambda hashes, *_: 40 * hashes.size,
    "first_positions": lambda keys, wanted: 50 * keys.values.size,
    "screen_hashes": lambda words, keys, *_: 40 * keys.values.size,
    "raise_maxima": lambda maxima, word, keys: 8 * maxima.size * keys.size,
    "add_fingerprints": lambda table, word, keys, weights: 120 * keys.values.size,
    "digest": lambda keys, values: 8 * keys.size,
    "digest_updates": lambda keys, *_: 20 * keys.values.size,
    "screen_priorities": lambda salt, keys, *_: 30 * keys.values.size,
    "advance": lambda counters, scale, salt, increments, commit: (
        50 * counters.shape[1] * len(counters if increments.indices is None else increments.indices)
    ),
    "extremes": lambda values: values.size,
    "compress": lambda values, present: 4 * values.size,
    "mark_valid": lambda values, valid, dtype: 5 * values.size,
    # Only a compiled `mark_valid` leaves gaps in place, and only a compiled `pick` skips them.
    "pick": lambda source, *rest: 20 * rest[-1].size if source.kept is None else math.inf,
    "sort": lambda values: 5 * values.size,
    "search": lambda boundaries, answers, queries, out: 50 * out.size,
    "add_small_batches": lambda stack, values, ends: 200 * values.size,
    "add_buckets": lambda table, bits, values, weights: _summing_cost(values, table[:0], 25),
    "index_groups": lambda index, words, first: 60 * (words.size - first),
    "find_groups": lambda index, words, keys, out, again=False: 40 * keys.size,
    "encode_items": lambda coding, source, groups: 25 * groups.size,
    "collect": lambda held, rows, *_: 250 * sum(each.items.size for each in (held, *rows)),
    "compact_records": lambda records, *_: 100 * records.items.size,
    "keep_heaviest": lambda records, capacity: 200 * records.items.size,
    "dense_groups": lambda coding, rows: 250 * rows,
    "rank_sums": lambda records, top: 10 * records.items.size,
    "quantile_items": lambda records, shares: 20 * records.items.size,
    "murmur_numbers": lambda murmur, values, out: 30 * out.size,
    "murmur_strings": lambda murmur, offsets, *_: 2 * _string_cost(np.diff(offsets)),
    "monomials": lambda factors, keys, out: 150 * out.size,
    "add_powers": lambda sums, points, *_: 30 * sums.shape[1] * points.values.size,
    "add_edges": lambda table, word, left, *_: 150 * table.shape[1] * left.size,
    "widen": lambda values, dtype: 3 * values.size,
    "dense_tile": lambda matrix, features, out: 20 * out.size,
    "sparse_entries": lambda matrix, first, places, values: 20 * places.size,
    "add_sparse_product": lambda rows, tile, first, out, by_entry: (
        20 * rows.values.size * out.shape[1]
    ),
    "project_dense": lambda matrix, rows, first, out: 8 * matrix.nonzeros * rows.size,
    "project_sparse": lambda matrix, rows, out: 30 * matrix.nonzeros * rows.values.size,
    "sparse_adjoint": lambda matrix, rows, first, out: 4 * matrix.nonzeros * out.size,
}


def warn_of_fallback(cause: Exception) -> None:
    warnings.warn(
        f"gpusketch is falling back to a slower device: {cause}", RuntimeWarning, stacklevel=3
    )


class LazyBackend(NumpyBackend):
    """Runs NumPy's kernels, and replaces each with Numba's once it has used up its budget.

    `open_compiled` imports Numba and returns its backend, or raises RuntimeError.
    """

    name = "cpu"
    chunk, direct_chunk = CPU_CHUNK, CPU_DIRECT_CHUNK

    def __init__(self, open_compiled: Callable[[], Backend]) -> None:
        self._open_compiled = open_compiled
        self._budget: float = FIRST_BUDGET
        self._spent: dict[str, float] = collections.defaultdict(float)
        for kernel in COSTS:
            setattr(self, kernel, functools.partial(self._run, kernel))

    def describe(self) -> str:
        return f"{super().describe()}, and Numba for large jobs"

    def expect_large_job(self) -> None:
        """Compile each kernel at its next use, for a caller that knows how much work is coming."""
        self._budget = 0

    def _run(self, kernel: str, *arguments: Any, **options: Any) -> Any:
        self._spent[kernel] += _CALL_COST + COSTS[kernel](*arguments, **options)
        function = getattr(super(), kernel)
        if self._spent[kernel] > self._budget and (compiled := self.compiled()):
            setattr(self, kernel, function := getattr(compiled, kernel))
        return function(*arguments, **options)

    def compiled(self) -> Backend | None:
        """Numba's backend. If it cannot be had, this one becomes plain NumPy, with a warning."""
        if self.name == "numpy":
            return None
        try:
            backend = self._open_compiled()
        except RuntimeError as error:
            self.name, self.chunk, self.direct_chunk = (
                "numpy",
                NumpyBackend.chunk,
                NumpyBackend.direct_chunk,
            )
            warn_of_fallback(error)
            return None
        self._budget = min(self._budget, LATER_BUDGET)
        return backend
