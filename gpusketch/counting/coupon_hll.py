"""DataSketches' HLL sketch.

A coupon is a key's hash in 32 bits: an address of 26 bits, whose low bits pick a register, above a
value of 6 bits for that register.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, sizing, tails
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline import backlog
from gpusketch.core.seeded import Layout
from gpusketch.counting import register_statistics as statistics
from gpusketch.counting.murmur_sketch import SEED, MurmurSketch

if TYPE_CHECKING:
    from typing_extensions import Self

MIN_LG_K, MAX_LG_K = 4, 21
MAX_RANK = 63
_COUPON_COLLISION_ODDS = 3 * 2**26
"""Two keys share a coupon with probability 1 / this."""
_NO_OFFSET = np.uint64(0)


def max_coupons(lg_k: Any) -> Any:
    """The most coupons that a sketch keeps. With more, DataSketches keeps only registers."""
    return np.where(lg_k < 8, 7, (3 << lg_k) // 32)


def coupon_estimates(counts: Any) -> Any:
    """The number of keys behind these `counts` of coupons, allowing for collisions."""
    return counts + counts * (counts - 1) / (2 * _COUPON_COLLISION_ODDS)


def max_keys(count: int, delta: float) -> int:
    """A bound on the keys behind `count` coupons, exceeded with probability at most `delta`."""
    collisions, mean = 0, coupon_estimates(count + 1) - count - 1
    while count and tails.gamma_below(collisions + 1, mean) > delta:
        collisions += 1
        mean = coupon_estimates(count + collisions + 1) - count - collisions - 1
    return count + collisions


class HLL(MurmurSketch, kind="HLL"):
    """Estimates the number of distinct keys, with a standard error of 1.04 / √(2^lg_k).

    It is Apache DataSketches' HLL sketch, with the same hashes and registers. While there are few
    keys it also keeps a 32-bit hash of each, called a coupon, and counts them almost exactly.
    Sketches of different `lg_k` can merge, and the result has the lower. ``a | b`` is ``a + b``.

    Parameters
    ----------
    lg_k
        From 4 to 21. The registers take 2^lg_k bytes.
    seed, device
        The seed of the hash, which must be 9001 for `dumps`, and the device that does the work.

    Examples
    --------
    >>> from gpusketch.datasketches import HLL
    >>> h = HLL(lg_k=12)
    >>> h.update(["ant", "bee", None, "ant"])
    >>> round(h.estimate())
    2
    """

    _state_backend = HOST
    _HASHES_TO_COUPONS = True
    _contents = backlog.FlushedAttribute[tuple[Array, HostArray | None]]()
    """The registers, and the sorted distinct coupons as uint32, or None once they are too many."""

    def __init__(self, lg_k: int = 12, *, seed: int = SEED, device: Device = "auto") -> None:
        self._lg_k = checks.integer("lg_k", lg_k, MIN_LG_K, MAX_LG_K)
        super().__init__(seed=seed, device=device)
        self._contents = self._backend.zeros((2**self._lg_k,), np.uint8), np.empty(0, np.uint32)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = SEED, device: Device = "auto"
    ) -> Self:
        """Make the smallest sketch whose `estimate` of a count n is within eps·n + 1.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        HLL
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or an `lg_k` of 21 is not enough.

        Examples
        --------
        >>> from gpusketch.datasketches import HLL
        >>> HLL.from_error(eps=0.05).lg_k
        12
        """
        largest = f"the {2**MAX_LG_K:,} bytes of the largest lg_k, {MAX_LG_K}"
        lg_ks = range(MIN_LG_K, MAX_LG_K + 1)
        lg_k = sizing.least_exponent(statistics.suffices, eps, delta, lg_ks, largest)
        return cls(lg_k, seed=seed, device=device)

    @property
    def registers(self) -> NDArray[np.uint8]:
        """A NumPy copy of the registers. They are up to date even while it keeps coupons."""
        return self._backend.download(self._contents[0]).copy()

    def merge(self, other: Self) -> None:
        """Add another sketch's keys to this sketch, in place.

        Parameters
        ----------
        other
            An `HLL` with the same seed and any `lg_k`. It may be on any device, and is not changed.
            If its `lg_k` is lower, this sketch's is lowered to match.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or its seed differs.

        Examples
        --------
        >>> from gpusketch.datasketches import HLL
        >>> fine, coarse = HLL(14), HLL(10)
        >>> fine.merge(coarse)
        >>> fine.lg_k
        10
        """
        super().merge(other)

    def _add(self, keys: Any) -> None:
        backend, column = self._backend, as_column(keys, self._backend)
        with self._lock:
            registers, coupons = backend.copy(self._contents[0]), self._contents[1]
            for murmur, chunk in self._chunks(column):
                backend.scatter_max(registers, murmur, _NO_OFFSET, chunk)
                coupons = self._with_coupons(coupons, chunk, murmur is None)
            self._contents = registers, coupons

    def _with_coupons(
        self, coupons: HostArray | None, chunk: Keys, is_hashed: bool
    ) -> HostArray | None:
        """Add a chunk's coupons to `coupons`, or return None if that makes too many.

        It reads the chunk in growing steps, so that it can give up early on a long one.
        """
        backend, most, start = self._backend, max_coupons(self._lg_k), 0
        while coupons is not None and start < chunk.values.size:
            stop = start + min(8 * start + 4096, backend.chunk)
            found, _ = backend.combine(chunk.cut(slice(start, stop)), 1)
            start = stop
            if found.size and not is_hashed:
                found = self._hasher.of_numbers(found.view(np.int64), None).values
            if found.size > 2 * most:  # too many, even if a few keys share a coupon
                return None
            if found.size:
                coupons = self._coupon_union(coupons, backend.download(found).astype(np.uint32))
        return coupons

    def _coupon_union(self, ours: HostArray | None, theirs: HostArray | None) -> HostArray | None:
        """The sorted union of two sets of coupons. None stands for too many."""
        if ours is None or theirs is None:
            return None
        both = np.union1d(ours, theirs)
        return both if both.size <= max_coupons(self._lg_k) else None

    def _histogram(self) -> list[int]:
        return np.bincount(self.registers, minlength=MAX_RANK + 1).tolist()

    def estimate(self) -> float:
        """Estimate the number of distinct keys.

        Returns
        -------
        float
            The estimate, which is 0 for an empty sketch. It is almost exact for up to 3/32 of
            2^lg_k keys, or 7 if `lg_k` is below 8.

        Examples
        --------
        >>> from gpusketch.datasketches import HLL
        >>> sketch = HLL()
        >>> sketch.update(range(300))
        >>> round(sketch.estimate())
        300
        """
        if (coupons := self._contents[1]) is not None:
            return float(coupon_estimates(coupons.size))
        return statistics.estimate(self._histogram())

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true number of distinct keys.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        delta = checks.failure_probability(confidence)
        if (coupons := self._contents[1]) is None:
            return statistics.bounds(self._histogram(), delta)
        count = coupons.size
        return float(count), float(max(max_keys(count, delta), coupon_estimates(count)))

    def _merge(self, other: Self) -> None:
        backend, lg_k = self._backend, min(self._lg_k, other._lg_k)
        registers, (ours, theirs) = (
            backend.zeros((2**lg_k,), np.uint8),
            (self._contents, other._contents),
        )
        for source, _ in (ours, theirs):
            if source.size > registers.size:  # slots that agree in their low bits become one
                source = backend.upload(backend.download(source).reshape(-1, 2**lg_k).max(axis=0))
            backend.maximum(registers, source)
        self._lg_k = lg_k
        self._contents = registers, self._coupon_union(ours[1], theirs[1])

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {
            "coupons": ((None,), np.dtype(np.uint32)),
            "registers": ((None,), np.dtype(np.uint8)),
        }

    @property
    def nbytes(self) -> int:
        """The size of the registers, and of the coupons that a small set also keeps."""
        registers, coupons = self._contents
        return registers.nbytes + (0 if coupons is None else coupons.nbytes)

    def _state(self) -> dict[str, Array]:
        """Only the coupons are saved while there are any, and afterwards only the registers."""
        if (coupons := self._contents[1]) is None:
            return {"coupons": np.empty(0, np.uint32), "registers": self.registers}
        return {"coupons": coupons, "registers": np.empty(0, np.uint8)}

    def _restore(self, state: dict[str, Array]) -> None:
        registers, coupons = state["registers"], None
        if not registers.size:
            registers, coupons = self._registers_of(state["coupons"]), state["coupons"]
        self._contents = self._backend.upload(registers), coupons

    def _registers_of(self, coupons: HostArray) -> HostArray:
        registers = np.zeros(2**self._lg_k, np.uint8)
        HOST.scatter_max(registers, None, _NO_OFFSET, Keys(coupons))
        return registers

    def _state_of(self, coupons: HostArray, is_dense: bool) -> dict[str, HostArray]:
        """The state that these coupons give. If `is_dense`, each stands for a register."""
        if not is_dense and (few := self._coupon_union(coupons[:0], coupons)) is not None:
            return {"coupons": few, "registers": np.empty(0, np.uint8)}
        return {"coupons": coupons[:0].copy(), "registers": self._registers_of(coupons)}

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        coupons, registers = state["coupons"], state["registers"]
        if registers.size:
            fits = (
                not coupons.size and registers.size == 2**self._lg_k and registers.max() <= MAX_RANK
            )
            return None if fits else "its registers are too many, too few or out of range"
        few = self._coupon_union(coupons[:0], coupons)
        are_few_and_sorted = few is not None and np.array_equal(few, coupons)
        fits = are_few_and_sorted and (coupons % 64).all()  # a coupon's value is never 0
        return None if fits else "its coupons are too many, out of order or out of range"
