"""A spanning forest that grows an edge at a time."""

from __future__ import annotations

import collections
import functools

import numpy as np

from gpusketch.backends.interface import HostArray


class Forest:
    """A forest that starts with no edges, so that each vertex is a tree of its own."""

    def __init__(self, vertices: int) -> None:
        self.edges: list[tuple[int, int]] = []
        self.roots = np.arange(vertices)
        """The lowest vertex of each vertex's tree."""

    def grow(self, low: HostArray, high: HostArray) -> None:
        """Add each of these edges in turn, unless it closes a cycle."""
        merged_into: dict[int, int] = {}  # a union-find structure over the roots

        def find(root: int) -> int:
            while (parent := merged_into.get(root, root)) != root:
                merged_into[root] = root = merged_into.get(parent, parent)  # path halving
            return root

        lists = (array.tolist() for array in (low, high, self.roots[low], self.roots[high]))
        for u, v, *ends in zip(*lists, strict=True):
            first, second = sorted(map(find, ends))
            if first != second:
                merged_into[second] = first
                self.edges.append((u, v))
        renamed, joined = np.arange(self.roots.size), list(merged_into)
        renamed[joined] = [find(root) for root in joined]
        self.roots = renamed[self.roots]

    @functools.cached_property
    def _parents(self) -> list[int]:
        """Each vertex's next step toward its root. It is cached, so `grow` must be finished."""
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
            common_ancestor = up.pop()
            down.pop()
        return [*up, common_ancestor, *reversed(down)]

    def _to_root(self, vertex: int) -> list[int]:
        path, parents = [vertex], self._parents
        while parents[path[-1]] != path[-1]:
            path.append(parents[path[-1]])
        return path
