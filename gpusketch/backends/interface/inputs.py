"""Kernels that prepare keys and weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from gpusketch.backends.interface.values import Array, Bits, DType, HostArray, Keys, Number, Weights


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
    def unpack_bits(self, bits: Bits) -> Array:
        """Unpack bits into a bool array."""

    @abstractmethod
    def hash_strings(self, offsets: Array, data: Array, out: Array, gap: int = 0) -> None:
        """XXH64 of each string, with seed 0.

        `offsets` is int32 or int64, and one longer than `out`. String i is
        ``data[offsets[i] - offsets[0] : offsets[i + 1] - offsets[0] - gap]``. `data` may be empty.
        """

    @abstractmethod
    def hash_views(self, views: Array, buffers: Sequence[Array], out: Array) -> None:
        """Like `hash_strings`, for Arrow's string views, which are two uint64 words each.

        A view that points outside the uint8 `buffers`, as a null's may, hashes as the empty string.
        """

    @abstractmethod
    def hash_padded(self, characters: Array, out: Array) -> int | None:
        """Like `hash_strings`, for NumPy's strings, which are rows padded with zeros.

        A row holds uint8 bytes, or uint32 code points that are hashed as UTF-8. Returns the first
        row with a code point that UTF-8 cannot encode, or None.
        """

    @abstractmethod
    def look_up(self, dictionary: Keys, codes: Array, valid: Array | None = None) -> Keys:
        """The dictionary's key for each code, which is an integer of any type.

        The key is missing if its code is not `valid`, or is outside the dictionary.
        """

    @abstractmethod
    def count_codes(self, codes: Array, valid: Array | None, size: int) -> Array:
        """How often `look_up` would read each key of a dictionary of `size`, as int64."""

    @abstractmethod
    def extend_keys(self, prefixes: Array, parts: Array) -> None:
        """Replace each composite key's uint64 prefix with ``splitmix(prefix, part)``."""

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
    def rescale(
        self, ticks: Array, present: Array | None, multiplier: int, divisor: int
    ) -> Array | None:
        """Integers times `multiplier` over `divisor`, as int64. Those not present give 0.

        None if any result is no integer, or is beyond 2^63 - 1 in magnitude.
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

    def combine_heaviest(
        self, keys: Keys, count: int, likely: HostArray | None = None
    ) -> tuple[Array, Array]:
        """Like `combine` with weights of 1, but only the `count` largest totals must be there.

        `likely` are some keys that are expected to be frequent, the most frequent last. They can
        only change the speed.
        """
        return self.combine(keys, 1)

    def thin(self, keys: Keys, weights: Array | Number) -> tuple[Keys, Array | Number]:
        """An equivalent batch, with repeats combined only as far as that is nearly free."""
        return keys, weights

    @abstractmethod
    def derive_keys(
        self, parents: Array, bits: int, first: int, multiplier: int, shift: int, out: Array
    ) -> None:
        """Append every string of `bits` bits to each parent, and hash the resulting words.

        The words are numbered in order, parent by parent. For word number `first` + i, ``out[i]``
        becomes ``(word * multiplier mod 2^64) >> shift``.
        """
