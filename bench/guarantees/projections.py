"""The projections, for 16 points at eps 0.2. The size is that of one float32 row of the result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

import gpusketch as gs
from bench.guarantees.audit import DELTA, Case, Promise, quarter
from bench.harness import Array
from bench.vectors import vectors

EPS, POINTS, FEATURES = 0.2, 16, 2**60


def _points(keys: Array, rows: Array) -> tuple[Any, Array]:
    owners, places = rows.nonzero()
    starts = np.searchsorted(owners, np.arange(POINTS + 1))
    entries = rows[owners, places].astype(float), keys[places], starts
    return sparse.csr_array(entries, (POINTS, FEATURES)), pdist(rows, "sqeuclidean")


def _distances(projection: Any, given: tuple[Any, Array]) -> dict[Promise, Any]:
    X, before = given
    after = pdist(projection.transform(X), "sqeuclidean")
    return {Promise("All distances"): np.abs(after / before - 1).max() > EPS}


def cases() -> Iterator[Case]:
    # The points share out a vector's keys. Built ones are one-hot, which is hardest to keep sparse.
    streams, shares = vectors(16 * POINTS), np.tile(np.eye(POINTS), 16)
    inputs = {name: _points(each.keys, shares * each.totals) for name, each in streams.items()}
    inputs["cancelling"] = _points(streams["flat"].keys, shares + 1000)
    inputs["built"] = _points(np.arange(POINTS), np.eye(POINTS))
    kind: Any
    for kind in (gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection):
        made = kind.from_error(EPS, DELTA, n_points=POINTS, n_features=FEATURES)
        smaller = quarter(made, "n_components")
        yield Case(kind.__name__, made, inputs, _distances, smaller, nbytes=4 * made.n_components)
