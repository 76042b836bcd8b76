"""The sparse projection's kernels: their results at every edge, and the work that they do."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import gpusketch as gs
from gpusketch.backends.cuda import sources, sparse_projection
from tests.emulator import LARGE, SMALL, TINY, emulated_cuda
from tests.nvrtc import compiled
from tests.projection.test_transform import DeviceCsr, assert_product

H100 = LARGE._replace(
    processors=132, shared_per_block_opt_in=227 * 1024, shared_per_processor=228 * 1024
)


def normal_rows(count, width, dtype="f4"):
    return np.random.default_rng(0).normal(size=(count, width)).astype(dtype)


@pytest.mark.parametrize("limits", [H100, SMALL, TINY], ids=["h100", "small", "tiny"])
@pytest.mark.parametrize(
    ("count", "width", "k", "nonzeros", "dtype"),
    [
        (7, 1025, 64, 8, "f4"),
        (8, 513, 1, 1, "f8"),
        (33, 1030, 515, 8, "f4"),
        (17, 70, 130, 130, "f8"),
        (9, 40, 2300, 1, "f8"),
        (1, 9000, 37, 5, "f4"),
    ],
)
def test_the_product_with_the_matrix(limits, count, width, k, nonzeros, dtype):
    gpu, rows = emulated_cuda(limits), normal_rows(count, width, dtype)
    matrix = gs.SparseProjection(width, k, nonzeros, device="numpy").matrix().T
    projection = gs.SparseProjection(width, k, nonzeros, device=gpu)
    assert_product(projection.transform(gpu.upload(rows)).get(), rows, matrix, dtype)
    assert_product(projection.transform(rows), rows, matrix, dtype)
    rows[rows < 0.5] = 0
    assert_product(projection.transform(DeviceCsr(gpu, rows)).get(), rows, matrix, dtype)


def test_lists_too_long_to_hold_are_made_in_passes(monkeypatch):
    monkeypatch.setattr(sparse_projection, "_MOST_LISTED_WORDS", 3000)
    gpu, rows = emulated_cuda(), normal_rows(9, 1000)
    projection = gs.SparseProjection(1000, 40, device=gpu)
    found = projection.transform(gpu.upload(rows)).get()
    assert gpu.driver.counts["list_terms"] == 3
    assert_product(found, rows, projection.matrix().T, "f4")


@pytest.mark.parametrize("filename", ["project_rows.cu", "project_tiles.cu"])
def test_no_sum_is_atomic(cupy, filename):
    _, ptx = compiled(sources.source(filename), 90)
    assert set(re.findall(r"\b(?:atom|red)\.\S+", ptx)) == {"atom.global.exch.b32"}  # the verdict


def test_sparse_rows_are_written_once():
    gpu, rows = emulated_cuda(), sp.random_array((300, 5000), density=0.004, rng=0).toarray()
    source, projection = DeviceCsr(gpu, rows), gs.SparseProjection(5000, 64, device=gpu)
    cleared, zeros = [], gpu.driver.zeros
    gpu.driver.zeros = lambda shape, dtype: cleared.append(shape) or zeros(shape, dtype)
    gpu.driver.counts.clear()
    projection.transform(source)
    launches = {name for name in gpu.driver.counts if "load" not in name and "atomics" not in name}
    assert (launches, cleared) == ({"project_sparse_rows_f64"}, [(1,)])


@pytest.mark.parametrize("dtype", ["f4", "f2"])
def test_one_long_row_keeps_the_whole_device_busy(monkeypatch, dtype):
    gpu, grids = emulated_cuda(H100), []
    monkeypatch.setattr(gpu.driver, "launch", lambda *a: grids.append((a[1], a[2][0] * a[2][1])))
    gs.SparseProjection(2**22, 512, device=gpu).transform(gpu.zeros((2**22,), dtype))
    (blocks,) = (blocks for kernel, blocks in grids if kernel.startswith("project"))
    assert blocks >= 16 * H100.processors
    assert len(grids) <= 5
