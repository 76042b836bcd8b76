"""DataSketches' HLL sketch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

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

LOWEST, HIGHEST = 4, 21
TOP_VALUE = 63
_COUPONS = 3 * 2**26
"""Two keys share a coupon with a probability of one in this."""
_NO_OFFSET = np.uint64(0)


def most_coupons(lg_k: Any) -> Any:
    """With more, DataSketches turns to registers."""
    return np.where(lg_k < 8, 7, (3 << lg_k) // 32)


def coupon_estimates(counts: Any) -> Any:
    """With the keys that are expected to have shared a coupon."""
    return counts + counts * (counts - 1) / (2 * _COUPONS)


def most_keys(count: int, delta: float) -> int:
    """That could have given so many coupons, but for `delta`."""
    hidden, mean = 0, coupon_estimates(count + 1) - count - 1
    while count and tails.gamma_below(hidden + 1, mean) > delta:
        hidden += 1
        mean = coupon_estimates(count + hidden + 1) - count - hidden - 1
    return count + hidden


class HLL(MurmurSketch, kind="HLL"):
    """Estimates the number of distinct keys, with a standard error of 1.04 / √(2^lg_k).

    It is Apache DataSketches' HLL sketch, with the same hashes and registers. Like that, it keeps a
    small set as coupons of 32 bits, and counts it almost exactly. Sketches merge whatever their
    `lg_k`, and the result has the lower.

    Parameters
    ----------
    lg_k
        From 4 to 21. The registers take 2^lg_k bytes.
    seed, device
        Only the default seed can be written as an image. The device never changes the result.

    Examples
    --------
    >>> from gpusketch.datasketches import HLL
    >>> h = HLL(lg_k=12)
    >>> h.update(["ant", "bee", None, "ant"])
    >>> round(h.estimate())
    2
    """

    _state_backend = HOST
    _TAKES_COUPONS = True
    _held = backlog.Settled[tuple[Array, HostArray | None]]()
    """The registers, and while there are few, the distinct coupons in order, as uint32."""

    def __init__(self, lg_k: int = 12, *, seed: int = SEED, device: Device = "auto") -> None:
        self._lg_k = checks.integer("lg_k", lg_k, LOWEST, HIGHEST)
        super().__init__(seed=seed, device=device)
        self._held = self._backend.zeros((2**self._lg_k,), np.uint8), np.empty(0, np.uint32)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = SEED, device: Device = "auto"
    ) -> Self:
        """The smallest sketch that is within eps·n + 1 of a count n, but for `delta`."""
        largest = f"the {2**HIGHEST:,} bytes of the largest lg_k, {HIGHEST}"
        lg_ks = range(LOWEST, HIGHEST + 1)
        lg_k = sizing.least_exponent(statistics.suffices, eps, delta, lg_ks, largest)
        return cls(lg_k, seed=seed, device=device)

    @property
    def registers(self) -> HostArray:
        """A NumPy copy of the registers, which it has even while it keeps coupons."""
        return self._backend.download(self._held[0]).copy()

    def _add(self, keys: Any) -> None:
        backend, column = self._backend, as_column(keys, self._backend)
        with self._lock:
            registers, coupons = backend.copy(self._held[0]), self._held[1]
            for murmur, chunk in self._chunks(column):
                backend.scatter_max(registers, murmur, _NO_OFFSET, chunk)
                coupons = self._with_coupons(coupons, chunk, murmur is None)
            self._held = registers, coupons

    def _with_coupons(
        self, coupons: HostArray | None, chunk: Keys, is_hashed: bool
    ) -> HostArray | None:
        """Steps lengthen, so that a long stream is soon seen to have too many."""
        backend, most, start = self._backend, most_coupons(self._lg_k), 0
        while coupons is not None and start < chunk.values.size:
            keys = chunk.cut(slice(start, start := start + min(8 * start + 4096, backend.chunk)))
            found, _ = backend.combine(keys, 1)
            if found.size and not is_hashed:
                found = self._hasher.of_numbers(found.view(np.int64), None).values
            if found.size > 2 * most:  # even if a few keys share a coupon
                return None
            if found.size:
                coupons = self._joined(coupons, backend.download(found).astype(np.uint32))
        return coupons

    def _joined(self, ours: HostArray | None, theirs: HostArray | None) -> HostArray | None:
        if ours is None or theirs is None:
            return None
        both = np.union1d(ours, theirs)
        return both if both.size <= most_coupons(self._lg_k) else None

    def _histogram(self) -> list[int]:
        return np.bincount(self.registers, minlength=TOP_VALUE + 1).tolist()

    def estimate(self) -> float:
        """Estimate the number of distinct keys."""
        if (coupons := self._held[1]) is not None:
            return float(coupon_estimates(coupons.size))
        return statistics.estimate(self._histogram())

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the number of distinct keys with probability `confidence`."""
        delta = checks.failure(confidence)
        if (coupons := self._held[1]) is None:
            return statistics.bounds(self._histogram(), delta)
        count = coupons.size
        return float(count), float(max(most_keys(count, delta), coupon_estimates(count)))

    def _merge(self, other: Self) -> None:
        backend, lg_k = self._backend, min(self._lg_k, other._lg_k)
        registers, (ours, theirs) = backend.zeros((2**lg_k,), np.uint8), (self._held, other._held)
        for source, _ in (ours, theirs):
            if source.size > registers.size:  # slots that agree in their low bits become one
                source = backend.upload(backend.download(source).reshape(-1, 2**lg_k).max(axis=0))
            backend.maximum(registers, source)
        self._lg_k = lg_k
        self._held = registers, self._joined(ours[1], theirs[1])

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {
            "coupons": ((None,), np.dtype(np.uint32)),
            "registers": ((None,), np.dtype(np.uint8)),
        }

    def _state(self) -> dict[str, Array]:
        """One of the two is empty."""
        if (coupons := self._held[1]) is None:
            return {"coupons": np.empty(0, np.uint32), "registers": self.registers}
        return {"coupons": coupons, "registers": np.empty(0, np.uint8)}

    def _restore(self, state: dict[str, Array]) -> None:
        registers, coupons = state["registers"], None
        if not registers.size:
            registers, coupons = self._registers_of(state["coupons"]), state["coupons"]
        self._held = self._backend.upload(registers), coupons

    def _registers_of(self, coupons: HostArray) -> HostArray:
        registers = np.zeros(2**self._lg_k, np.uint8)
        HOST.scatter_max(registers, None, _NO_OFFSET, Keys(coupons))
        return registers

    def _state_of(self, coupons: HostArray, is_dense: bool) -> dict[str, HostArray]:
        """The saved form of some coupons, which if `is_dense` stand only for registers."""
        if not is_dense and (few := self._joined(coupons[:0], coupons)) is not None:
            return {"coupons": few, "registers": np.empty(0, np.uint8)}
        return {"coupons": coupons[:0].copy(), "registers": self._registers_of(coupons)}

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        coupons, registers = state["coupons"], state["registers"]
        if registers.size:
            fits = (
                not coupons.size
                and registers.size == 2**self._lg_k
                and registers.max() <= TOP_VALUE
            )
            return None if fits else "its registers are too many, too few or out of range"
        few = self._joined(coupons[:0], coupons)
        fits = few is not None and np.array_equal(few, coupons) and (coupons % 64).all()
        return None if fits else "its coupons are too many, out of order or out of range"
