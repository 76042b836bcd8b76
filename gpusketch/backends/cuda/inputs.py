"""Launches inputs.cu and hashing.cu: the kernels that map one item to one word."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import (
    Launcher,
    c_type,
    from_magnitude,
    hash_arguments,
    reported_position,
    untyped,
)
from gpusketch.backends.interface import (
    INT64_MAX,
    Array,
    Bits,
    DType,
    Keys,
    RowHashes,
    Weights,
    Word,
    runs,
)


class InputKernels(Launcher):
    def sequence(self, first: int, step: int, count: int) -> Array:
        keys = self.empty((count,), np.uint64)
        arguments = np.uint64(first), np.uint64(step), np.int64(count), keys
        self._launch("inputs", "sequence", self._shape(count), *arguments)
        return keys

    def widen_integers(self, values: Array) -> Array:
        n = values.size
        keys = self.empty((n,), np.uint64)
        arguments = *untyped(values), np.int64(n), keys
        self._launch("inputs", "widen_integers", self._shape(n), *arguments)
        return keys

    def encode_floats(self, values: Array) -> Keys:
        n = values.size
        keys = Keys(self.empty((n,), np.uint64), self.empty((n,), bool))
        data, _, size = untyped(values)
        self._launch("inputs", "encode_floats", self._shape(n), data, size, np.int64(n), *keys)
        return keys

    def unpack_bits(self, bits: Bits) -> Array:
        out = self.empty((bits.size,), bool)
        arguments = bits.data, np.uint32(bits.skip), np.int64(bits.size), out
        self._launch("inputs", "unpack_bits", self._shape(bits.size), *arguments)
        return out

    def look_up(self, dictionary: Keys, codes: Array, valid: Array | None = None) -> Keys:
        n = codes.size
        keys = Keys(self.empty((n,), np.uint64), self.empty((n,), bool))
        entries = *dictionary, np.uint64(dictionary.values.size)
        arguments = *entries, *untyped(codes), valid, np.int64(n), *keys
        self._launch("inputs", "look_up", self._shape(n), *arguments)
        return keys

    def count_codes(self, codes: Array, valid: Array | None, size: int) -> Array:
        counts, places = self.zeros((size,), np.int64), Keys(self.sequence(0, 1, size))
        for part in runs(codes.size, self.chunk):
            found = self.look_up(places, codes[part], None if valid is None else valid[part])
            self.add_at(counts, found, 1)
        return counts

    def extend_keys(self, prefixes: Array, parts: Array) -> None:
        n = parts.size
        self._launch("inputs", "extend_keys", self._shape(n), prefixes, parts, np.int64(n))

    def encode_weights(
        self, values: Array, present: Array | None, dtype: DType, *, signed: bool = True
    ) -> Weights:
        n = values.size
        converted = None if values.dtype == dtype and present is None else self.empty((n,), dtype)
        report = self.zeros((2,), np.uint64)
        arguments = *untyped(values), present, np.int64(n), np.bool_(signed), converted, report
        self._launch("inputs", f"encode_weights_{c_type(dtype)}", self._shape(n), *arguments)
        largest, bad = self.download(report)
        return Weights(
            values if converted is None else converted,
            from_magnitude(largest, dtype),
            reported_position(bad, n),
        )

    def rescale(
        self, ticks: Array, present: Array | None, multiplier: int, divisor: int
    ) -> Array | None:
        n, out, report = ticks.size, self.empty(ticks.shape, np.int64), self.zeros((1,), np.uint64)
        ratio = map(np.int64, (multiplier, divisor, INT64_MAX // multiplier))
        arguments = *untyped(ticks), present, np.int64(n), *ratio, out, report
        self._launch("inputs", "rescale", self._shape(n), *arguments)
        return None if self.download(report)[0] else out

    def first_beyond(self, keys: Keys, last: int) -> int | None:
        n, report = keys.values.size, self.zeros((1,), np.uint64)
        arguments = *keys, np.int64(n), np.uint64(last), report
        self._launch("inputs", "first_beyond", self._shape(n), *arguments)
        return reported_position(self.download(report)[0], n)

    def both_present(self, left: Array, right: Array) -> Array:
        n, out = left.size, self.empty(left.shape, bool)
        self._launch("inputs", "both_present", self._shape(n), left, right, np.int64(n), out)
        return out

    def derive_keys(
        self, parents: Array, bits: int, first: int, multiplier: int, shift: int, out: Array
    ) -> None:
        words = parents, np.uint32(bits), np.uint64(first)
        arguments = *words, np.uint64(multiplier), np.uint32(shift), np.int64(out.size), out
        self._launch("inputs", "derive_keys", self._shape(out.size), *arguments)

    def polynomial_hash(self, coefficients: Array, fold: Word, keys: Keys, out: Array) -> None:
        polynomial = coefficients, np.uint32(coefficients.size), fold
        arguments = *polynomial, *keys, np.int64(out.size), out
        self._launch("hashing", "polynomial_hash", self._shape(out.size), *arguments)

    def nisan_blocks(self, levels: Array, start: Word, indices: Keys, out: Array) -> None:
        arguments = levels, start, *indices, np.int64(out.size), out
        self._launch("hashing", "nisan_blocks", self._shape(out.size), *arguments)

    def buckets(self, hashes: RowHashes, width: int, keys: Array, out: Array) -> None:
        arguments = *hash_arguments(hashes, out.shape[0], width), keys, np.int64(keys.size), out
        self._launch("hashing", "buckets", self._shape(keys.size), *arguments)
