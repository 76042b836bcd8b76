"""Keys from numbers, codes and other keys, and checked weights."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import read_alone, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel, presence
from gpusketch.backends.cpu.order import extremes
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.interface import INT64_MAX, DType, HostArray, Keys, Weights
from gpusketch.backends.numpy import inputs

_FEW_CODES = 2**10  # NumPy looks up fewer about as fast, with nothing to compile
_PRIVATE_COUNTS = 2**22  # the most that all threads may hold together


@kernel
def _encode_floats(values: HostArray, bits: HostArray, keys: HostArray, present: HostArray) -> None:
    use_widest_vectors()
    for i in range(values.size):
        value = values[i]
        whole = (value == np.trunc(value)) & (value >= -(2.0**63)) & (value < 2.0**64)
        magnitude = U64(abs(value) if whole else 0.0)
        integer = U64(0) - magnitude if value < 0 else magnitude
        keys[i] = integer if whole else mix(bits[i])
        present[i] = value == value


def encode_floats(values: HostArray) -> Keys:
    with np.errstate(invalid="ignore"):  # signalling NaNs
        doubles = frozen(values.astype(np.float64, copy=False))
    keys, present = np.empty(values.size, np.uint64), np.empty(values.size, bool)
    arrays = doubles, doubles.view(np.uint64), keys, present
    threads.split(lambda part: _encode_floats(*(array[part] for array in arrays)), keys.size)
    return Keys(keys, None if present.all() else present)


def widen_integers(values: HostArray) -> HostArray:
    words = np.empty(values.size, np.uint64)
    threads.split(lambda part: np.copyto(words[part], values[part], "unsafe"), values.size)
    return words


@kernel
def _look_up(
    entries: HostArray,
    defined: HostArray,
    codes: HostArray,
    valid: HostArray,
    keys: HostArray,
    present: HostArray,
) -> None:
    use_widest_vectors()
    size = U64(entries.size)
    for i in range(codes.size):
        present[i] = U64(codes[i]) < size
    for i in range(valid.size):
        present[i] &= valid[i]
    for i in range(codes.size):
        keys[i] = read_alone(entries, min(U64(codes[i]), size - U64(1)))
    for i in range(codes.size if defined.size else 0):
        present[i] &= defined[min(U64(codes[i]), size - U64(1))]


def look_up(dictionary: Keys, codes: HostArray, valid: HostArray | None = None) -> Keys:
    if codes.size < _FEW_CODES:
        return inputs.look_up(dictionary, codes, valid)
    entries = frozen(dictionary.values), presence(dictionary.present)
    keys, present = np.empty(codes.size, np.uint64), np.empty(codes.size, bool)
    arrays = frozen(codes), presence(valid), keys, present
    threads.split(lambda part: _look_up(*entries, *(array[part] for array in arrays)), codes.size)
    return Keys(keys, None if present.all() else present)


@kernel
def _count_codes(codes: HostArray, valid: HostArray, counts: HostArray) -> None:
    """The last of the counts takes the codes that are out of range."""
    last = U64(counts.size - 1)
    if valid.size:
        for i in range(codes.size):
            counts[min(U64(codes[i]), last)] += valid[i]
    else:
        for i in range(codes.size):
            counts[min(U64(codes[i]), last)] += 1


def count_codes(codes: HostArray, valid: HostArray | None, size: int) -> HostArray:
    codes, wanted = frozen(codes), presence(valid)

    def work(part: slice) -> HostArray:
        _count_codes(codes[part], wanted[part], counts := np.zeros(size + 1, np.int32))
        return counts[:size]

    parts = threads.worth(codes.size, max(2 * threads.GRAIN, size))
    counted = threads.split(work, codes.size, min(parts, max(1, _PRIVATE_COUNTS // size)))
    return sum(counted, np.zeros(size, np.int64))


@kernel
def _extend_keys(prefixes: HostArray, parts: HostArray) -> None:
    use_widest_vectors()
    for i in range(parts.size):
        prefixes[i] = splitmix(prefixes[i], parts[i])


def extend_keys(prefixes: HostArray, parts: HostArray) -> None:
    parts = frozen(parts)
    threads.split(lambda some: _extend_keys(prefixes[some], parts[some]), parts.size)


def encode_weights(
    values: HostArray, present: HostArray | None, dtype: DType, *, signed: bool = True
) -> Weights:
    """Weights that need no conversion are judged by their extremes, in one parallel pass."""
    if present is None and values.dtype == dtype and (ends := extremes(values)):
        least, peak = ends[0], max(map(abs, ends))
        if (signed or least >= 0) and (peak <= INT64_MAX if dtype.kind == "i" else peak < np.inf):
            return Weights(values, peak)
    return inputs.encode_weights(values, present, dtype, signed=signed)


@kernel
def _derive_keys(
    parents: HostArray, bits: U64, first: U64, multiplier: U64, shift: U64, out: HostArray
) -> None:
    use_widest_vectors()
    if bits == 0:
        words = parents[np.int64(first) :]
        for i in range(out.size):
            out[i] = words[i] * multiplier >> shift
    else:
        for i in range(out.size):
            number = first + U64(i)
            word = parents[number >> bits] << bits | number & ((U64(1) << bits) - U64(1))
            out[i] = word * multiplier >> shift


def derive_keys(
    parents: HostArray, bits: int, first: int, multiplier: int, shift: int, out: HostArray
) -> None:
    def work(part: slice) -> None:
        _derive_keys(
            frozen(parents), *map(U64, (bits, first + part.start, multiplier, shift)), out[part]
        )

    threads.split(work, out.size)
