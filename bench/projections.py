"""Projections on device="cpu", against peers. Each time includes making the projection."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

import gpusketch as gs
import gpusketch.sklearn as drop_in
from bench.harness import Array, table, timed, verdict

K = 512


def _distortion(X: Any, Y: Array) -> str:
    """The RMS and the largest relative error of squared distances between successive rows."""
    steps = X[1:] - X[:-1]
    before = np.asarray((steps * steps).sum(axis=1)).ravel()
    errors = (np.diff(Y, axis=0) ** 2).sum(axis=1) / before - 1
    return f"{np.sqrt(np.mean(errors**2)):.1%} / {np.abs(errors).max():.0%}"


def _compare(
    X: Any, methods: dict[str, Callable[[], Array]], pairs: list[tuple[str, str, float | None]]
) -> Iterator[list[str]]:
    # On a shared machine one lucky round of a matmul is a third faster than the rest, which is more
    # than the differences in question. So these are medians.
    times = timed(methods, rounds=15, summary=statistics.median)
    for name in list(times):  # a name's variants follow a colon, and the fastest counts
        family = name.partition(":")[0]
        if times[name] <= times.get(family, np.inf):
            times[family], methods[family] = times[name], methods[name]
    quality = functools.cache(lambda name: _distortion(X, methods[name]()))
    for ours, peer, target in pairs:
        ratio = times[peer] / times[ours]
        cells = [cell for n in (ours, peer) for cell in (n, f"{1e3 * times[n]:.0f}", quality(n))]
        yield [*cells, f"{ratio:.2f}×", verdict(ratio, target) if target else ""]


def _dense_rows() -> Iterator[list[str]]:
    X = np.random.default_rng(0).standard_normal((10_000, 8192), np.float32)
    d, by_column = X.shape[1], np.ascontiguousarray(X.T)
    count_sketch = scipy.linalg.clarkson_woodruff_transform
    drop_in_sparse = drop_in.SparseRandomProjection(K, random_state=0, device="cpu")
    methods = {
        "Sparse, 8 nonzeros": lambda: gs.SparseProjection(d, K, 8, device="cpu").transform(X),
        "Sparse, 1 nonzero": lambda: gs.SparseProjection(d, K, 1, device="cpu").transform(X),
        "Drop-in sparse": lambda: drop_in_sparse.fit_transform(X),
        "scikit-learn sparse": lambda: SparseRandomProjection(K, random_state=0).fit_transform(X),
        "SciPy CountSketch:view": lambda: count_sketch(X.T, K, 0).T,
        "SciPy CountSketch:copy": lambda: count_sketch(by_column, K, 0).T,
    }
    pairs: list[tuple[str, str, float | None]] = [
        ("Sparse, 8 nonzeros", "scikit-learn sparse", 5),
        ("Drop-in sparse", "scikit-learn sparse", None),
        ("Sparse, 1 nonzero", "SciPy CountSketch", 2),
    ]
    yield from _compare(X, methods, pairs)

    # These three are close, so they take turns among themselves, a second or so apart.
    ready = np.ascontiguousarray(gs.GaussianProjection(d, K, device="cpu").matrix(dtype="f4").T)
    peer = GaussianRandomProjection(K, random_state=0)
    methods = {
        "Gaussian": lambda: gs.GaussianProjection(d, K, device="cpu").transform(X),
        "Bare matmul": lambda: X @ ready,
        "scikit-learn Gaussian": lambda: peer.fit_transform(X),
    }
    pairs = [("Gaussian", "scikit-learn Gaussian", 1.2), ("Gaussian", "Bare matmul", 0.87)]
    yield from _compare(X, methods, pairs)


def _sparse_rows() -> Iterator[list[str]]:
    shape, random = (10**5, 2**20), np.random.default_rng(0)
    X = scipy.sparse.random_array(shape, density=100 / 2**20, format="csr", dtype="f4", rng=random)
    peer = SparseRandomProjection(K, dense_output=True, random_state=0)
    methods = {
        "Sparse, CSR input": lambda: gs.SparseProjection(2**20, K, device="cpu").transform(X),
        "scikit-learn sparse": lambda: peer.fit_transform(X),
    }
    return _compare(X, methods, [("Sparse, CSR input", "scikit-learn sparse", 10)])


def run() -> None:
    header = ["Job", "ms", "Distortion", "Peer", "Its ms", "Its distortion", "Ratio", "Target"]
    table(
        "Projections on the CPU",
        header,
        (r for rows in (_dense_rows, _sparse_rows) for r in rows()),
    )
