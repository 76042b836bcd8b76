"""A spanning forest that grows an edge at a time."""

from __future__ import annotations

import collections
import functools

import numpy as np

from gpusketch.backends.interface import HostArray


class Forest:
    def __init__(self, vertices: int) -> None:
        self.edges: list[tuple[int, int]] = []
        self.roots = np.arange(vertices)
        """The lowest vertex of each vertex's tree."""

    def grow(self, low: HostArray, high: HostArray) -> None:
        """Add each of these edges in turn, unless it closes a cycle."""
        above: dict[int, int] = {}

        def top(root: int) -> int:
            while (parent := above.get(root, root)) != root:
                above[root] = root = above.get(parent, parent)  # halves the path
            return root

        lists = (array.tolist() for array in (low, high, self.roots[low], self.roots[high]))
        for u, v, *ends in zip(*lists, strict=True):
            first, second = sorted(map(top, ends))
            if first != second:
                above[second] = first
                self.edges.append((u, v))
        renamed, joined = np.arange(self.roots.size), list(above)
        renamed[joined] = [top(root) for root in joined]
        self.roots = renamed[self.roots]

    @functools.cached_property
    def _parents(self) -> list[int]:
        """Each vertex's neighbour on the way to its root, once the forest is whole."""
        neighbours = collections.defaultdict(list)
        for u, v in self.edges:
            neighbours[u].append(v)
            neighbours[v].append(u)
        parents = list(range(self.roots.size))
        waiting = np.unique(self.roots).tolist()
        while waiting:
            vertex = waiting.pop()
            for child in neighbours.get(vertex, ()):
                if child != parents[vertex]:
                    parents[child] = vertex
                    waiting.append(child)
        return parents

    def path(self, u: int, v: int) -> list[int] | None:
        """The vertices from u to v, or None if they are in different trees."""
        if self.roots[u] != self.roots[v]:
            return None
        up, down = self._to_root(u), self._to_root(v)
        while up and down and up[-1] == down[-1]:
            meeting = up.pop()
            down.pop()
        return [*up, meeting, *reversed(down)]

    def _to_root(self, vertex: int) -> list[int]:
        way, parents = [vertex], self._parents
        while parents[way[-1]] != way[-1]:
            way.append(parents[way[-1]])
        return way
