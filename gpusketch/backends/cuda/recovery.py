"""Launches powers.cu and graph.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, weight_arguments
from gpusketch.backends.interface import Array, Keys, Number, Word

_POWERS, _STRETCH = 8, 16  # as in the kernels


class RecoveryKernels(Launcher):
    def monomials(self, factors: Array, keys: Array, out: Array) -> None:
        self._launch(
            "powers", "monomials", self._shape(out.size), factors, keys, np.int64(out.size), out
        )

    def add_powers(
        self, sums: Array, points: Keys, offset: int, weights: Array | Number, hashes: Array | None
    ) -> None:
        n, rows, powers = points.values.size, sums.shape[0], sums.shape[1] - 1
        # Rows get very different numbers of keys, so one block serves all rows. Each group of
        # blocks takes a different range of the powers.
        shape = self._tiled_shape(n, 256, 0, groups=-(-powers // _POWERS))
        batch = (
            *points,
            np.int64(n),
            np.uint64(offset),
            *weight_arguments(weights, np.int64),
            hashes,
        )
        halves = self.zeros((*sums.shape, 2), np.uint64)
        sizes = np.uint32(rows), np.uint32(powers)
        self._launch("powers", "add_powers", shape, halves, *sizes, *batch)
        joining = halves, *map(np.uint32, sums.shape), sums
        self._launch("powers", "join_halves", self._shape(sums.size), *joining)

    def add_edges(
        self, table: Array, word: Word, left: Array, right: Keys, weights: Array | Number
    ) -> None:
        vertices, rounds, cells, _ = table.shape
        sizes = table.view(np.uint64), np.uint64(vertices), np.uint32(rounds), np.uint32(cells)
        batch = left, *right, np.int64(left.size), *weight_arguments(weights, np.int64)
        self._launch("graph", "add_edges", self._shape(32 * left.size), *sizes, word, *batch)

    def add_components(self, table: Array, round_: int, labels: Array, sums: Array) -> None:
        vertices, rounds, cells, _ = table.shape
        sizes = np.int64(vertices), *map(np.uint32, (rounds, 3 * cells, round_))
        arguments = table.view(np.uint64), *sizes, labels, sums.view(np.uint64)
        self._launch(
            "graph", "add_components", self._shape(-(-vertices // _STRETCH) * 3 * cells), *arguments
        )

    def decode_edges(self, sums: Array, word: Word, vertices: int, out: Array) -> None:
        arguments = sums.view(np.uint64), np.int64(out.size), word, np.uint64(vertices), out
        self._launch("graph", "decode_edges", self._shape(out.size), *arguments)
