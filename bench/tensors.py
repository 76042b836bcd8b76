"""The sparse projection of embeddings and gradients on device="cpu", against stored matrices."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import torch

import gpusketch as gs
from bench.harness import Job, table, timed, verdict
from gpusketch.torch import Projection


def _medians(jobs: Mapping[str, Job]) -> dict[str, float]:
    return timed(jobs, rounds=15, summary=statistics.median)


def _narrow_types() -> Iterator[list[str]]:
    for rows, features, components in ((10**5, 768, 128), (10**4, 8192, 512)):
        X = torch.randint(256, (rows, features), generator=torch.Generator().manual_seed(0))
        project = gs.SparseProjection(features, components, device="cpu").transform
        times = _medians(
            {
                name: partial(project, X.to(getattr(torch, name)), dtype=np.float32)
                for name in ("float32", "float16", "bfloat16", "uint8")
            }
        )
        wide = times.pop("float32")
        for name, seconds in times.items():
            job, ratio = f"{rows:,} × {features:,} → {components}", seconds / wide
            figures = f"{1e3 * seconds:.0f}", f"{1e3 * wide:.0f}", f"{ratio:.2f}×"
            yield [job, name, *figures, verdict(ratio, 1.2, at_most=True)]


def _against_fastest(job: str, ours: Job, peers: Mapping[str, Job], target: float) -> list[str]:
    times = _medians({job: ours, **peers})
    peer = min(peers, key=times.__getitem__)
    ratio = times[peer] / times[job]
    figures = f"{1e3 * times[job]:.0f}", peer, f"{1e3 * times[peer]:.0f}", f"{ratio:.2f}×"
    return [job, *figures, verdict(ratio, target)]


def _stored_matrices() -> Iterator[list[str]]:
    random = np.random.default_rng(0)
    row, wide = (
        random.standard_normal(2**22, np.float32),
        gs.SparseProjection(2**22, 2048, device="cpu"),
    )
    by_column = wide.matrix(dtype=np.float32, sparse=True)
    by_row = by_column.tocsr()
    peers = {"SciPy, CSC": lambda: by_column @ row, "SciPy, CSR": lambda: by_row @ row}
    yield _against_fastest("One row of 2^22 → 2,048", lambda: wide.transform(row), peers, 1)

    X = torch.from_numpy(random.standard_normal((10**5, 768), np.float32))
    layer = Projection(gs.SparseProjection(768, 128, device="cpu"))
    matrix = torch.from_numpy(layer.projection.matrix(dtype=np.float32))
    rows_first, columns_first = matrix.T.contiguous(), matrix.contiguous().T
    peers = {
        "`torch.matmul`": lambda: torch.matmul(X, rows_first),
        "`torch.matmul`, transposed": lambda: torch.matmul(X, columns_first),
    }
    yield _against_fastest("100,000 × 768 → 128, in the module", lambda: layer(X), peers, 2)


def run() -> None:
    header = ["Job", "Input", "ms", "float32's ms", "Times as long", "Target"]
    table("Narrow types, projected to float32", header, _narrow_types())
    header = ["Job", "ms", "Fastest peer", "Its ms", "Ratio", "Target"]
    table("Against a stored matrix", header, _stored_matrices())
