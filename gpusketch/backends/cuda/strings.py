"""Launches strings.cu."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type, reported_position
from gpusketch.backends.interface import Array


class StringKernels(Launcher):
    def hash_strings(self, offsets: Array, data: Array, out: Array, gap: int = 0) -> None:
        n, kernel = out.size, f"hash_strings_{c_type(offsets.dtype)}"
        arguments = offsets, np.uint32(gap), data, np.uint32(n), out
        self._launch("strings", kernel, self._shape(n), *arguments)

    def hash_views(self, views: Array, buffers: Sequence[Array], out: Array) -> None:
        bounds = np.cumsum([0, *(buffer.size for buffer in buffers)], dtype=np.int64)
        data = self.joined(buffers) if buffers else None
        arguments = views, np.uint32(len(buffers)), self.upload(bounds), data
        self._launch(
            "strings", "hash_views", self._shape(out.size), *arguments, np.int64(out.size), out
        )

    def hash_padded(self, characters: Array, out: Array) -> int | None:
        n, width = characters.shape
        arguments = characters, np.int64(width), np.int64(n), out
        if characters.dtype == np.uint8:
            self._launch("strings", "hash_padded_bytes", self._shape(n), *arguments)
            return None
        report = self.zeros((1,), np.uint64)
        self._launch("strings", "hash_padded_code_points", self._shape(n), *arguments, report)
        return reported_position(self.download(report)[0], n)
