"""The estimator of `StableSketch` and `MaxStableSketch`: a median of independent copies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, Variates
from gpusketch.core import sizing
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.rounding import Magnitude, NormRounding, Rounding, RowRounding
from gpusketch.core.updater import Updater
from gpusketch.norms.base import each_weight
from gpusketch.norms.copies import Copies


class MedianOfCopies(NamedTuple):
    """A `NormEstimator` that adds each key, times a random variate, to every copy."""

    backend: Backend
    copies: Copies
    variates: Variates

    def add(self, table: Array, update: Update) -> None:
        cells = table.reshape(1, self.copies.number, self.copies.slots)
        weights = each_weight(self.backend, update)
        self.backend.add_variates(cells, self.variates, update.keys.values, weights, None)

    def norm(self, table: Array) -> float:
        median = self.copies.medians(self.backend, table)
        return self.backend.download(median).item() / self.copies.typical

    def magnitude(self, table: Array) -> Magnitude:
        return np.abs(self.backend.download(table)) if self.copies.p < 1 else self.norm(table)


def updater_for(copies: Copies) -> Updater:
    return Updater(
        copies.universe, gain=copies.gain, counters_per_key=copies.number, is_one_kernel=True
    )


def empty_rounding(copies: Copies) -> Rounding:
    """Below p = 1, a small change in the norm is a large one in the moment, so it goes by rows."""
    if copies.p >= 1:
        return NormRounding()
    fits = copies.number <= sizing.MAX_WIDTH  # or else the table is about to be refused
    zeros = np.broadcast_to(0.0, (copies.number,) if fits else ())
    return RowRounding(copies.p, zeros, zeros)
