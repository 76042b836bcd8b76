"""CountMin over the dyadic ranges of a universe."""

from __future__ import annotations

import math
import reprlib
import warnings
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, Array, HostArray, Keys, Number
from gpusketch.backends.numpy import HOST
from gpusketch.core import answers, checks, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.counter_sketch import CounterSketch
from gpusketch.core.counters import part
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import Role
from gpusketch.core.pipeline.updates import Update, weight_type
from gpusketch.core.pipeline.values import value_chunks
from gpusketch.core.protocols import FrequencyEstimator
from gpusketch.core.results import map_keys, on_device_of
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.core.table_sketch import Shape
from gpusketch.core.updater import Updater
from gpusketch.frequency.heavy_hitters import HeavyHitter, warn_of_wrong_keys
from gpusketch.frequency.range_ends import read_ranges
from gpusketch.frequency.row_tails import false_positive_rate
from gpusketch.typing import Batch, Key, KeysLike, Weight, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


def _hashed_levels(universe: int, width: int, depth: int) -> int:
    """How many levels have more nodes than a table has counters. The next one is exact."""
    return max(0, (universe - 1).bit_length() - ((width * depth).bit_length() - 1))


class DyadicCountMin(CounterSketch, Subtractable, kind="DyadicCountMin"):
    """Heavy hitters, range sums and quantiles of a stream with deletions.

    The keys are the leaves of a binary tree. Level h is a CountMin sketch of the nodes at height h,
    which are the keys without their last h bits. Any range is at most two nodes of each level, and
    a heavy key's ancestors are heavy too. So every query takes time in proportion to
    log₂(universe). The stream must be strict: no key's total is negative when it is queried.

    Parameters
    ----------
    universe
        Keys are the integers below it. It is at most 2^64.
    width, depth
        The shape of each level's table. The levels stop at the first whose nodes fit in width ×
        depth counters, and that one is exact.
    threshold
        A share of the total. If it is given, `heavy_hitters` leaves out keys estimated below it.
    dtype
        The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
        fractional weights.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the results
        of an integer sketch.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.1.1. The method is Cormode and Muthukrishnan's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.DyadicCountMin(2**32, width=1024, depth=4)
    >>> s.update([7, 10**9, 500, 500], [3, 5, 9, -8])
    >>> s.heavy_hitters(1)[0].key, s.range_sum(7, 500), s.quantile(0.4)
    (1000000000, 4, 500)
    """

    _protocols = (FrequencyEstimator,)

    def __init__(
        self,
        universe: int,
        width: int,
        depth: int,
        *,
        threshold: float | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._universe = checks.universe(universe)
        depth, width = shape = Shape.checked(width, depth)
        dtype = checks.number_type(dtype)
        self._threshold = checks.optional_fraction("threshold", threshold)
        super().__init__(seed=seed, device=device)
        levels = _hashed_levels(self._universe, width, depth)
        self._allocate((levels + 1, *shape), dtype, shape.describe(), Updater(self._universe))
        self._hashes = [
            randomness.row_hashes(self._backend, self._seed, depth, 2, f"dyadic-{level}")
            for level in range(levels)
        ]

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        universe: int,
        heavy_hitters_only: bool = False,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make the smallest sketch whose `range_sum` is within eps times the total.

        Parameters
        ----------
        eps
            The error as a share of the total, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        universe
            Keys are the integers below it. It is at most 2^64.
        heavy_hitters_only
            Size it for `heavy_hitters` alone, which takes far less space, and give it a `threshold`
            of eps. With probability at least 1 − `delta`, `heavy_hitters` then finds every key
            above eps times the total, and none below half of that. `error_bound` says how far off a
            range sum can be.
        dtype
            The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
            fractional weights.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        DyadicCountMin
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.
        MemoryError
            If the device has no room for the sketch.

        Warns
        -----
        UserWarning
            If exact counts would take no more space. The sketch then keeps those.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.DyadicCountMin.from_error(eps=0.01, universe=2**32)
        >>> sketch.update(range(1000))
        >>> abs(sketch.range_sum(0, 499) - 500) <= 0.01 * sketch.total
        True
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        bits = (checks.universe(universe) - 1).bit_length()
        threshold = eps if checks.flag("heavy_hitters_only", heavy_hitters_only) else None
        shapes = [(2**bits, 1)]
        for levels in range(1, bits + 1):
            if threshold is None:
                width, depth = sizing.smallest_table("min", 2 * levels / Fraction(eps), delta)
            else:
                # Let q be the probability that a node is too high by eps / 2 of the total. The
                # search keeps 4 / eps nodes, twice as many as can truly be that heavy, so by
                # Markov's inequality it overflows with probability at most 4·q at each level. At
                # the leaves, all 8 / eps children must be right.
                node_delta = sizing.shared(delta, 4 * levels + 8 / eps + 2)
                width, depth = sizing.smallest_table("min", 2 / Fraction(eps), node_delta)
            if _hashed_levels(universe, width, depth) <= levels:
                shapes.append((width, depth))
        sizes = min(shapes, key=lambda s: (_hashed_levels(universe, *s) + 1) * s[0] * s[1])
        options = {"threshold": threshold, "dtype": dtype, "seed": seed, "device": device}
        return cls._build_and_warn_if_large(eps, delta, universe, universe, *sizes, **options)

    @property
    def threshold(self) -> float | None:
        """The share of the total above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    @property
    def universe(self) -> int:
        """Keys are the integers below this."""
        return self._universe

    @property
    def width(self) -> int:
        """Counters in each row."""
        return self._counters.table.shape[2]

    @property
    def depth(self) -> int:
        """Rows at each level."""
        return self._counters.table.shape[1]

    @property
    def total(self) -> Number:
        """The sum of all weights so far."""
        with self._lock:
            return sum(self._backend.row_sums(part(self._counters.table, -1)))

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Integers below `universe`, or any keys if that is 2**64: one, or a batch in any
            container, on the host or on a GPU. Missing keys are skipped, with their weights.
        weights
            One number for all keys, or one for each. The default is 1. Negative weights delete.
            Fractional weights need a sketch with a float `dtype`.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If a key is outside the universe, there is not one weight for each key, or a weight is
            missing, is not finite, or is fractional while the counters are integers.
        OverflowError
            If a counter would overflow.

        Examples
        --------
        >>> import gpusketch as gs
        >>> orders = gs.DyadicCountMin(2**32, width=1024, depth=4)
        >>> orders.update([100, 250], [4, 2])
        >>> orders.update(250, -2)
        >>> orders.query([100, 250]).tolist()
        [4, 0]"""
        self._add_batch(keys, weights)

    def _add(self, table: Array, update: Update) -> None:
        backend = self._backend
        keys, weights = backend.thin(update.keys, update.weights)
        for level, hashes in enumerate(self._hashes):
            backend.scatter_add(part(table, level), hashes, keys, weights)
            parents = backend.empty(keys.values.shape, np.uint64)
            backend.derive_keys(keys.values, 0, 0, 1, 1, parents)
            keys = Keys(parents, keys.present)
        backend.add_at(part(table, -1).reshape(-1), keys, weights)

    @overload
    def query(self, keys: Key | None) -> float: ...
    @overload
    def query(self, keys: Batch) -> NDArray[Any]: ...
    def query(self, keys: KeysLike) -> float | NDArray[Any]:
        """Estimate each key's total weight. On a strict stream it is never too low.

        Parameters
        ----------
        keys
            One key, or a batch in any container.

        Returns
        -------
        number or array
            The estimates, of the sketch's `dtype`, in the keys' shape and on their device. One key
            gives a Python number. A missing key gives 0.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used.
        ValueError
            If a key is outside the universe.

        Examples
        --------
        >>> import gpusketch as gs
        >>> orders = gs.DyadicCountMin(2**32, width=1024, depth=4)
        >>> orders.update([100, 250, 100])
        >>> orders.query(100)
        2
        """
        backend = self._backend

        def compute(some: Keys, out: Array) -> None:
            table = part(self._counters.table, 0)
            if self._hashes:
                backend.gather(table, self._hashes[0], some, "min", out)
            else:
                backend.read_at(table.reshape(-1), some, out)

        with self._lock:
            return map_keys(keys, backend, self.dtype, compute, self._universe)

    def error_bound(self, confidence: float = 0.99) -> float:
        """How far one `range_sum` or `query` can be too high, rounding included.

        Parameters
        ----------
        confidence
            The probability that the bound holds.

        Returns
        -------
        float
            The error, in the units of the weights. It is infinite if a float sketch has a counter
            that is clearly negative, and its other queries then warn.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1, or an integer sketch has a negative counter.
        OverflowError
            If the total is beyond 2^63 - 1, or with float counters too large for float64.
        """
        delta = checks.failure_probability(confidence)
        with self._lock:
            if self._counters.has_negative_float():
                return math.inf
            rounding = self._exact_level_rounding()
            return 2 * len(self._hashes) * self._node_error(delta) + rounding

    def _node_error(self, delta: float) -> float:
        """How far one node's estimate can be too high, with probability at least 1 − `delta`."""
        if self._counters.has_negative_float():
            return math.inf
        row_failure = sizing.row_failure("min", self.depth, delta)
        share = sizing.collision_probability(self.width) / row_failure
        total = self._prefix_sums()[-1].item() + self._exact_level_rounding()
        return (share * total if self._hashes else 0.0) + self._counters.rounding_error()

    def _exact_level_rounding(self) -> Number:
        """How far rounding can have moved any sum of the exact level's counters."""
        in_use = ((self._universe - 1) >> len(self._hashes)) + 1
        return in_use * self._counters.rounding_error()

    @overload
    def range_sum(self, lo: Key, hi: Key) -> float: ...
    @overload
    def range_sum(self, lo: Batch, hi: KeysLike) -> NDArray[Any]: ...
    @overload
    def range_sum(self, lo: KeysLike, hi: Batch) -> NDArray[Any]: ...
    def range_sum(self, lo: KeysLike, hi: KeysLike) -> float | NDArray[Any]:
        """Estimate the total of the keys from `lo` to `hi`, both included. It is never too low.

        Parameters
        ----------
        lo, hi
            Integers from 0 to `universe`: one each, or arrays that broadcast together. In a
            universe of 2**64 they may also be times, or both negative.

        Returns
        -------
        number or array
            A sum for each range, on the arguments' device. An empty range gives 0.

        Raises
        ------
        TypeError
            If an end is of a type that cannot be used.
        ValueError
            If an end is missing or out of range, the shapes do not broadcast, or an integer sketch
            has a negative counter.
        OverflowError
            If the total is beyond 2^63 - 1, or with float counters too large for float64.

        Examples
        --------
        >>> import gpusketch as gs
        >>> orders = gs.DyadicCountMin(2**32, width=1024, depth=4)
        >>> orders.update([100, 250, 900], [4, 2, 3])
        >>> orders.range_sum(100, 250), orders.range_sum(0, [99, 900]).tolist()
        (6, [0, 9])
        """
        low, high, columns = read_ranges(lo, hi, self._universe, self._backend)
        shape, low, high = low.shape, low.ravel(), high.ravel()
        with self._lock:
            prefix = self._prefix_sums()
            sums, active = np.zeros(low.size, prefix.dtype), low <= high
            for level in range(len(self._hashes)):
                # A node at either end is added here if its sibling is outside the range. The rest
                # of the range moves up a level. No sum may exceed the total, `prefix[-1]`.
                first, last = active & (low & 1 == 1), active & (high & 1 == 0)
                for alone, nodes in ((first, low), (last, high)):
                    sums[alone] += np.minimum(
                        self._estimate_nodes(level, nodes[alone]), prefix[-1] - sums[alone]
                    )
                active &= ~(last & (high == 0))
                low, high = (low >> 1) + first, (high >> 1) - last
                active &= low <= high
        whole = prefix[high[active] + 1] - prefix[low[active]]
        sums[active] += np.minimum(whole, prefix[-1] - sums[active])
        return on_device_of(sums.reshape(shape), *columns)

    @overload
    def quantile(self, q: Weight) -> int: ...
    @overload
    def quantile(self, q: Batch) -> NDArray[Any]: ...
    def quantile(self, q: Weight | Batch) -> int | NDArray[Any]:
        """Estimate the least key with at least a share `q` of the total at or below it.

        Parameters
        ----------
        q
            One fraction from 0 to 1, or a batch of them.

        Returns
        -------
        int or array
            A key for each fraction, on the device of `q`. It is never too high, and the weight at
            or below it falls short by about `error_bound` at most.

        Raises
        ------
        TypeError
            If `q` does not hold numbers.
        ValueError
            If a fraction is missing or out of range, the total is zero, or an integer sketch has a
            negative counter.
        OverflowError
            If the total is beyond 2^63 - 1, or with float counters too large for float64.

        Examples
        --------
        >>> import gpusketch as gs
        >>> orders = gs.DyadicCountMin(2**32, width=1024, depth=4)
        >>> orders.update([100, 250, 900], [4, 2, 3])
        >>> orders.quantile(0.5)
        250
        """
        role = Role("value", "q", "q")
        column = as_column(q, self._backend, role)
        chunks = value_chunks(column, np.dtype(np.float64), HOST, role)
        shares = np.concatenate([np.empty(0), *(chunk.values for chunk in chunks)])
        if shares.size < column.size or ((shares < 0) | (shares > 1)).any():
            raise ValueError(f"q must be from 0 to 1, got {reprlib.repr(q)}")
        with self._lock:
            prefix = self._prefix_sums()
            if (total := prefix[-1]) <= 0:
                raise ValueError("the total is zero, so there are no quantiles")

            def reaches(sums: HostArray) -> HostArray:
                return (sums > 0) & np.where(shares < 1, sums / total >= shares, sums >= total)

            rising = np.maximum.accumulate(prefix[1:])  # float counters can dip just below zero
            nodes = np.searchsorted(rising / total, np.maximum(shares, 5e-324))
            nodes = np.where(shares < 1, nodes, np.searchsorted(rising, total))
            total_before, nodes = prefix[nodes], nodes.astype(np.uint64)
            for level in reversed(range(len(self._hashes))):
                with_left_child = total_before + np.minimum(
                    self._estimate_nodes(level, nodes << 1), total - total_before
                )
                right = ~reaches(with_left_child)
                total_before, nodes = (
                    np.where(right, with_left_child, total_before),
                    (nodes << 1) + right,
                )
        keys = np.minimum(nodes, self._universe - 1).reshape(column.shape)
        return on_device_of(keys.astype(np.int64 if self._universe <= 2**63 else np.uint64), column)

    def heavy_hitters(self, k: int, *, confidence: float = 0.99) -> list[HeavyHitter]:
        """Find the keys with the largest estimates, by following the heaviest nodes down the tree.

        At each level it follows 4 / `threshold` nodes, or without a threshold, 4·k + 1,024.

        Parameters
        ----------
        k
            The most keys to return. Those estimated at zero, or below the sketch's `threshold`, are
            left out.
        confidence
            The probability that all the returned bounds hold at once.

        Returns
        -------
        list of HeavyHitter
            Largest first.

        Raises
        ------
        ValueError
            If an argument is out of range, or an integer sketch has a negative counter.
        OverflowError
            If the total is beyond 2^63 - 1, or with float counters too large for float64.

        Warns
        -----
        UserWarning
            If collisions or rounding alone could have put a key in the list.

        Examples
        --------
        >>> import gpusketch as gs
        >>> orders = gs.DyadicCountMin(2**32, width=1024, depth=4)
        >>> orders.update([100, 250, 10**9], [4, 2, 30])
        >>> [(hit.key, hit.estimate) for hit in orders.heavy_hitters(2)]
        [(1000000000, 30), (100, 4)]
        """
        k, delta = checks.integer("k", k, 1), checks.failure_probability(confidence)
        beam = math.ceil(4 / Fraction(self._threshold)) if self._threshold else 4 * k + 1024
        with self._lock:
            prefix, rounding = self._prefix_sums(), self._counters.rounding_error()
            floor = max((self._threshold or 0) * prefix[-1].item() * (1 - 2**-40) - rounding, 0)
            # Read from the table, since differences of float prefix sums would round again.
            sums = self._backend.download(part(self._counters.table, -1)).ravel()
            nodes, sums = _heaviest(np.arange(sums.size, dtype=np.uint64), sums, beam, floor)
            for level in reversed(range(len(self._hashes))):
                children = np.append(nodes << 1, nodes << 1 | 1)
                estimates = np.minimum(self._estimate_nodes(level, children), np.tile(sums, 2))
                nodes, sums = _heaviest(children, estimates, beam, floor)
            error = self._node_error(sizing.shared(delta, 2 * min(beam, self._universe)))
            inside = nodes <= self._universe - 1
            found = list(zip(nodes[inside].tolist(), sums[inside].tolist(), strict=True))[:k]
            if found and self._hashes:
                least, leaves = float(found[-1][1]), part(self._counters.table, 0)
                rate = false_positive_rate(self._backend, leaves, "min", least, signed=False)
                remedy = "from_error(eps, universe=, heavy_hitters_only=True)"
                warn_of_wrong_keys(
                    least, rounding, rate, children.size, delta, remedy, stacklevel=3
                )
        return [
            HeavyHitter(key, n, max(0, n - error) if error else n, n + rounding) for key, n in found
        ]

    def _estimate_nodes(self, level: int, nodes: HostArray) -> HostArray:
        backend = self._backend
        out = backend.empty(nodes.shape, self.dtype)
        if nodes.size:
            table = part(self._counters.table, level)
            backend.gather(table, self._hashes[level], Keys(backend.upload(nodes)), "min", out)
        return backend.download(out)

    def _prefix_sums(self) -> HostArray:
        """The total before each node of the exact level, and last the whole total.

        It is cached until the next change, and raises if the stream is seen not to be strict.
        """
        backend, counters = self._backend, self._counters
        if counters.memo is None:
            exact = backend.download(part(counters.table, -1)).ravel()
            # Only integers are refused: a float counter can be negative from rounding alone.
            if counters.has_negative_float():
                message = "some key's total seems to be negative, and queries need a strict stream"
                warnings.warn(message, UserWarning, stacklevel=3)
            if self.dtype.kind == "i":
                if backend.extremes(counters.table.reshape(-1))[0] < 0:  # type: ignore[index]
                    raise ValueError(
                        "some key's total is negative, and queries need a strict stream"
                    )
                if self.total > INT64_MAX:
                    raise OverflowError("the total is beyond 2**63 - 1")
            with np.errstate(over="ignore", invalid="ignore"):
                sums = np.append(0, np.cumsum(exact, dtype=weight_type(self.dtype)))
            if not np.isfinite(sums[-1]):
                raise OverflowError("the total is too large for float64")
            counters.memo = sums
        return counters.memo

    def _overall_answers(self, confidence: float) -> Answers:
        return {"total": self.total, **answers.top(self.heavy_hitters(10, confidence=confidence))}

    def _parameters(self) -> dict[str, Any]:
        shape = {"width": self.width, "depth": self.depth, "dtype": self.dtype.name}
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {"universe": self._universe, **shape, **super()._parameters(), **optional}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        sizes = [
            checks.integer(name, parameters[name], 1) for name in ("universe", "width", "depth")
        ]
        shape = _hashed_levels(*sizes) + 1, sizes[2], sizes[1]
        return {"table": (shape, checks.number_type(parameters["dtype"]))}


def _heaviest(
    nodes: HostArray, sums: HostArray, count: int, floor: float
) -> tuple[HostArray, HostArray]:
    """Up to `count` of the nodes whose sums are above `floor`, and those sums, largest first."""
    nodes, sums = nodes[sums > floor], sums[sums > floor]
    order = np.lexsort((nodes, -sums))[:count]
    return nodes[order], sums[order]
