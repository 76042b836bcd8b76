"""The q-digest."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, Array, Backend, HostArray, Number, ValidValues
from gpusketch.core import checks
from gpusketch.core.inputs.column import Column
from gpusketch.core.seeded import Layout
from gpusketch.quantiles.base import Summary, SummarySketch, split
from gpusketch.typing import ValuesLike

if TYPE_CHECKING:
    from typing_extensions import Self


_WORD, _COUNT = np.dtype(np.uint64), np.dtype(np.int64)


class _Nodes(NamedTuple):
    """The nodes at one height h, in order. A node covers the values v with ``v >> h == prefix``."""

    prefixes: HostArray = np.empty(0, _WORD)
    counts: HostArray = np.empty(0, _COUNT)

    def where(self, wanted: HostArray) -> _Nodes:
        return _Nodes(self.prefixes[wanted], self.counts[wanted])

    def plus(self, other: _Nodes) -> _Nodes:
        """`other` may be in any order, and have repeats."""
        if not other.counts.size:
            return self
        prefixes, places = np.unique(np.append(self.prefixes, other.prefixes), return_inverse=True)
        counts = np.zeros(prefixes.size, _COUNT)
        np.add.at(counts, places, np.append(self.counts, other.counts))
        return _Nodes(prefixes, counts)


class _Tree(Summary):
    """No node above the leaves holds more than eps · count / bits."""

    def __init__(self, eps: float, bits: int) -> None:
        super().__init__(_WORD)
        self._node_share, self._bits, self._count = Fraction(eps) / bits, bits, 0
        self.heights = [_Nodes()] * (bits + 1)

    @property
    def count(self) -> int:
        return self._count

    @property
    def _size(self) -> int:
        return sum(nodes.counts.size for nodes in self.heights)

    def copy(self) -> Self:
        result = copy.copy(self)
        result.heights = list(self.heights)
        return result

    def points(self) -> tuple[HostArray, HostArray]:
        """A node counts at its upper end, so ranks are never too high."""
        ends = [(nodes.prefixes << h) | (2**h - 1) for h, nodes in enumerate(self.heights)]
        counts = np.concatenate([nodes.counts for nodes in self.heights])
        return np.minimum(np.concatenate(ends), self.extremes[1]), counts

    def add_run(self, backend: Backend, run: Array) -> None:
        if run.size * self._node_share <= 6:
            leaves = _Nodes(backend.download(run), np.ones(run.size, _COUNT))
            self.heights[0] = self.heights[0].plus(leaves)
        else:
            backend.sort(run)
            self._add_sorted(backend, run)
        self._count += run.size
        self._compress()

    def _add_sorted(self, backend: Backend, run: Array) -> None:
        """From the root down, halve each node that holds too many, by a binary search."""
        node_limit = math.floor(run.size * self._node_share)
        full, starts = _Nodes(np.zeros(1, _WORD), np.array([run.size])), np.zeros(1, _COUNT)
        for height in reversed(range(self._bits)):
            left, out = full.prefixes << 1, backend.empty(starts.shape, _COUNT)
            backend.search(run, None, backend.upload((left << height) | (2**height - 1)), out)
            middles = backend.download(out)
            counts = np.append(middles - starts, full.counts - (middles - starts))
            halves = _Nodes(np.append(left, left + 1), counts)
            too_many = (counts > node_limit) & (height > 0)
            self.heights[height] = self.heights[height].plus(halves.where((counts > 0) & ~too_many))
            full, starts = halves.where(too_many), np.append(starts, middles)[too_many]
            if not starts.size:
                break

    def absorb(self, other: Self) -> None:
        self._count += other._count
        if self._count <= INT64_MAX:  # otherwise the sketch refuses the result
            self.heights = [a.plus(b) for a, b in zip(self.heights, other.heights, strict=True)]
            self._compress()

    def _compress(self) -> None:
        """Move two children's counts into their parent, if the three fit within `node_limit`.

        Call a parent and its children a family, and let s be `_node_share`. Once no count can move,
        each family holds over `node_limit`. A count belongs to two families, so there are under
        2 / s families, and at most 4 / s nodes below the root. Most trees reach 3 / s, and stop
        there. Compressing only above 6 / s spreads the cost.

        The loop ends: each turn raises a count, and no count can rise more than `bits` times.
        """
        if self._size * self._node_share <= 6:
            return
        node_limit = math.floor(self._count * self._node_share)
        while (self._size - 1) * self._node_share > 3 and self._raise_light_families(node_limit):
            pass

    def _raise_light_families(self, node_limit: int) -> bool:
        """One pass from the leaves up. Returns whether any count moved."""
        has_moved = False
        for height in range(self._bits):
            children, parents = self.heights[height : height + 2]
            raised = _Nodes(children.prefixes >> 1, children.counts)
            families = parents.plus(raised)
            moving = (
                families.counts[np.searchsorted(families.prefixes, raised.prefixes)] <= node_limit
            )
            self.heights[height] = children.where(~moving)
            self.heights[height + 1] = parents.plus(raised.where(moving))
            has_moved |= bool(moving.any())
        return has_moved

    def arrays(self) -> dict[str, HostArray]:
        prefixes, counts = map(np.concatenate, zip(*self.heights, strict=True))
        sizes = np.array([nodes.counts.size for nodes in self.heights], np.uint32)
        return {"prefixes": prefixes, "counts": counts, "sizes": sizes}

    def load(self, arrays: dict[str, HostArray]) -> None:
        parts = (split(arrays[name], arrays["sizes"]) for name in ("prefixes", "counts"))
        self.heights, self._count = list(map(_Nodes, *parts)), sum(arrays["counts"].tolist())
        for height, (prefixes, counts) in enumerate(self.heights):
            node_limit = math.floor(self._count * self._node_share) if height else self._count
            are_sorted = (prefixes[1:] > prefixes[:-1]).all()
            are_in_universe = not (prefixes >> (self._bits - height)).any()
            if not (are_sorted and are_in_universe) or ((counts < 1) | (counts > node_limit)).any():
                raise ValueError("a node is out of order or out of range")


def _bits(universe: Any) -> int:
    """The height of the tree."""
    return max(1, (checks.universe(universe) - 1).bit_length())


class QDigest(SummarySketch[_Tree], kind="QDigest"):
    """Ranks and quantiles of integers below `universe`, always within eps, at any count.

    It keeps counts at some nodes of a binary tree over the universe. A node above the leaves holds
    at most eps·count / log₂(universe), and only a value's ancestors blur its rank. There are at
    most 6·log₂(universe) / eps nodes. Merging costs no accuracy. A quantile may be a value that the
    stream does not hold, and a rank is never too high. The same batches give the same sketch on
    every device.

    Parameters
    ----------
    eps
        The error in a rank, as a fraction of the count.
    universe
        Values are the integers below it. It is at most 2^64.
    seed
        It has no effect on the answers, but sketches merge only if they share it.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.3.1. The sketch is Shrivastava, Buragohain,
    Agrawal and Suri's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.QDigest(0.01, universe=1000)
    >>> s.update([5, 1, 999, 5])
    >>> s.quantile(0.5), s.rank(4)
    (5, 0.25)
    """

    def __init__(
        self, eps: float, universe: int, *, seed: int = 0, device: Device = "auto"
    ) -> None:
        self._eps, self._universe = checks.fraction("eps", eps), checks.universe(universe)
        nodes = min(math.ceil(6 * _bits(universe) / Fraction(self._eps)), self._universe)
        checks.size("tree", nodes, 1, 2**31, 16)
        super().__init__(_WORD, seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        universe: int,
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
        universe
            Values are the integers below it. It is at most 2^64.
        seed
            It has no effect on the answers, but sketches merge only if they share it.
        device
            Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

        Returns
        -------
        QDigest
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
        >>> gs.QDigest.from_error(0.01, universe=1000) == gs.QDigest(0.01, 1000)
        True
        """
        checks.fraction("delta", delta)
        return cls._build_for_error(eps, delta, eps, universe, seed=seed, device=device)

    @property
    def eps(self) -> float:
        """The most that `rank_error` can be."""
        return self._eps

    @property
    def universe(self) -> int:
        """Values are the integers below this."""
        return self._universe

    def update(self, values: ValuesLike, weights: None = None) -> None:
        """Add a batch of values, or one value. If this raises, the sketch is unchanged.

        Parameters
        ----------
        values
            Integers from 0 to ``universe - 1``: one, or a list, array, column or generator, on the
            host or on a GPU. Missing values and NaN are skipped.
        weights
            Must be None. `KLL` and `DDSketch` take weights.

        Raises
        ------
        TypeError
            If the values are not numbers, or there are weights.
        ValueError
            If a value is negative, fractional, or not below `universe`.
        OverflowError
            If the count would pass ``2**63 - 1``.

        Examples
        --------
        >>> import gpusketch as gs
        >>> ages = gs.QDigest(0.01, universe=128)
        >>> ages.update([34, 8, None, 61])
        >>> ages.count, ages.quantile(0.5)
        (3, 34)
        """
        self._add_batch(values, weights)

    def _rank_error_in_items(self, summary: _Tree, delta: float, all_quantiles: bool) -> float:
        return sum(int(nodes.counts.max(initial=0)) for nodes in summary.heights[1:])

    def _empty(self) -> _Tree:
        return _Tree(self._eps, _bits(self._universe))

    def _chunks(self, column: Column) -> Iterator[ValidValues]:
        for chunk in super()._chunks(column):
            self._check_in_universe(chunk.greatest)
            yield chunk

    def _keep(self, summary: _Tree) -> None:
        self._check_in_universe(summary.extremes.max(initial=0).item())
        super()._keep(summary)

    def _check_in_universe(self, value: Number) -> None:
        if value >= self._universe:
            raise ValueError(
                f"the value {value} is out of range: this universe holds the integers from 0 to "
                f"{self._universe - 1}"
            )

    def _as_answers(self, values: HostArray) -> HostArray:
        return values.view(np.int64) if self._universe <= 2**63 else values

    def _parameters(self) -> dict[str, Any]:
        return {"eps": self._eps, "universe": self._universe, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        words, sizes = ((None,), _WORD), ((_bits(parameters["universe"]) + 1,), np.dtype(np.uint32))
        return {"prefixes": words, "extremes": words, "counts": ((None,), _COUNT), "sizes": sizes}
