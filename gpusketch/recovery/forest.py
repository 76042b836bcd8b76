"""A spanning forest that grows an edge at a time."""

from __future__ import annotations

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
