"""A user's annotated program, which test_typing.py gives to mypy.

Each ``type: ignore`` marks a call that mypy must refuse, since it reports one that is not needed.
"""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import assert_type

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta
from gpusketch.typing import Array

frequencies: list[gs.FrequencyEstimator] = [
    gs.CountMin(8, 1),
    gs.CountSketch(8, 1),
    gs.DyadicCountMin(8, 8, 1),
]
distinct: list[gs.DistinctCounter] = [
    gs.HyperLogLog(),
    gs.KMV(),
    gs.GeometricSampling(64),
    gs.FlajoletMartin(8, 1),
    gs.L0Sketch(),
    HLL(),
    Theta(),
]
quantiles: list[gs.QuantileEstimator] = [
    gs.KLL(),
    gs.DDSketch(),
    gs.MRL(0.1, 1000),
    gs.QDigest(0.1, 8),
]
moments: list[gs.MomentEstimator] = [
    gs.AMS(8, 1),
    gs.CountSketch(8, 1),
    gs.L2Tracker(8, 1),
    gs.StableSketch(1, 9),
    gs.MaxStableSketch(3, 8, 8, 1),
    gs.PrecisionSketch(1, 8, 8, 1, 1),
]
not_distinct: gs.DistinctCounter = gs.KLL()  # type: ignore[assignment]
not_a_sketch: gs.Sketch = gs.SparseProjection(8, 4)  # type: ignore[assignment]

counts = gs.CountSketch(8, 1)
counts.update(gs.composite(["a", "b"], np.arange(2)), weights=2)
counts.update(object())  # type: ignore[arg-type]
assert_type(counts.query("a"), float)
assert_type(counts.query(gs.composite("a", 1)), float)
assert_type(counts.query(["a"]), Array)
assert_type(counts.query(gs.composite(["a"], 1)), Array)
assert_type(counts + counts, gs.CountSketch)
assert_type(gs.GroupBy(gs.KMV())["FR"], gs.KMV)

out: NDArray[np.float16] = np.empty(4, np.float16)
assert_type(gs.SparseProjection(8, 4).transform([0] * 8, out=out), NDArray[np.float16])


def distance(a: gs.MomentEstimator, b: gs.MomentEstimator) -> float:
    total = a.copy()
    total.update(["x"], -1)
    total.merge(b)
    total.save("total.gsk")
    return total.norm()


when: np.datetime64 = gs.KLL(dtype="datetime64[s]").quantile(np.float32(0.5))
assert_type(counts.query(np.bool_(True)), float)
