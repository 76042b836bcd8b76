"""Reads and writes many images at once, with no Python loop over them.

An image is DataSketches' serialised form of one sketch.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusketch.backends.interface import HostArray
from gpusketch.grouping import segments

HLL, THETA, KLL = 7, 3, 15
"""The codes of the families, which an image has in its third byte."""
WRONG_LENGTH = "its length does not match its header"
CUT_SHORT = "it is cut short"
_PADDING = 64


def _unaligned_view(data: HostArray, dtype: str) -> HostArray:
    """A view whose item i is the number that starts at byte i of `data`."""
    return np.ndarray((data.size - np.dtype(dtype).itemsize + 1,), dtype, data, strides=(1,))


def _run_places(firsts: HostArray, counts: HostArray, dtype: str) -> HostArray:
    """The first byte of each number, in runs of `counts` numbers that begin at `firsts`."""
    steps = segments.positions(np.zeros_like(counts), counts) * np.dtype(dtype).itemsize
    return np.repeat(firsts, counts) + steps


class Images(NamedTuple):
    """Images that lie in one array of bytes.

    They come from outside and have no checksum, so readers `require` each field to be valid before
    they use it.
    """

    data: HostArray
    """Padded after the last image, so that reading a header never runs off the end."""
    starts: HostArray
    sizes: HostArray
    rows: HostArray | None
    """The row of each image in its table, or None for a single image."""

    @classmethod
    def of(
        cls, data: HostArray, starts: HostArray, sizes: HostArray, rows: HostArray | None
    ) -> Images:
        return cls(np.append(data, np.zeros(_PADDING, np.uint8)), starts, sizes, rows)

    def select(self, wanted: HostArray) -> Images:
        rows = None if self.rows is None else self.rows[wanted]
        return Images(self.data, self.starts[wanted], self.sizes[wanted], rows)

    def require(self, holds: Any, fault: str, owners: HostArray | None = None) -> None:
        """Raise ValueError, naming the `fault` and its row, unless all of `holds` is true.

        `holds` has an entry for each image. Otherwise `owners` gives the image of each entry.
        """
        if not np.all(holds):
            first = np.argmin(holds) if owners is None else owners[np.argmin(holds)]
            where = "" if self.rows is None else f" in row {self.rows[first]}"
            raise ValueError(f"the DataSketches image{where} cannot be read: {fault}")

    def at(self, places: HostArray, dtype: str) -> HostArray:
        """The numbers that start at these bytes of `data`."""
        return _unaligned_view(self.data, dtype)[places]

    def field(self, offset: int, dtype: str = "u1") -> HostArray:
        """The number at `offset` in each image, as int64 unless it has 8 bytes."""
        found = self.at(self.starts + offset, dtype)
        return found if found.itemsize == 8 else found.astype(np.int64)

    def runs(self, offsets: Any, counts: HostArray, dtype: str) -> tuple[HostArray, HostArray]:
        """Read ``counts[i]`` numbers at ``offsets[i]`` of each image i.

        Returns them end to end, and the image that each came from.
        """
        owners = np.repeat(np.arange(counts.size), counts)
        return self.at(_run_places(self.starts + offsets, counts, dtype), dtype), owners

    def blocks(self, offset: int, width: int) -> HostArray:
        """A row of `width` bytes from each image."""
        return sliding_window_view(self.data, width)[self.starts + offset]


class ImageBuffer:
    """Room for images of the given sizes, end to end. It starts as zeros."""

    def __init__(self, sizes: HostArray) -> None:
        self.offsets = segments.starts_of(sizes)
        self.starts, self.data = self.offsets[:-1], np.zeros(self.offsets[-1], np.uint8)

    def put(self, places: HostArray, values: Any, dtype: str = "u1") -> None:
        """Write numbers that start at these bytes of `data`."""
        if places.size:
            _unaligned_view(self.data, dtype)[places] = values

    def put_runs(self, firsts: HostArray, counts: HostArray, values: HostArray, dtype: str) -> None:
        """Write ``counts[i]`` of the `values` from byte ``firsts[i]`` on, for each i in turn."""
        self.put(_run_places(firsts, counts, dtype), values, dtype)
