"""Adds a long batch to a KLL sketch, by sorting only one random value from each block of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import (
    Array,
    Backend,
    DType,
    ValidValues,
    Word,
    runs,
)
from gpusketch.backends.numpy.order import picked_positions
from gpusketch.core.inputs.column import Column
from gpusketch.core.pipeline.values import Rereadable, sifted_chunks, whole_view
from gpusketch.quantiles.base import RunBuffer
from gpusketch.quantiles.compactors import Survivors
from gpusketch.quantiles.kll_stack import KLLStack

_PROBE_BITS = 13
"""A long batch is probed at 2^12 to 2^13 places."""
_MOST_SURVIVORS = 2**22


class BatchSampler:
    """Adds one batch to a stack. `dtype` is that of the sketch's values."""

    def __init__(self, stack: KLLStack, backend: Backend, dtype: DType) -> None:
        self._stack, self._backend, self._dtype = stack, backend, dtype
        self._count_before = stack.count

    def add(self, column: Column) -> int:
        """Add the column's values, and return how many there were.

        The batch is probed first, so that the coins that sample and compact it depend on its data.
        """
        backend, stack = self._backend, self._stack
        chunks, count = self._probe(column)
        if not count:
            return 0
        salt = np.uint64(
            stack.mix_into_salt(count.to_bytes(8, "little") + stack.extremes.tobytes())
        )
        bits = self._block_bits(count)
        blocks = count >> bits if bits else 0
        stack.variance += blocks * 4.0**bits / 4
        held = _HeldSurvivors(stack, backend)
        picks = RunBuffer(lambda run: held.add(run, bits), backend, stack.dtype, blocks)
        unsampled = count - (blocks << bits)
        rest = RunBuffer(lambda run: held.add(run, 0), backend, stack.dtype, unsampled)
        for chunk in _with_positions(chunks):
            first, last = (min(block, blocks) for block in chunk.blocks(salt, bits))
            for picked in self._picked(chunk, salt, bits, range(first, last)):
                picks.add(picked)
            beyond_blocks = range(max(chunk.start, blocks << bits), chunk.stop)
            for picked in self._picked(chunk, salt, 0, beyond_blocks):  # blocks of one: all values
                rest.add(picked)
        picks.flush()
        rest.flush()
        held.flush()
        return count

    def _block_bits(self, count: int) -> int:
        """Log₂ of a block's length, such that the stream has k² blocks and the batch 1,024."""
        blocks = (self._count_before + count) // self._stack.k**2
        return max(0, min(blocks.bit_length() - 1, count.bit_length() - 11))

    def _probe_bits(self, count: int) -> int:
        """Log₂ of the spacing of probes. A batch that is not sampled is probed at every place."""
        return max(0, count.bit_length() - _PROBE_BITS) if self._block_bits(count) else 0

    def _probe(self, column: Column) -> tuple[Iterable[ValidValues], int]:
        """Hash values from all over a batch into the salt, and record its extremes.

        Returns the batch's chunks, which can be iterated again, and its count.
        """
        backend, stack, dtype = self._backend, self._stack, self._dtype
        salt, bits = np.uint64(stack.mix_into_salt(b"probe")), self._probe_bits(column.size)
        chunks: Iterable[ValidValues]
        found = None
        if not backend.on_host and (whole := whole_view(column, dtype, backend)) is not None:
            picks = _picks_before(column.size, salt, bits)
            found = backend.sift_and_probe(whole, dtype, salt, bits, picks)
        if found:
            chunks, count, digest = [found[0]], column.size, found[1]
            stack.widen(found[0].least, found[0].greatest)
        else:
            chunks = Rereadable(lambda: sifted_chunks(column, dtype, backend))
            count, digest = self._digest(chunks, salt, bits)
            if self._probe_bits(count) != bits:  # so that missing values have no effect
                count, digest = self._digest(chunks, salt, self._probe_bits(count))
        stack.mix_into_salt(digest.to_bytes(8, "little"))
        return chunks, count

    def _digest(self, chunks: Iterable[ValidValues], salt: Word, bits: int) -> tuple[int, int]:
        """Record the extremes. Returns the count, and a digest of one value in each 2^bits."""
        backend, count, probed, digest = self._backend, 0, 0, 0
        for chunk in _with_positions(chunks):
            self._stack.widen(chunk.values.least, chunk.values.greatest)
            for picked in self._picked(chunk, salt, bits, range(*chunk.blocks(salt, bits))):
                digest += backend.digest(backend.sequence(probed, 1, picked.size), picked)
                probed += picked.size
            count = chunk.stop
        return count, digest % 2**64

    def _picked(self, chunk: _PlacedChunk, salt: Word, bits: int, blocks: range) -> Iterator[Array]:
        """One random value from each of these blocks of 2^bits."""
        backend, dtype = self._backend, self._stack.dtype
        for run in runs(len(blocks), backend.chunk):
            if bits == 0 and chunk.values.kept is None:
                yield backend.cast(chunk.values.values[blocks.start - chunk.start :][run], dtype)
                continue
            picked = backend.empty((run.stop - run.start,), dtype)
            backend.pick(chunk.values, chunk.start, salt, bits, blocks[run.start], picked)
            yield picked


class _PlacedChunk(NamedTuple):
    """A chunk, and its positions among the values of its batch."""

    values: ValidValues
    start: int
    stop: int

    def blocks(self, salt: Word, bits: int) -> tuple[int, int]:
        """The first block of 2^bits whose pick is in this chunk, and the first after those."""
        return _picks_before(self.start, salt, bits), _picks_before(self.stop, salt, bits)


def _with_positions(chunks: Iterable[ValidValues]) -> Iterator[_PlacedChunk]:
    start = 0
    for chunk in chunks:
        yield _PlacedChunk(chunk, start, start + chunk.size)
        start += chunk.size


def _picks_before(position: int, salt: Word, bits: int) -> int:
    """How many blocks of 2^bits have their picked value before `position`."""
    if bits == 0:
        return position
    block = position >> bits
    return block + (picked_positions(salt, bits, block, 1).item() < position)


class _HeldSurvivors:
    """Compacts runs, and leaves what survives on the device, so that many runs share one wait."""

    def __init__(self, stack: KLLStack, backend: Backend) -> None:
        self._stack, self._backend = stack, backend
        self._runs: list[Survivors] = []

    def add(self, run: Array, level: int) -> None:
        self._runs.append(self._stack.compacted(self._backend, run, level))
        if sum(held.items.size for held in self._runs) > _MOST_SURVIVORS:
            self.flush()

    def flush(self) -> None:
        if self._runs:
            self._stack.add_survivors(self._backend, self._runs)
            self._runs = []
