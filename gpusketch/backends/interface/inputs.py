"""Kernels that prepare keys and weights."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import Array, DType, Keys, Number, Weights


class InputContract(ABC):
    @abstractmethod
    def sequence(self, first: int, step: int, count: int) -> Array:
        """The uint64 keys ``first + i * step``, modulo 2^64."""

    @abstractmethod
    def encode_floats(self, values: Array) -> Keys:
        """Canonical keys of float16, float32 or float64 values."""

    @abstractmethod
    def widen_integers(self, values: Array) -> Array:
        """Canonical keys of booleans or of integers narrower than 64 bits."""

    @abstractmethod
    def hash_strings(self, offsets: Array, data: Array, out: Array) -> None:
        """XXH64 of each string, with seed 0.

        `offsets` is int32 or int64, and one longer than `out`. String i is
        ``data[offsets[i] - offsets[0] : offsets[i + 1] - offsets[0]]``. `data` may be empty.
        """

    @abstractmethod
    def look_up(self, dictionary: Keys, codes: Array) -> Keys:
        """The dictionary's key for each int64 code. A negative code is a missing key."""

    @abstractmethod
    def encode_weights(
        self, values: Array, present: Array | None, dtype: DType, *, signed: bool = True
    ) -> Weights:
        """Convert numbers of any type to `dtype`, int64 or float64.

        A weight is bad if it is not finite; for int64, also if it is fractional or its magnitude
        exceeds 2^63 - 1; unless `signed`, also if it is negative. Weights of missing keys are never
        bad.
        """

    @abstractmethod
    def first_beyond(self, keys: Keys, last: int) -> int | None:
        """The first position of a key that is present and greater than `last`."""

    @abstractmethod
    def both_present(self, left: Array, right: Array) -> Array:
        """The conjunction of two bool arrays."""

    @abstractmethod
    def combine(self, keys: Keys, weights: Array | Number) -> tuple[Array, Array]:
        """The distinct keys whose total weight is not zero, and those totals, in any order.

        Both may be empty. Weights are int64 or float64, and no total may overflow.
        """

    def thin(self, keys: Keys, weights: Array | Number) -> tuple[Keys, Array | Number]:
        """An equivalent batch, with repeats combined only as far as that is nearly free."""
        return keys, weights

    @abstractmethod
    def derive_keys(
        self, parents: Array, bits: int, first: int, multiplier: int, shift: int, out: Array
    ) -> None:
        """Follow each parent with every string of `bits` bits, and hash the resulting words.

        ``out[i]`` becomes ``(word * multiplier mod 2^64) >> shift``, for word number `first` + i.
        """
