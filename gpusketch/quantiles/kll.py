"""The KLL sketch."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import (
    Array,
    Backend,
    DType,
    HostArray,
    Sifted,
    Stack,
    Word,
    kll_capacities,
    runs,
)
from gpusketch.backends.interface.groups import GroupedRows, Records
from gpusketch.backends.numpy.order import picked_positions
from gpusketch.backends.numpy.random_matrix import splitmix
from gpusketch.core import checks, sizing
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.pipeline.values import Rereadable, aligned_values, sifted_chunks, whole_view
from gpusketch.core.pipeline.weights import RowWeights, WeightBound
from gpusketch.core.seeded import Layout
from gpusketch.quantiles import weighted
from gpusketch.quantiles.base import Runs
from gpusketch.quantiles.brief import CompactorSketch
from gpusketch.quantiles.compactors import MAX_K, Compactors, Survivors

if TYPE_CHECKING:
    from typing_extensions import Self


_SPREAD = 1.25
"""Bounds the variance, over (count / k)^2. It is measured: the proof gives 6.4."""
_PROBE_BITS = 13
"""A long batch is probed at 2^12 to 2^13 places."""
_MOST_SURVIVORS = 2**22
_INT64 = np.dtype(np.int64)
_WEIGHTED_RUN = 2**20
"""Values with weights are compacted this many at a time, on every device, so that all agree."""
_WEIGHTED_ROOM = 16
"""In a stack of this many times k, that adds at most 0.024 to `_SPREAD`."""


class _Stack(Compactors):
    """Its coins come from the seed and the data, so that shards with one seed do not share them."""

    def __init__(self, k: int, dtype: DType, seed: int) -> None:
        super().__init__(k, dtype)
        self.seed, self.salt = seed, 0
        self.variance = 0.0
        """The error of a rank is a martingale, and this is the sum of its squared step bounds."""
        self.owed = [0, 0]
        """Bit h of item c says that the next coin at level h is c."""

    def stir(self, data: bytes) -> int:
        message = self.seed.to_bytes(8, "little") + self.salt.to_bytes(8, "little") + data
        self.salt = int.from_bytes(hashlib.sha256(message).digest()[:8], "little")
        return self.salt

    def _notice_brief(self, values: HostArray) -> None:
        hashes = splitmix(np.uint64(self.seed), values.view(np.uint64))
        self.salt = (self.salt + int(hashes.sum())) % 2**64

    def add_brief(self, backend: Backend, values: HostArray, ends: HostArray) -> None:
        before = Stack(self.k, self.levels, self.seed, self.salt, self.owed, self.variance)
        if (after := backend.add_brief(before, values, ends)) is None:
            super().add_brief(backend, values, ends)
        else:
            _, self.levels, _, self.salt, self.owed, self.variance = after

    def _room(self) -> int:
        """Short batches may overfill the stack by k, so that many share the cost of compacting."""
        most = sum(kll_capacities(self.k, max(len(self.levels), 1))) + self.k
        return most - sum(map(len, self.levels))

    def _next_to_compact(self) -> int | None:
        """A level may borrow the room that others leave, which puts compactions off."""
        sizes, capacities = list(map(len, self.levels)), kll_capacities(self.k, len(self.levels))
        if sum(sizes) <= sum(capacities):
            return None
        return next(level for level, size in enumerate(sizes) if size >= capacities[level])

    def _coin(self, level: int, is_brief: bool = False) -> int:
        """Every second coin is the opposite of the last, so two compactions err as much as one."""
        bit, self.owed = 1 << level, list(self.owed)
        for coin in (0, 1):
            if self.owed[coin] & bit:
                self.owed[coin] ^= bit
                return coin
        if is_brief:  # by a hash that a kernel can afford
            self.salt = splitmix(np.uint64(self.salt), np.array([level], np.uint64)).item()
        else:
            self.stir(b"")
        coin = self.salt & 1
        self.owed[1 - coin] |= bit
        self.variance += 4.0**level
        return coin

    def add_weighted(self, backend: Backend, rows: list[GroupedRows]) -> None:
        """The rows are of one group. The device compacts them, in a stack that is far larger."""
        none = Records(np.zeros(2, np.int64), rows[0].items[:0], backend.empty((0,), _INT64))
        records = backend.collect(none, rows)
        if not (size := records.items.size):
            return
        ends = backend.download(backend.joined([records.items[:1], records.items[size - 1 :]]))
        self.widen(*weighted.decoded(ends, self.dtype).tolist())
        salt = self.stir(backend.digest(records.items, records.totals).to_bytes(8, "little"))
        if size > _WEIGHTED_ROOM * self.k:
            capacities = weighted.capacities_from_top(_WEIGHTED_ROOM * self.k)
            word = backend.zeros((1,), np.uint64)
            records, variances = backend.compact_records(records, capacities, word, np.uint64(salt))
            self.variance += variances.item()
        items, totals = map(backend.download, records[1:])
        top = max(len(self.levels) - 1, weighted.top_level(self.count + int(totals.sum()), self.k))
        for level, some in enumerate(
            weighted.as_levels(weighted.decoded(items, self.dtype), totals, top)
        ):
            self._insert(level, some)
        self._settle()

    def absorb(self, other: Self) -> None:
        if self.salt == other.salt and all(map(np.array_equal, self.points(), other.points())):
            # Twins have the same errors, which add up in full. But doubling adds none.
            self.levels.insert(0, self.levels[0][:0])
            self.variance, self.owed = 4 * self.variance, [2 * bits for bits in self.owed]
            return
        self.variance += other.variance
        (low, _), (high, self.owed) = sorted([(self.salt, self.owed), (other.salt, other.owed)])
        self.salt = low
        self.stir(high.to_bytes(8, "little"))
        super().absorb(other)

    def arrays(self) -> dict[str, HostArray]:
        coins = np.array([self.salt, *self.owed], np.uint64)
        return {**super().arrays(), "coins": coins, "variance": np.array([self.variance])}

    def load(self, arrays: dict[str, HostArray]) -> None:
        super().load(arrays)
        (self.salt, *self.owed), self.variance = arrays["coins"].tolist(), arrays["variance"].item()
        if not 0 <= self.variance < math.inf:
            raise ValueError("its variance is out of range")


class KLL(CompactorSketch[_Stack], kind="KLL"):
    """Estimates ranks and quantiles of a stream of any length, from about 3·k of its values.

    It is a stack of compactors with random coins, whose capacities shrink by 2/3 from k at the top.
    The lowest would hold a pair, and together act as a sampler that picks one value from each block
    of the stream. So of a long batch, the device reads every value once for the extremes, but sorts
    only k² to 2·k² of them.

    Parameters
    ----------
    k
        From 8 to 2^26. `rank_error` is from about 1 / k to 3 / k.
    dtype
        np.float64, or np.int64 to keep integers beyond 2^53 exact. For timestamps or durations, a
        type such as "datetime64[ns]" or "timedelta64[ms]", which the answers then have too.
    seed, device
        The same batches give the same sketch on every device. Their order and lengths matter.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.3.3. The sketch is Karnin, Lang and Liberty's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.KLL()
    >>> s.update(range(1, 102))
    >>> s.quantile([0.25, 0.75]).tolist(), s.rank(101), s.count
    ([26.0, 76.0], 1.0, 101)
    """

    def __init__(
        self, k: int = 200, *, dtype: Any = np.float64, seed: int = 0, device: Device = "auto"
    ) -> None:
        self._k = checks.size("k", k, 8, MAX_K, 24)
        super().__init__(dtype, seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        all_quantiles: bool = False,
        dtype: Any = np.float64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A sketch in which a rank is within eps, with probability at least 1 - `delta`.

        That is for any one query. With `all_quantiles`, it is for all queries at once, which takes
        about twice the size.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        sigmas = math.sqrt(2 * _SPREAD * (math.log(2) - math.log(delta)))
        k = max(math.ceil(Fraction(sigmas) / Fraction(eps)), 8)
        if checks.flag("all_quantiles", all_quantiles) and k <= MAX_K:
            k = sizing.least(lambda k: rank_errors(math.sqrt(_SPREAD) / k, delta, True) <= eps, k)
        return cls._sized(eps, delta, k, dtype=dtype, seed=seed, device=device)

    @property
    def k(self) -> int:
        """The capacity of the top level."""
        return self._k

    def _rank_error(self, summary: _Stack, delta: float, all_quantiles: bool) -> float:
        count = max(summary.count, 1)
        return count * float(rank_errors(math.sqrt(summary.variance) / count, delta, all_quantiles))

    def _empty(self) -> _Stack:
        return _Stack(self._k, self._dtype, self._seed)

    def _block_bits(self, count: int) -> int:
        """Blocks are short enough that the stream has k² of them, and the batch 1,024."""
        blocks = (self.count + count) // self._k**2
        return max(0, min(blocks.bit_length() - 1, count.bit_length() - 11))

    def _with(self, column: Column) -> _Stack:
        """A batch is probed first, so that the coins that sample and compact it depend on it."""
        backend, summary = self._backend, self._summary.copy()
        chunks, count = self._probe(summary, column)
        if not count:
            return self._summary
        salt = np.uint64(summary.stir(count.to_bytes(8, "little") + summary.extremes.tobytes()))
        bits = self._block_bits(count)
        blocks = count >> bits if bits else 0
        summary.variance += blocks * 4.0**bits / 4
        held = _HeldSurvivors(summary, backend)
        picks = Runs(lambda run: held.add(run, bits), backend, summary.dtype, blocks)
        rest = Runs(lambda run: held.add(run, 0), backend, summary.dtype, count - (blocks << bits))
        for chunk in _placed(chunks):
            first, last = (min(block, blocks) for block in chunk.blocks(salt, bits))
            for picked in self._picked(chunk, salt, bits, range(first, last)):
                picks.add(picked)
            beyond_blocks = range(max(chunk.start, blocks << bits), chunk.stop)
            for picked in self._picked(chunk, salt, 0, beyond_blocks):  # blocks of one: all values
                rest.add(picked)
        picks.flush()
        rest.flush()
        held.flush()
        return summary

    def _add_weighted(self, values: Any, weights: Any) -> None:
        backend, dtype = self._backend, self._dtype
        column = as_column(values, backend, VALUE)
        source = RowWeights(
            column, "values", weights, _INT64, backend, signed=False, has_dtype=False
        )
        step = min(column.converted_rows(backend), source.most_rows(), _WEIGHTED_RUN)
        with self._lock:
            summary, rows, size = self._summary.copy(), [], column.size
            bound = WeightBound(summary.count, _INT64)
            for run in column.runs(step):
                found = source.read(run, some := aligned_values(column, run, dtype, backend))
                bound = bound.plus(found, some.values.size, backend)
                groups = backend.zeros(some.values.shape, np.uint32)
                items = backend.encode_items(weighted.order_coding(dtype), some, groups)
                rows.append(GroupedRows(groups, items, found and found.values))
                if run.stop % _WEIGHTED_RUN == 0 or run.stop == size:
                    summary.add_weighted(backend, rows)
                    rows = []
            self._keep(summary)

    def _probe_bits(self, count: int) -> int:
        """A batch that is not sampled is probed at every place."""
        return max(0, count.bit_length() - _PROBE_BITS) if self._block_bits(count) else 0

    def _probe(self, summary: _Stack, column: Column) -> tuple[Iterable[Sifted], int]:
        """Stir in values from all over a batch, and note its extremes.

        Returns the batch's chunks, which can be walked again, and its count.
        """
        backend, dtype = self._backend, self._dtype
        salt, bits = np.uint64(summary.stir(b"probe")), self._probe_bits(column.size)
        chunks: Iterable[Sifted]
        whole = None if backend.on_host else whole_view(column, dtype, backend)
        if whole is not None and (
            found := backend.sift_and_probe(
                whole, dtype, salt, bits, _picks_before(column.size, salt, bits)
            )
        ):
            chunks, count, digest = [found[0]], column.size, found[1]
            summary.widen(found[0].least, found[0].greatest)
        else:
            chunks = Rereadable(lambda: sifted_chunks(column, dtype, backend))
            count, digest = self._digest(summary, chunks, salt, bits)
            if self._probe_bits(count) != bits:  # so that missing values have no effect
                count, digest = self._digest(summary, chunks, salt, self._probe_bits(count))
        summary.stir(digest.to_bytes(8, "little"))
        return chunks, count

    def _digest(
        self, summary: _Stack, chunks: Iterable[Sifted], salt: Word, bits: int
    ) -> tuple[int, int]:
        """Note the extremes. Returns the count, and a digest of one value in each 2^bits."""
        backend, count, probed, digest = self._backend, 0, 0, 0
        for chunk in _placed(chunks):
            summary.widen(chunk.values.least, chunk.values.greatest)
            for picked in self._picked(chunk, salt, bits, range(*chunk.blocks(salt, bits))):
                digest += backend.digest(backend.sequence(probed, 1, picked.size), picked)
                probed += picked.size
            count = chunk.stop
        return count, digest % 2**64

    def _picked(self, chunk: _Placed, salt: Word, bits: int, blocks: range) -> Iterator[Array]:
        """One random value from each of these blocks of 2^bits."""
        backend, dtype = self._backend, self._summary.dtype
        for run in runs(len(blocks), backend.chunk):
            if bits == 0 and chunk.values.kept is None:
                yield backend.cast(chunk.values.values[blocks.start - chunk.start :][run], dtype)
                continue
            picked = backend.empty((run.stop - run.start,), dtype)
            backend.pick(chunk.values, chunk.start, salt, bits, blocks[run.start], picked)
            yield picked

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, "dtype": self._dtype.name, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        own: Layout = {
            "coins": ((3,), np.dtype(np.uint64)),
            "variance": ((1,), np.dtype(np.float64)),
        }
        return {**Compactors.layout(parameters["dtype"]), **own}


class _Placed(NamedTuple):
    """A chunk, and its positions among the values of its batch."""

    values: Sifted
    start: int
    stop: int

    def blocks(self, salt: Word, bits: int) -> tuple[int, int]:
        """The first block of 2^bits whose pick is in this chunk, and the first after those."""
        return _picks_before(self.start, salt, bits), _picks_before(self.stop, salt, bits)


def _picks_before(position: int, salt: Word, bits: int) -> int:
    if bits == 0:
        return position
    block = position >> bits
    return block + (picked_positions(salt, bits, block, 1).item() < position)


class _HeldSurvivors:
    """Compacts runs, and leaves what survives on the device, so that many runs share one wait."""

    def __init__(self, summary: _Stack, backend: Backend) -> None:
        self._summary, self._backend = summary, backend
        self._runs: list[Survivors] = []

    def add(self, run: Array, level: int) -> None:
        self._runs.append(self._summary.compacted(self._backend, run, level))
        if sum(held.items.size for held in self._runs) > _MOST_SURVIVORS:
            self.flush()

    def flush(self) -> None:
        if self._runs:
            self._summary.add_survivors(self._backend, self._runs)
            self._runs = []


def _placed(chunks: Iterable[Sifted]) -> Iterator[_Placed]:
    start = 0
    for chunk in chunks:
        yield _Placed(chunk, start, start + chunk.size)
        start += chunk.size


def rank_errors(deviations: Any, delta: float, all_quantiles: bool) -> Any:
    """Hoeffding's bound, for one or many deviations of a rank's error. Both are fractions.

    Estimated ranks never fall as the value rises. So if they are within some error at m evenly
    spaced ranks, which is 2·m one-sided events, all others are within 1 / m more.
    """
    if not all_quantiles:
        return deviations * math.sqrt(2 * math.log(2 / delta))
    errors = (
        deviations * math.sqrt(2 * (math.log(2 / spacing) - math.log(delta))) + spacing
        for spacing in (2.0**-bits for bits in range(64))
    )
    return functools.reduce(np.minimum, errors) * (deviations > 0)
