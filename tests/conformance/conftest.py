"""The sketches that the conformance suite runs. A new sketch adds one line."""

import functools

import numpy as np
import pytest

import gpusketch as gs

ANY_KEY = {"universe": 2**64}
SCALED = {"width": 16, "depth": 3, "n_samples": 2}

SKETCHES = {
    "CountMin": functools.partial(gs.CountMin, width=64, depth=3),
    "CountMin-median": functools.partial(gs.CountMin, width=50, depth=4, estimator="median"),
    "CountSketch": functools.partial(gs.CountSketch, width=50, depth=7),
    "CountSketch-float32": functools.partial(gs.CountSketch, width=64, depth=3, dtype="float32"),
    "HyperLogLog": functools.partial(gs.HyperLogLog, precision=8),
    "AMS": functools.partial(gs.AMS, width=24, depth=3),
    "L2Tracker": functools.partial(gs.L2Tracker, width=50, depth=5),
    "StableSketch": functools.partial(gs.StableSketch, p=1.5, rows=9),
    "MaxStableSketch": functools.partial(gs.MaxStableSketch, p=3.0, **ANY_KEY, width=8, depth=5),
    "PrecisionSketch": functools.partial(gs.PrecisionSketch, p=1.0, **ANY_KEY, **SCALED),
    "LpSampler": functools.partial(gs.LpSampler, p=2.0, **ANY_KEY, **SCALED),
    "CascadedNorm": functools.partial(
        gs.CascadedNorm, p=1.0, q=3.0, shape=(2**64, 2**64), outer=(8, 1, 2), inner=(3, 4)
    ),
    "KMV": functools.partial(gs.KMV, k=64),
    "GeometricSampling": functools.partial(gs.GeometricSampling, k=64),
    "FlajoletMartin": functools.partial(gs.FlajoletMartin, width=9, depth=3),
    "L0Sketch": functools.partial(gs.L0Sketch, width=20),
    "PrioritySample": functools.partial(gs.PrioritySample, k=20),
    "Morris": functools.partial(gs.Morris, n_counters=1024, width=2),
    "TopK": functools.partial(gs.TopK, k=5, capacity=64),
    "DyadicCountMin": functools.partial(gs.DyadicCountMin, universe=1024, width=50, depth=3),
    "KLL": functools.partial(gs.KLL, k=16),
    "DDSketch": functools.partial(gs.DDSketch, relative_error=0.001),
    "MRL": functools.partial(gs.MRL, eps=0.1, max_items=10**5, dtype="int64"),
    "QDigest": functools.partial(gs.QDigest, eps=0.5, universe=1024),
    "ZeroTest": functools.partial(gs.ZeroTest),
    "SparseRecovery": functools.partial(gs.SparseRecovery, k=17),
    "SupportFind": functools.partial(gs.SupportFind, delta=0.25),
    "GraphSketch": functools.partial(gs.GraphSketch, n_vertices=1024, rounds=2),
}

# A test is marked `without` the groups that it does not apply to.
EXACT = {"ZeroTest", "SparseRecovery", "SupportFind", "GraphSketch"}
NUMBERS_ONLY = {"Morris", "DDSketch", "DyadicCountMin", "KLL", "MRL", "QDigest"} | EXACT - {
    "ZeroTest"
}
SHAPED_BY_BATCHES = {"Morris", "TopK", "PrioritySample", "KLL", "MRL", "QDigest"}
UNWEIGHTED = {"HyperLogLog", "KMV", "GeometricSampling", "FlajoletMartin", "KLL", "MRL", "QDigest"}
NOT_LINEAR = UNWEIGHTED | SHAPED_BY_BATCHES
DETERMINISTIC = {"TopK", "DDSketch", "MRL", "QDigest"}


def pytest_generate_tests(metafunc):
    if "factory" in metafunc.fixturenames:
        left_out = set().union(
            *(mark.args[0] for mark in metafunc.definition.iter_markers("without"))
        )
        names = [name for name in SKETCHES if name not in left_out]
        metafunc.parametrize("factory", [SKETCHES[name] for name in names], ids=names)


PROBLEMS = {
    gs.DyadicCountMin: {"universe": 2**32},
    gs.MRL: {"max_items": 2**62},
    gs.QDigest: {"universe": 2**32},
    gs.StableSketch: {"p": 1.5},
    gs.MaxStableSketch: {"p": 2.5, "universe": 100},
    gs.PrecisionSketch: {"p": 1, "universe": 2**20},
    gs.LpSampler: {"p": 2, "universe": 2**32, "n_samples": 10},
    gs.CascadedNorm: {"p": 1, "q": 2, "shape": (100, 2**64)},
}
"""What `from_error` needs besides the error."""


def feed(sketch, batch, *weights):
    """A matrix takes the batch on its diagonal, and a graph as edges to its last vertex."""
    if isinstance(sketch, gs.GraphSketch):
        shape = batch.shape if hasattr(batch, "shape") else len(batch)
        sketch.update(batch, np.full(shape, sketch.n_vertices - 1), *weights)
    else:
        sketch.update(*[batch] * (2 if isinstance(sketch, gs.CascadedNorm) else 1), *weights)


@pytest.fixture(autouse=True)
def stable_sums_agree_to_rounding(monkeypatch):
    """The other sketches of norms multiply by integers, so on these streams they are exact."""

    def close(a, b):
        alike = isinstance(b, type(a)) and a._parameters() == b._parameters()
        return alike and np.allclose(a.table, b.table, rtol=1e-9, atol=0)

    monkeypatch.setattr(gs.StableSketch, "__eq__", close)


@pytest.fixture
def fed(factory, device):
    """Makes the sketch of some batches, on the device under test unless told otherwise."""

    def make(*batches, **options):
        sketch = factory(**{"device": device, **options})
        for batch in batches:
            feed(sketch, batch)
        return sketch

    return make
