"""The MRL sketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, HostArray
from gpusketch.core import checks
from gpusketch.core.seeded import Layout
from gpusketch.quantiles.compactor_sketch import CompactorSketch
from gpusketch.quantiles.compactors import MAX_K, Compactors
from gpusketch.typing import ValuesLike

if TYPE_CHECKING:
    from typing_extensions import Self


def _compactor_size(eps: float, max_items: int) -> int:
    """The least capacity k that keeps ranks within eps, for up to `max_items` values.

    Each level that ever compacts errs by at most count / k, and the upward and the downward error
    stay within count / k of each other. So neither exceeds (levels + 1) · count / 2k.
    """

    def needed(levels: int) -> int:
        return max(2, math.ceil((levels + 1) / (2 * Fraction(eps))))

    def are_enough(levels: int) -> bool:
        return (max_items // needed(levels)).bit_length() <= levels

    return needed(next(filter(are_enough, range(1, 65))))


class _MRLStack(Compactors):
    errors = (0, 0)
    """How many items a rank can be too high by, and too low by."""

    def _next_to_compact(self) -> int | None:
        return next((h for h, items in enumerate(self.levels) if items.size >= self.k), None)

    def _room(self) -> int:
        return self.k - sum(map(len, self.levels[:1]))

    def _coin(self, level: int, is_brief: bool = False) -> int:
        high, low = self.errors
        self.errors = (high + 2**level, low) if high <= low else (high, low + 2**level)
        return int(high > low)

    def absorb(self, other: Self) -> None:
        self.errors = self.errors[0] + other.errors[0], self.errors[1] + other.errors[1]
        super().absorb(other)

    def arrays(self) -> dict[str, HostArray]:
        return {**super().arrays(), "errors": np.array(self.errors, np.uint64)}

    def load(self, arrays: dict[str, HostArray]) -> None:
        super().load(arrays)
        self.errors = tuple(arrays["errors"].tolist())


class MRL(CompactorSketch[_MRLStack], kind="MRL"):
    """Ranks and quantiles that are always within eps, for a stream of at most `max_items` values.

    It is a stack of equal compactors, and keeps at most about log²(eps·max_items) / 2·eps values.
    There is no randomness: each compaction errs in the direction that has erred less so far.

    Merging costs no accuracy, but the merged count must also be at most `max_items`. So every shard
    is sized for the whole stream. The same batches give the same sketch on every device.

    Parameters
    ----------
    eps
        The error in a rank, as a fraction of the count.
    max_items
        An update or merge that would pass this count raises ValueError.
    dtype
        The type of the values and answers: ``np.float64``, ``np.int64`` to keep integers
        beyond 2^53 exact, or a time such as ``"datetime64[ns]"`` or ``"timedelta64[ms]"``.
    seed
        It has no effect on the answers, but sketches merge only if they share it.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.3.2. The sketch is Manku, Rajagopalan and
    Lindsay's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.MRL(0.01, max_items=10**6)
    >>> s.update(range(10**6))
    >>> abs(s.quantile(0.5) - 500_000) <= s.rank_error() * s.count <= 10_000
    True
    """

    def __init__(
        self,
        eps: float,
        max_items: int,
        *,
        dtype: DTypeLike = np.float64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._eps = checks.fraction("eps", eps)
        self._max_items = checks.integer("max_items", max_items, 1, INT64_MAX)
        needed = _compactor_size(self._eps, self._max_items)
        checks.size("compactor", min(needed, self._max_items), 1, MAX_K, 8)
        # A compactor that is full compacts, so one that must stay exact has a place to spare.
        self._k = min(needed, self._max_items + 1)
        super().__init__(dtype, seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        max_items: int,
        dtype: DTypeLike = np.float64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose ranks are always within `eps`, as the constructor does.

        Parameters
        ----------
        eps
            The error in a rank, as a fraction of the count.
        delta
            It has no effect, since the bound never fails.
        max_items
            The most values that the sketch will hold, merges included.
        dtype
            The type of the values and answers: ``np.float64``, ``np.int64`` to keep integers
            beyond 2^53 exact, or a time such as ``"datetime64[ns]"`` or ``"timedelta64[ms]"``.
        seed
            It has no effect on the answers, but sketches merge only if they share it.
        device
            Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

        Returns
        -------
        MRL
            An empty sketch.

        Raises
        ------
        TypeError
            If an argument is of the wrong type.
        ValueError
            If an argument is out of range, or the sketch would be too large.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.MRL.from_error(0.01, max_items=10**6) == gs.MRL(0.01, 10**6)
        True
        """
        checks.fraction("delta", delta)
        return cls._build_for_error(
            eps, delta, eps, max_items, dtype=dtype, seed=seed, device=device
        )

    @property
    def eps(self) -> float:
        """The most that `rank_error` can be."""
        return self._eps

    @property
    def max_items(self) -> int:
        """The most that `count` can be."""
        return self._max_items

    def update(self, values: ValuesLike, weights: None = None) -> None:
        """Add a batch of values, or one value. If this raises, the sketch is unchanged.

        Parameters
        ----------
        values
            Numbers, or times if that is the sketch's `dtype`: one, or a list, array, column or
            generator, on the host or on a GPU. Missing values and NaN are skipped.
        weights
            Must be None. `KLL` and `DDSketch` take weights.

        Raises
        ------
        TypeError
            If the values are of a type that cannot be used, or there are weights.
        ValueError
            If `dtype` cannot hold a value, or the count would pass `max_items`.

        Examples
        --------
        >>> import gpusketch as gs
        >>> latency = gs.MRL(0.01, max_items=1000)
        >>> latency.update([12, 30, None, 95])
        >>> latency.count, latency.quantile(0.5)
        (3, 30.0)
        """
        if not self._backlog.take(self, values, weights):
            self._add_batch(values, weights)

    def merge(self, other: Self) -> None:
        """Add another sketch's stream to this sketch, in place.

        Parameters
        ----------
        other
            An `MRL` with the same parameters and seed. It may be on any device, and is not changed.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs, or the two counts add up to more than `max_items`.
        """
        super().merge(other)

    def _rank_error_in_items(self, summary: _MRLStack, delta: float, all_quantiles: bool) -> float:
        return max(summary.errors)

    def _empty(self) -> _MRLStack:
        return _MRLStack(self._k, self._dtype)

    def _backlog_room(self) -> int:
        return min(super()._backlog_room(), self._max_items - self.count)

    def _keep(self, summary: _MRLStack) -> None:
        if summary.count > self._max_items:
            raise ValueError(
                f"{summary.count:,} values are more than max_items={self._max_items:,}"
            )
        super()._keep(summary)

    def _parameters(self) -> dict[str, Any]:
        own = {"eps": self._eps, "max_items": self._max_items, "dtype": self._dtype.name}
        return {**own, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {**Compactors.layout(parameters["dtype"]), "errors": ((2,), np.dtype(np.uint64))}
