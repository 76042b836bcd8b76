"""Launches variates.cu."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, weight_arguments
from gpusketch.backends.interface import Array, Variates

_GENERATORS = ("counter", "kwise", "nisan")
_ITEM_BYTES = 32


class VariateKernels(Launcher):
    def add_variates(
        self, table: Array, variates: Variates, keys: Array, weights: Array, cells: Array | None
    ) -> None:
        (_, copies, slots), n = table.shape, keys.size
        batch = keys, weights, cells, np.int64(n)
        if variates.law == "identity":
            self._launch(
                "variates", "add_identity", self._shape(n), table, np.uint32(slots), *batch
            )
            return
        threads = min(
            32 * -(-copies // 32), 128, self.driver.limits.shared_per_block // _ITEM_BYTES
        )
        shape = self._tiled_shape(n, threads, _ITEM_BYTES, groups=-(-copies // threads))
        terms = 0 if variates.copy_words is None else variates.copy_words.shape[0]
        sizes = table, np.uint32(copies), np.uint32(slots), np.float64(variates.p)
        generator = np.uint32(_GENERATORS.index(variates.generator)), np.uint32(terms)
        words = variates.word, variates.copy_words, variates.levels
        kernel = "add_stable" if variates.law == "stable" else "add_max_stable"
        self._launch("variates", kernel, shape, *sizes, *generator, *words, *batch)

    def scale_weights(self, hashes: Array, p: float, weights: Array | float, out: Array) -> None:
        arguments = (
            hashes,
            np.float64(p),
            *weight_arguments(weights, np.float64),
            np.int64(out.size),
        )
        self._launch("variates", "scale_weights", self._shape(out.size), *arguments, out)

    def precisions(self, hashes: Array, k: int, out: Array) -> None:
        arguments = hashes, np.float64(k), np.int64(out.size), out
        self._launch("variates", "precisions", self._shape(out.size), *arguments)

    def precision_terms(
        self, estimates: Array, precisions: Array, k: int, t: float, out: Array
    ) -> None:
        arguments = estimates, precisions, np.float64(k), np.float64(t), np.int64(out.size), out
        self._launch("variates", "precision_terms", self._shape(out.size), *arguments)
