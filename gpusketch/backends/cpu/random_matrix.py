"""The entries of the projections, as the NumPy backend defines them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.elementary import series, split
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import GAMMA, DType, HostArray, RandomMatrix, runs
from gpusketch.backends.numpy.elementary import F32, LN2, LOG_SERIES
from gpusketch.backends.numpy.random_matrix import ANGLE_STEP, COSINE_SERIES, SINE_SERIES

_GAMMA = U64(GAMMA)
_PAIRS = 256
_HASHED = 256  # features at a time
_TABLE_ENTRIES = 2**19  # nonzeros of the sparse matrix that are held at a time


@helper
def splitmix(state: U64, counter: int) -> U64:
    mixed = mix(state + (U64(counter) + U64(1)) * _GAMMA)
    return mixed ^ (mixed >> U64(31))


@helper
def _radius(word: U64) -> F32:
    exponent, mantissa = split(F32(np.int32(word >> U64(33))) + F32(0.5))
    z = (mantissa - F32(1)) / (mantissa + F32(1))
    minus_log = F32(np.int32(31 - exponent)) * LN2 - z * series(LOG_SERIES, z * z)
    return np.sqrt(minus_log + minus_log)


@helper
def _normal_pair(word: U64, radius: F32) -> tuple[F32, F32]:
    radius = -radius if word & U64(1) else radius
    angle = (F32(np.int32((word >> U64(2)) & U64(2**22 - 1))) + F32(0.5 - 2**21)) * ANGLE_STEP
    x = radius * series(COSINE_SERIES, angle * angle)
    y = radius * (angle * series(SINE_SERIES, angle * angle))
    return (y, x) if word & U64(2) else (x, y)


@helper
def _normal_column(state: U64, scale: Any, column: HostArray) -> None:
    """Fill a column with normals, in three short loops.

    The processor can overlap the iterations of a short loop, but not those of one long loop.
    """
    use_widest_vectors()
    words, radii = local_array(_PAIRS, np.uint64), local_array(_PAIRS, F32)
    for start in range(0, column.size, 2 * _PAIRS):
        entries = column[start : start + 2 * _PAIRS]
        whole, count = entries.size // 2, (entries.size + 1) // 2
        for i in range(count):
            words[i] = splitmix(state, start // 2 + i)
        for i in range(count):
            radii[i] = _radius(words[i])
        for i in range(whole):
            x, y = _normal_pair(words[i], radii[i])
            entries[2 * i], entries[2 * i + 1] = x * scale, y * scale
        if count > whole:
            entries[-1] = _normal_pair(words[whole], radii[whole])[0] * scale


@kernel
def _dense_tile(word: U64, gaussian: bool, scale: Any, features: HostArray, out: HostArray) -> None:
    use_widest_vectors()
    k = out.shape[1]
    for i in range(features.size):
        state, column = splitmix(word, features[i]), out[i]
        if gaussian:
            _normal_column(state, scale, column)
        else:
            for start in range(0, k, 64):
                bits, entries = splitmix(state, start // 64), column[start : start + 64]
                for j in range(entries.size):
                    entries[j] = -scale if (bits >> U64(j)) & U64(1) else scale


def dense_tile(matrix: RandomMatrix, features: HostArray, out: HostArray) -> None:
    arguments, features = (matrix.word, matrix.gaussian, matrix.scale(out.dtype)), frozen(features)
    threads.split_rows(lambda part: _dense_tile(*arguments, features[part], out[part]), *out.shape)


@helper
def block_of(components: int, nonzeros: int, block: int) -> tuple[U64, U64]:
    """The first component and the size of a block."""
    size: Any = np.int64(np.uint32(components) // np.uint32(nonzeros))  # a short division
    larger = components - size * nonzeros
    return U64(block * size + min(block, larger)), U64(np.uint32(size + (block < larger)))


@helper
def nonzero(half: U64, start: U64, size: U64, scale: Any) -> tuple[U64, Any]:
    """The component and the value that the low 32 bits of `half` pick."""
    uniform = (half >> U64(1)) & U64(2**31 - 1)
    return start + ((uniform * size) >> U64(31)), -scale if half & U64(1) else scale


class Blocks(NamedTuple):
    """Some blocks of the sparse matrix, as kernels take them. One hash serves two blocks."""

    word: U64
    components: int
    nonzeros: int
    scale: Any
    first: int
    """The first block, whose number is even."""
    stop: int

    @classmethod
    def of(cls, matrix: RandomMatrix, dtype: DType, pairs: slice | None = None) -> Blocks:
        """All of a matrix's blocks, or some pairs of them."""
        count = matrix.nonzeros
        first, stop = (2 * pairs.start, min(2 * pairs.stop, count)) if pairs else (0, count)
        return cls(matrix.word, matrix.components, count, matrix.scale(dtype), first, stop)

    def own_components(self) -> slice:
        size, larger = divmod(self.components, self.nonzeros)
        return slice(*(block * size + min(block, larger) for block in (self.first, self.stop)))

    def new_table(self, features: int) -> tuple[HostArray, HostArray]:
        """Buffers for `fill_table`. Rows are an odd number of cache lines, to avoid conflicts."""
        length = features if features < 16 else (-(-features // 16) | 1) * 16
        shape = (self.stop - self.first + 1) // 2 * 2, length
        return np.empty(shape, np.uint32), np.empty(shape, type(self.scale))


@helper
def fill_table(
    blocks: Blocks, first: int, columns: tuple[int, int], places: HostArray, values: HostArray
) -> None:
    """Fill some columns of a table that has a row for each block. Column 0 is feature `first`.

    Places count from the first of the blocks' own components.
    """
    use_widest_vectors()
    word, components, nonzeros, scale, lowest, stop = blocks
    states, origin = local_array(_HASHED, np.uint64), block_of(components, nonzeros, lowest)[0]
    for left in range(columns[0], columns[1], _HASHED):
        count = min(_HASHED, columns[1] - left)
        for i in range(count):
            states[i] = splitmix(word, first + left + i)
        for block in range(lowest, stop, 2):
            even_start, even_size = block_of(components, nonzeros, block)
            odd_start, odd_size = block_of(components, nonzeros, block + 1)
            evens, even_values = places[block - lowest][left:], values[block - lowest][left:]
            odds, odd_values = places[block - lowest + 1][left:], values[block - lowest + 1][left:]
            for i in range(count):
                drawn = splitmix(states[i], block // 2)
                evens[i], even_values[i] = nonzero(drawn, even_start - origin, even_size, scale)
                drawn >>= U64(32)
                odds[i], odd_values[i] = nonzero(drawn, odd_start - origin, odd_size, scale)


@kernel
def _fill_table(
    blocks: Blocks, first: int, columns: tuple[int, int], places: HostArray, values: HostArray
) -> None:
    fill_table(blocks, first, columns, places, values)


def tables(
    blocks: Blocks, first: int, count: int, *, in_threads: bool
) -> Iterator[tuple[slice, HostArray, HostArray]]:
    """The nonzeros of `count` features, in pieces that each overwrite the last.

    A piece is: which of the features, their places, and their values. Both arrays have a row for
    each block, and may have spare columns.
    """
    height = blocks.stop - blocks.first
    step = max(1, min(count, _TABLE_ENTRIES // height))
    places, values = blocks.new_table(step)
    for part in runs(count, step):
        width = part.stop - part.start

        def fill(columns: slice, feature: int = first + part.start) -> None:
            _fill_table(blocks, feature, (columns.start, columns.stop), places, values)

        threads.split(fill, width, min(width, threads.worth(width * height)) if in_threads else 1)
        yield part, places[:height], values[:height]


def sparse_entries(matrix: RandomMatrix, first: int, places: HostArray, values: HostArray) -> None:
    blocks = Blocks.of(matrix, values.dtype)
    for part, *table in tables(blocks, first, len(places), in_threads=True):
        places[part], values[part] = (array[:, : part.stop - part.start].T for array in table)
