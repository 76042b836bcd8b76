"""The AGM sketch of a dynamic graph."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import EMPTY, Array, HostArray
from gpusketch.core import checks, guards, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.pipeline.updates import PairUpdates
from gpusketch.core.results import at_home, host_keys
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.forest import Forest

if TYPE_CHECKING:
    from typing_extensions import Self


_INT64 = np.dtype(np.int64)
_HEAVIEST = 2**32 - 1
_DELTA = 1e-6
_ROUND_FAILURE = 0.23
"""Bounds how often no cell holds exactly one of a component's edges, for up to n² / 8 of them."""


def _shape(n_vertices: Any, rounds: Any) -> tuple[int, int, int, int]:
    """A cut has at most n² / 4 edges, and the last cell expects at most one of those."""
    n_vertices = checks.integer("n_vertices", n_vertices, 1)
    cells = max(2 * (n_vertices - 1).bit_length(), 8)
    return n_vertices, checks.integer("rounds", rounds, 1, sizing.MAX_DEPTH), cells, 3


def _rounds(n_vertices: Any, delta: float) -> int:
    """Borůvka's own, and spares for the last two components to keep failing."""
    own = (checks.integer("n_vertices", n_vertices, 1) - 1).bit_length()
    return own + math.ceil(math.log(delta) / math.log(_ROUND_FAILURE))


class GraphSketch(Subtractable, kind="GraphSketch"):
    """The connected components of a graph whose edges come and go, without storing the edges.

    Each vertex sketches its edges, with a sign that says which end it is. In the sum over a set of
    vertices the inner edges cancel, and what is left finds an edge out of the set. A query runs
    Borůvka's algorithm on those sums, with fresh randomness in each round.

    A round may find no edge for a set, which only delays it. A wrong edge needs a 64-bit
    fingerprint to match by chance. If the rounds run out, a query raises RecoveryError.

    Parameters
    ----------
    n_vertices
        Vertices are the integers below it. Each takes 48·log₂(n_vertices) bytes a round.
    rounds
        The default is that of ``from_error(delta=1e-6)``: log₂(n_vertices) + 10.
    seed, device
        Sketches merge only if they share a seed. The device never changes the result.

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
        shape = _shape(n_vertices, _rounds(n_vertices, _DELTA) if rounds is None else rounds)
        checks.size("n_vertices", n_vertices, 1, 2**31, 8 * math.prod(shape[1:]))
        super().__init__(seed=seed, device=device)
        checks.room(self._backend, 8 * math.prod(shape), f"a graph of {n_vertices:,} vertices")
        self._word = randomness.words(self._seed, "graph", 1)[0]
        self._table = self._backend.zeros(shape, _INT64)
        self._forest: Forest | None = None

    @classmethod
    def from_error(
        cls, *, delta: float = _DELTA, n_vertices: int, seed: int = 0, device: Device = "auto"
    ) -> Self:
        """A sketch whose rounds run out at most `delta` of the time. Its answers have no error."""
        rounds = _rounds(n_vertices, checks.fraction("delta", delta))
        return cls(n_vertices, rounds, seed=seed, device=device)

    @property
    def n_vertices(self) -> int:
        """Vertices are the integers below this."""
        return self._table.shape[0]

    @property
    def rounds(self) -> int:
        """The most rounds that a query can take."""
        return self._table.shape[1]

    def update(self, u: Any, v: Any, weights: Any = None) -> None:
        """Add edges, in either orientation. If this raises, the sketch is unchanged.

        `weights` are multiplicities: integers below 2^32 in magnitude, 1 by default. Negative ones
        delete, and an edge exists while its total is not zero. Loops are ignored, and so are edges
        with a missing end.
        """
        backend, names, shape = self._backend, ("vertex u", "vertex v"), (self.n_vertices,) * 2
        updates = PairUpdates(
            u, v, weights, _INT64, backend, shape, names, heaviest=_HEAVIEST, has_dtype=False
        )
        # The table is too large to copy, so the whole batch is checked first.
        checked = updates.kept()
        if sum(update.growth for update in checked):
            with self._lock, guards.uninterrupted():
                self._forest = None
                for keys, amounts, _, others in checked:
                    backend.add_edges(self._table, self._word, others, keys, amounts)

    def spanning_forest(self) -> HostArray:
        """The edges of a spanning forest, as a sorted int64 NumPy array of rows (u, v), u < v."""
        return np.array(sorted(self._solved().edges), np.int64).reshape(-1, 2)

    def components(self) -> HostArray:
        """A NumPy array with each vertex's component, numbered from 0 by their lowest vertices."""
        return np.unique(self._solved().roots, return_inverse=True)[1]

    def connected(self, u: Any, v: Any) -> Any:
        """Whether a path joins two vertices. Arrays of them give an array, on their device."""
        backend, roots = self._backend, self._solved().roots
        (ours, column), (theirs, other) = (
            host_keys(source, backend, self.n_vertices, f"vertex {name}")
            for source, name in ((u, "u"), (v, "v"))
        )
        return at_home(np.asarray(roots[ours] == roots[theirs]), column, other)

    def path(self, u: int, v: int) -> list[int] | None:
        """A path between two vertices, along edges that exist now.

        Parameters
        ----------
        u, v
            One vertex each.

        Returns
        -------
        The vertices from `u` to `v`, both included and none twice, or None if no path joins them.
        It follows `spanning_forest`, so it need not be the shortest.
        """
        ends = []
        for source, name in ((u, "vertex u"), (v, "vertex v")):
            vertices, _ = host_keys(source, self._backend, self.n_vertices, name)
            if vertices.ndim:
                raise TypeError(f"path takes one {name}, got an array of shape {vertices.shape}")
            ends.append(vertices.item())
        return self._solved().path(*ends)

    def _solved(self) -> Forest:
        with self._lock:
            if self._forest is None:
                self._forest = self._boruvka()
            return self._forest

    def _boruvka(self) -> Forest:
        forest, unfinished = Forest(self.n_vertices), np.ones(self.n_vertices, bool)
        # Whether a sum is zero does not depend on how its edges fell, so the last look can reuse a
        # round.
        for round_ in [*range(self.rounds), 0]:
            labels = np.full(self.n_vertices, -1)
            labels[unfinished] = np.unique(forest.roots[unfinished], return_inverse=True)[1]
            found = self._leaving(labels, round_)
            unfinished[unfinished] = (found != EMPTY).any(axis=1)[labels[unfinished]]
            if not unfinished.any():
                return forest
            owners, cells = np.nonzero(found > 0)
            low, high = np.divmod(found[owners, cells], self.n_vertices)
            leaves = (labels[low] == owners) != (labels[high] == owners)  # as every true one does
            forest.grow(low[leaves], high[leaves])
        raise RecoveryError(
            f"the {self.rounds} rounds ran out while components still had edges between them. "
            "More rounds make this rarer."
        )

    def _leaving(self, labels: HostArray, round_: int) -> HostArray:
        """What each cell of each labelled component decodes to."""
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

    def _overall_answers(self, confidence: float) -> Answers:
        return {"components": self.components()}

    def _parameters(self) -> dict[str, Any]:
        return {"n_vertices": self.n_vertices, "rounds": self.rounds, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"table": (_shape(parameters["n_vertices"], parameters["rounds"]), _INT64)}

    def _state(self) -> dict[str, Array]:
        return {"table": self._table}

    def _restore(self, state: dict[str, Array]) -> None:
        self._table, self._forest = state["table"], None
