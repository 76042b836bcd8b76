"""Streaming sketches on the GPU, with the same results on a CPU.

The names exported here and by `gpusketch.sklearn` are the public API. All else is private.
"""

from gpusketch.core.seeded import from_bytes, load
from gpusketch.counting.hyperloglog import HyperLogLog
from gpusketch.frequency.count_min import CountMin
from gpusketch.frequency.count_sketch import CountSketch
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.hashing.kwise import KWiseHash
from gpusketch.hashing.nisan import NisanPRG
from gpusketch.norms.ams import AMS
from gpusketch.norms.cascaded import CascadedNorm
from gpusketch.norms.lemma import PrecisionSampling
from gpusketch.norms.max_stable import MaxStableSketch
from gpusketch.norms.precision import PrecisionSketch
from gpusketch.norms.sampler import LpSampler
from gpusketch.norms.stable import StableSketch
from gpusketch.norms.tracker import L2Tracker
from gpusketch.projection.dense import GaussianProjection, RademacherProjection
from gpusketch.projection.dimension import jl_dimension
from gpusketch.projection.sparse import SparseProjection

__version__ = "0.1.0"

__all__ = [
    "AMS",
    "CascadedNorm",
    "CountMin",
    "CountSketch",
    "GaussianProjection",
    "HeavyHitter",
    "HyperLogLog",
    "KWiseHash",
    "L2Tracker",
    "LpSampler",
    "MaxStableSketch",
    "NisanPRG",
    "PrecisionSampling",
    "PrecisionSketch",
    "RademacherProjection",
    "SparseProjection",
    "StableSketch",
    "from_bytes",
    "jl_dimension",
    "load",
]
