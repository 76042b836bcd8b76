"""Many images end to end, read and written with no loop over them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusketch.backends.interface import HostArray
from gpusketch.grouping import segments

HLL, THETA, KLL = 7, 3, 15
"""The families, as an image's third byte has them."""
_MARGIN = 64


class Images(NamedTuple):
    """They come from outside, and have no checksum, so nothing is read before it is checked."""

    data: HostArray
    """With a margin after the last image, so that a header's fields can always be read."""
    starts: HostArray
    sizes: HostArray
    rows: HostArray | None
    """Where each is in its table, or None for a single image."""

    @classmethod
    def of(
        cls, data: HostArray, starts: HostArray, sizes: HostArray, rows: HostArray | None
    ) -> Images:
        return cls(np.append(data, np.zeros(_MARGIN, np.uint8)), starts, sizes, rows)

    def only(self, wanted: HostArray) -> Images:
        rows = None if self.rows is None else self.rows[wanted]
        return Images(self.data, self.starts[wanted], self.sizes[wanted], rows)

    def require(self, holds: Any, fault: str, owners: HostArray | None = None) -> None:
        """Raise ValueError unless it holds for each image, or for each entry of its `owners`."""
        if not np.all(holds):
            first = np.argmin(holds) if owners is None else owners[np.argmin(holds)]
            where = "" if self.rows is None else f" in row {self.rows[first]}"
            raise ValueError(f"the DataSketches image{where} cannot be read: {fault}")

    def at(self, places: HostArray, dtype: str) -> HostArray:
        """The numbers that start at these bytes of `data`."""
        size = np.dtype(dtype).itemsize
        return np.ndarray((self.data.size - size + 1,), dtype, self.data, strides=(1,))[places]

    def field(self, offset: int, dtype: str = "u1") -> HostArray:
        """Of each header: as int64, unless it has 8 bytes."""
        found = self.at(self.starts + offset, dtype)
        return found if found.itemsize == 8 else found.astype(np.int64)

    def runs(self, offsets: Any, counts: HostArray, dtype: str) -> tuple[HostArray, HostArray]:
        """So many numbers of each image, from that offset on, and the image that each is in."""
        owners = np.repeat(np.arange(counts.size), counts)
        places = segments.positions(np.zeros_like(counts), counts) * np.dtype(dtype).itemsize
        return self.at((self.starts + offsets)[owners] + places, dtype), owners

    def blocks(self, offset: int, width: int) -> HostArray:
        """A row of bytes from each."""
        return sliding_window_view(self.data, width)[self.starts + offset]


class Blank:
    """Images of these sizes, all zeros, to fill in."""

    def __init__(self, sizes: HostArray) -> None:
        self.offsets = segments.starts_of(sizes)
        self.starts, self.data = self.offsets[:-1], np.zeros(self.offsets[-1], np.uint8)

    def put(self, places: HostArray, values: Any, dtype: str = "u1") -> None:
        if places.size:
            room = self.data.size - np.dtype(dtype).itemsize + 1
            np.ndarray((room,), dtype, self.data, strides=(1,))[places] = values

    def put_runs(self, firsts: HostArray, counts: HostArray, values: HostArray, dtype: str) -> None:
        steps = segments.positions(np.zeros_like(counts), counts) * np.dtype(dtype).itemsize
        self.put(np.repeat(firsts, counts) + steps, values, dtype)
