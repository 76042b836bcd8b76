"""Random projections of dense rows, of CSR rows, and of one very wide row."""

from __future__ import annotations

import functools
import importlib
import importlib.util
from typing import Any, Literal

import numpy as np

import gpusketch as gs
from bench.gpu.jobs import Contest, Job, Section, Trial, require
from bench.gpu.rig import AbsentError, Rig
from bench.gpu.streams import Streams

_KINDS = gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection
_ROW_NONZEROS = 100
_MOST_DISTORTION = 0.75  # four standard errors for one row and 64 components. Zeros score 1


class _Matrix:
    """An input of float32, and the number of components that it is projected to."""

    def __init__(
        self, layout: Literal["dense", "CSR"], rows: int, features: int, components: int
    ) -> None:
        self.is_sparse, self.shape, self.components = layout == "CSR", (rows, features), components
        self.values = rows * (_ROW_NONZEROS if self.is_sparse else features)
        self.nbytes = self.values * (8 if self.is_sparse else 4)
        self.title = f"{rows:,} × {features:,} {layout}, to {components}"
        self._references: dict[Any, Any] = {}

    @functools.cached_property
    def host(self) -> Any:
        random, (rows, features) = np.random.default_rng(0), self.shape
        if not self.is_sparse:
            return random.random(self.shape, np.float32)
        if importlib.util.find_spec("scipy") is None:
            raise AbsentError("no SciPy")
        import scipy.sparse

        band = features // _ROW_NONZEROS  # a column from each, so that a row is in order
        columns = random.integers(0, band, (rows, _ROW_NONZEROS)) + np.arange(_ROW_NONZEROS) * band
        starts = np.arange(rows + 1) * _ROW_NONZEROS
        parts = 1 + random.random(self.values, np.float32), columns.ravel(), starts
        return scipy.sparse.csr_matrix(parts, self.shape)

    def for_cupy(self, rig: Rig) -> Any:
        cupy = rig.peer("CuPy")
        if self.is_sparse:
            return importlib.import_module("cupyx.scipy.sparse").csr_matrix(self.host)
        return cupy.asarray(self.host)

    def for_sketch(self, rig: Rig) -> Any:
        if not self.is_sparse:
            return rig.backend.upload(self.host)
        # CuPy's sparse matrices need cuSPARSE, which neither the emulator nor the mock has.
        return self.for_cupy(rig) if rig.setup.is_gpu else self.host

    def sample(self) -> slice:
        """The rows that are checked. They end with the last, which a short launch would miss."""
        step = max(1, self.shape[0] // 16)
        return slice((self.shape[0] - 1) % step, None, step)

    def distortion(self, projected: Any) -> str:
        """The RMS relative error of the rows' squared norms."""
        require(projected.shape == (self.shape[0], self.components), "the shape is wrong")
        rows = self.host[self.sample()].astype(np.float64)
        before = np.ravel((rows.power(2) if self.is_sparse else rows**2).sum(axis=1))
        after = np.square(projected[self.sample()], dtype=float).sum(axis=1)
        error = np.sqrt(np.mean((after / before - 1) ** 2))
        require(error < _MOST_DISTORTION, f"squared norms are off by {error:.0%}")
        return f"distortion {error:.1%}"

    def reference(self, kind: Any) -> Any:
        """The sample, projected on the host. NumPy would be slow to generate a large matrix."""
        if kind not in self._references:
            device = "numpy" if self.shape[1] * self.components <= 2**22 else "cpu"
            projection = kind(self.shape[1], self.components, device=device)
            self._references[kind] = projection.transform(self.host[self.sample()])
        return self._references[kind]


def _ours(matrix: _Matrix, kind: Any, is_ready: bool) -> Job:
    def prepare(rig: Rig) -> Trial:
        X = matrix.for_sketch(rig)
        make = functools.partial(kind, matrix.shape[1], matrix.components, device=rig.backend)
        ready = make()

        def judge(found: Any) -> str:
            projected, expected = rig.to_host(found), matrix.reference(kind)
            error = np.linalg.norm(projected[matrix.sample()] - expected) / np.linalg.norm(expected)
            require(error < 0.01, f"it differs from the CPU's product by {error:.1%}")
            return matrix.distortion(projected)

        return Trial(lambda: (ready if is_ready else make()).transform(X), judge, matrix.nbytes)

    return Job(kind.__name__, prepare)


def _cuml(matrix: _Matrix, name: str, is_ready: bool, **options: Any) -> Job:
    def prepare(rig: Rig) -> Trial:
        kind = getattr(rig.peer("cuML").random_projection, name)
        X = matrix.for_cupy(rig)
        peer = kind(n_components=matrix.components, random_state=0, output_type="cupy", **options)
        project = peer.fit(X).transform if is_ready else peer.fit_transform
        return Trial(lambda: project(X), lambda Y: matrix.distortion(rig.to_host(Y)), matrix.nbytes)

    return Job(f"cuML, `{name}`", prepare, is_peer=True)


def _product(matrix: _Matrix) -> Job:
    def prepare(rig: Rig) -> Trial:
        cupy, X = rig.peer("CuPy"), matrix.for_cupy(rig)
        shape = matrix.components, matrix.shape[1]
        ready = cupy.random.default_rng(0).standard_normal(shape, dtype=np.float32)
        ready *= matrix.components**-0.5
        ready = ready.T  # in Fortran's order, or CuPy would copy it for each product with CSR
        return Trial(lambda: X @ ready, lambda Y: matrix.distortion(rig.to_host(Y)), matrix.nbytes)

    return Job("CuPy, `@` with a stored Gaussian matrix", prepare, is_peer=True)


def _contest(matrix: _Matrix, is_ready: bool) -> Contest:
    jobs = [_ours(matrix, kind, is_ready) for kind in _KINDS]
    jobs += [
        _cuml(matrix, "GaussianRandomProjection", is_ready),
        _cuml(matrix, "SparseRandomProjection", is_ready, dense_output=True),
    ]
    jobs += [_product(matrix)] if is_ready else []
    return Contest(f"{matrix.title}, {'reused' if is_ready else 'new'}", matrix.values, jobs)


def section(streams: Streams) -> Section:
    size = streams.uniform.size
    features = min(2**13, size // 4)
    matrices = [
        _Matrix("dense", 2 * size // features, features, min(512, features // 4)),
        _Matrix("CSR", max(4, size // 512), max(2**10, size // 64), 256),
        _Matrix("dense", 1, min(2**22, size), 64),
    ]
    contests = [_contest(matrix, is_ready) for matrix in matrices for is_ready in (False, True)]
    note = (
        "Items are float32 values. A new projection is made, or fitted, within the time, and a "
        "reused one before it. Distortion is the RMS error of squared norms. Sparse projections "
        "have each library's default density, so compare their distortions too."
    )
    return Section("Projections", note, contests)
