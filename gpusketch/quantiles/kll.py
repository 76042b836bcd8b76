"""The KLL sketch."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import (
    Array,
    Backend,
    Sifted,
    Word,
    runs,
)
from gpusketch.backends.interface.groups import GroupedRows
from gpusketch.backends.numpy.order import picked_positions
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
from gpusketch.quantiles.kll_stack import KLLStack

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


class KLL(CompactorSketch[KLLStack], kind="KLL"):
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
        return cls._build_for_error(eps, delta, k, dtype=dtype, seed=seed, device=device)

    @property
    def k(self) -> int:
        """The capacity of the top level."""
        return self._k

    def _rank_error(self, summary: KLLStack, delta: float, all_quantiles: bool) -> float:
        count = max(summary.count, 1)
        return count * float(rank_errors(math.sqrt(summary.variance) / count, delta, all_quantiles))

    def _empty(self) -> KLLStack:
        return KLLStack(self._k, self._dtype, self._seed)

    def _block_bits(self, count: int) -> int:
        """Blocks are short enough that the stream has k² of them, and the batch 1,024."""
        blocks = (self.count + count) // self._k**2
        return max(0, min(blocks.bit_length() - 1, count.bit_length() - 11))

    def _with(self, column: Column) -> KLLStack:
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

    def _probe(self, summary: KLLStack, column: Column) -> tuple[Iterable[Sifted], int]:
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
        self, summary: KLLStack, chunks: Iterable[Sifted], salt: Word, bits: int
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

    def __init__(self, summary: KLLStack, backend: Backend) -> None:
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
