"""The AGM sketch of a dynamic graph."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import EMPTY, Array, HostArray
from gpusketch.core import checks, guards, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.pipeline.updates import PairUpdates
from gpusketch.core.results import host_keys, on_device_of
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.forest import Forest
from gpusketch.typing import Batch, Key, KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_INT64 = np.dtype(np.int64)
_MAX_WEIGHT = 2**32 - 1
_DEFAULT_DELTA = 1e-6
_ROUND_FAILURE = 0.23
"""A bound on the probability that a round finds none of a component's outgoing edges, because no
cell holds exactly one. It holds for up to n² / 8 such edges."""


def _table_shape(n_vertices: Any, rounds: Any) -> tuple[int, int, int, int]:
    """The numbers of vertices, of rounds, of cells in a round, and of words in a cell.

    Each cell samples half as many edges as the one before. A cut has at most n² / 4 edges, and
    there are enough cells for the last to expect at most one of those.
    """
    n_vertices = checks.integer("n_vertices", n_vertices, 1)
    cells = max(2 * (n_vertices - 1).bit_length(), 8)
    return n_vertices, checks.integer("rounds", rounds, 1, sizing.MAX_DEPTH), cells, 3


def _rounds_for(n_vertices: Any, delta: float) -> int:
    """The log₂(n) rounds of Borůvka's algorithm, and spares in case the last merge fails."""
    halvings = (checks.integer("n_vertices", n_vertices, 1) - 1).bit_length()
    return halvings + math.ceil(math.log(delta) / math.log(_ROUND_FAILURE))


class GraphSketch(Subtractable, kind="GraphSketch"):
    """The connected components of a graph whose edges come and go, without storing the edges.

    Each vertex sketches its edges, with a sign that says which end it is. In the sum over a set of
    vertices the inner edges cancel, and what is left finds an edge out of the set. A query runs
    Borůvka's algorithm on those sums, with fresh randomness in each round.

    A round may find no edge for a set, which only delays it. A wrong edge needs a 64-bit
    fingerprint to match by chance. If the rounds run out, a query raises `RecoveryError`.

    Parameters
    ----------
    n_vertices
        Vertices are the integers below it. Each takes 48·log₂(n_vertices) bytes a round.
    rounds
        The most rounds that a query can take. The default is log₂(n_vertices) + 10, which runs out
        with a probability of about 10^-6.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.2.3 and remark 4.2.6. The sketch is Ahn, Guha
    and McGregor's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> g = gs.GraphSketch(5)
    >>> g.update([0, 1, 3], [1, 2, 4]); g.update(2, 1, -1)
    >>> g.components().tolist(), g.connected(3, 4), g.spanning_forest().tolist()
    ([0, 0, 1, 2, 2], True, [[0, 1], [3, 4]])
    >>> g.update(1, 4); g.path(0, 3), g.path(0, 2)
    ([0, 1, 4, 3], None)
    """

    def __init__(
        self, n_vertices: int, rounds: int | None = None, *, seed: int = 0, device: Device = "auto"
    ) -> None:
        shape = _table_shape(
            n_vertices, _rounds_for(n_vertices, _DEFAULT_DELTA) if rounds is None else rounds
        )
        checks.size("n_vertices", n_vertices, 1, 2**31, 8 * math.prod(shape[1:]))
        super().__init__(seed=seed, device=device)
        checks.fits_in_memory(
            self._backend, 8 * math.prod(shape), f"a graph of {n_vertices:,} vertices"
        )
        self._word = randomness.words(self._seed, "graph", 1)[0]
        self._table = self._backend.zeros(shape, _INT64)
        self._forest: Forest | None = None

    @classmethod
    def from_error(
        cls,
        *,
        delta: float = _DEFAULT_DELTA,
        n_vertices: int,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch with enough rounds for a given probability of failure.

        There is no eps, because its answers are exact.

        Parameters
        ----------
        delta
            The probability with which a query may raise `RecoveryError`, between 0 and 1.
        n_vertices
            Vertices are the integers below it.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        GraphSketch
            A sketch of a graph with no edges.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.
        MemoryError
            If the device has no room for the sketch.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.GraphSketch.from_error(delta=0.01, n_vertices=16).rounds
        8
        """
        rounds = _rounds_for(n_vertices, checks.fraction("delta", delta))
        return cls(n_vertices, rounds, seed=seed, device=device)

    @property
    def n_vertices(self) -> int:
        """Vertices are the integers below this."""
        return self._table.shape[0]

    @property
    def rounds(self) -> int:
        """The most rounds that a query can take."""
        return self._table.shape[1]

    def update(self, u: KeysLike, v: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of edges, or one edge. If this raises, the sketch is unchanged.

        Parameters
        ----------
        u, v
            The two ends, in either order: one vertex each, or batches of the same length. Loops are
            ignored, and so are edges with a missing end.
        weights
            Multiplicities: one integer for all edges, or one for each. The default is 1. Negative
            ones delete, and an edge exists while its total is not zero.

        Raises
        ------
        TypeError
            If the vertices or the weights are of a type that cannot be used.
        ValueError
            If a vertex is out of range, the lengths differ, or a weight is missing or is not an
            integer.
        OverflowError
            If a weight is 2^32 or more in magnitude.

        Examples
        --------
        >>> import gpusketch as gs
        >>> graph = gs.GraphSketch(4)
        >>> graph.update([0, 1], [1, 2])
        >>> graph.update(1, 0, -1)
        >>> graph.spanning_forest().tolist()
        [[1, 2]]
        """
        backend, names, shape = self._backend, ("vertex u", "vertex v"), (self.n_vertices,) * 2
        updates = PairUpdates(
            u, v, weights, _INT64, backend, shape, names, heaviest=_MAX_WEIGHT, has_dtype=False
        )
        # The table is too large to copy, so the whole batch is checked first.
        checked = updates.kept()
        if sum(update.growth for update in checked):
            with self._lock, guards.uninterrupted():
                self._forest = None
                for keys, amounts, _, others in checked:
                    backend.add_edges(self._table, self._word, others, keys, amounts)

    def spanning_forest(self) -> NDArray[np.int64]:
        """Find a spanning tree of each component.

        Returns
        -------
        numpy.ndarray
            The trees' edges, as sorted int64 rows (u, v) with u < v.

        Raises
        ------
        RecoveryError
            If the rounds run out.
        """
        return np.array(sorted(self._cached_forest().edges), np.int64).reshape(-1, 2)

    def components(self) -> NDArray[np.intp]:
        """Find the connected components.

        Returns
        -------
        numpy.ndarray
            Each vertex's component. They are numbered from 0, in order of their lowest vertices.

        Raises
        ------
        RecoveryError
            If the rounds run out.

        Examples
        --------
        >>> import gpusketch as gs
        >>> graph = gs.GraphSketch(4)
        >>> graph.update(0, 2)
        >>> graph.components().tolist()
        [0, 1, 0, 2]
        """
        return np.unique(self._cached_forest().roots, return_inverse=True)[1]

    @overload
    def connected(self, u: Key, v: Key) -> bool: ...
    @overload
    def connected(self, u: Batch, v: KeysLike) -> NDArray[np.bool_]: ...
    @overload
    def connected(self, u: KeysLike, v: Batch) -> NDArray[np.bool_]: ...
    def connected(self, u: KeysLike, v: KeysLike) -> bool | NDArray[np.bool_]:
        """Tell whether a path joins two vertices.

        Parameters
        ----------
        u, v
            One vertex each, or arrays that broadcast together.

        Returns
        -------
        bool or array
            An answer for each pair, on the arguments' device.

        Raises
        ------
        TypeError
            If a vertex is of a type that cannot be used.
        ValueError
            If a vertex is missing or out of range, or the shapes do not broadcast.
        RecoveryError
            If the rounds run out.
        """
        backend, roots = self._backend, self._cached_forest().roots
        (ours, column), (theirs, other) = (
            host_keys(source, backend, self.n_vertices, f"vertex {name}")
            for source, name in ((u, "u"), (v, "v"))
        )
        return on_device_of(np.asarray(roots[ours] == roots[theirs]), column, other)

    def path(self, u: int, v: int) -> list[int] | None:
        """Find a path between two vertices, along edges that exist now.

        Parameters
        ----------
        u, v
            One vertex each.

        Returns
        -------
        list of int, or None
            The vertices from `u` to `v`, both included and none twice, or None if no path joins
            them. It follows `spanning_forest`, so it need not be the shortest.

        Raises
        ------
        TypeError
            If `u` or `v` is an array.
        ValueError
            If a vertex is missing or out of range.
        RecoveryError
            If the rounds run out.
        """
        ends = []
        for source, name in ((u, "vertex u"), (v, "vertex v")):
            vertices, _ = host_keys(source, self._backend, self.n_vertices, name)
            if vertices.ndim:
                raise TypeError(f"path takes one {name}, got an array of shape {vertices.shape}")
            ends.append(vertices.item())
        return self._cached_forest().path(*ends)

    def _cached_forest(self) -> Forest:
        with self._lock:
            if self._forest is None:
                self._forest = self._boruvka()
            return self._forest

    def _boruvka(self) -> Forest:
        forest, unfinished = Forest(self.n_vertices), np.ones(self.n_vertices, bool)
        # One more pass checks that no component has edges left. It can reuse round 0, because
        # whether a sum is zero does not depend on a round's randomness.
        for round_ in [*range(self.rounds), 0]:
            labels = np.full(self.n_vertices, -1)
            labels[unfinished] = np.unique(forest.roots[unfinished], return_inverse=True)[1]
            found = self._outgoing_edges(labels, round_)
            unfinished[unfinished] = (found != EMPTY).any(axis=1)[labels[unfinished]]
            if not unfinished.any():
                return forest
            owners, cells = np.nonzero(found > 0)
            low, high = np.divmod(found[owners, cells], self.n_vertices)
            # A correctly decoded edge has exactly one end in its component.
            is_outgoing = (labels[low] == owners) != (labels[high] == owners)
            forest.grow(low[is_outgoing], high[is_outgoing])
        raise RecoveryError(
            f"the {self.rounds} rounds ran out while components still had edges between them. "
            "More rounds make this rarer."
        )

    def _outgoing_edges(self, labels: HostArray, round_: int) -> HostArray:
        """For each component and cell: the number of its only edge, or `EMPTY` or `CROWDED`."""
        backend, shape = self._backend, (int(labels.max()) + 1, self._table.shape[2])
        sums, found = backend.zeros((*shape, 3), _INT64), backend.empty(shape, _INT64)
        backend.add_components(self._table, round_, backend.upload(labels), sums)
        backend.decode_edges(sums, self._word, self.n_vertices, found)
        return backend.download(found)

    def _merge(self, other: Self) -> None:
        self._forest = None
        self._backend.add(self._table, other._table, 1)

    def _subtract(self, other: Self) -> None:
        self._forest = None
        self._backend.add(self._table, other._table, -1)

    def _answers_to_show(self) -> Answers:
        return {"number_of_components": len(np.unique(self.components()))}

    def _overall_answers(self, confidence: float) -> Answers:
        return {"components": self.components()}

    def _parameters(self) -> dict[str, Any]:
        return {"n_vertices": self.n_vertices, "rounds": self.rounds, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"table": (_table_shape(parameters["n_vertices"], parameters["rounds"]), _INT64)}

    def _state(self) -> dict[str, Array]:
        return {"table": self._table}

    def _restore(self, state: dict[str, Array]) -> None:
        self._table, self._forest = state["table"], None
