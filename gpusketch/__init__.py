"""Streaming sketches on the GPU, with the same results on a CPU.

The names exported here, and by `gpusketch.sklearn`, `gpusketch.dask` and `gpusketch.plot`, are the
public API. All else is private.
"""

from gpusketch.core.seeded import from_bytes, load
from gpusketch.counting.flajolet_martin import FlajoletMartin
from gpusketch.counting.geometric import GeometricSampling
from gpusketch.counting.hyperloglog import HyperLogLog
from gpusketch.counting.kmv import KMV
from gpusketch.counting.morris import Morris
from gpusketch.files import read_batches
from gpusketch.frequency.count_min import CountMin
from gpusketch.frequency.count_sketch import CountSketch
from gpusketch.frequency.dyadic import DyadicCountMin
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.frequency.top_k import TopK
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
from gpusketch.quantiles.kll import KLL
from gpusketch.quantiles.mrl import MRL
from gpusketch.quantiles.qdigest import QDigest
from gpusketch.recovery.errors import RecoveryError
from gpusketch.recovery.graph import GraphSketch
from gpusketch.recovery.sparse_recovery import SparseRecovery
from gpusketch.recovery.support_find import SupportFind
from gpusketch.recovery.zero import ZeroTest

__version__ = "0.1.0"

__all__ = [
    "AMS",
    "KLL",
    "KMV",
    "MRL",
    "CascadedNorm",
    "CountMin",
    "CountSketch",
    "DyadicCountMin",
    "FlajoletMartin",
    "GaussianProjection",
    "GeometricSampling",
    "GraphSketch",
    "HeavyHitter",
    "HyperLogLog",
    "KWiseHash",
    "L2Tracker",
    "LpSampler",
    "MaxStableSketch",
    "Morris",
    "NisanPRG",
    "PrecisionSampling",
    "PrecisionSketch",
    "QDigest",
    "RademacherProjection",
    "RecoveryError",
    "SparseProjection",
    "SparseRecovery",
    "StableSketch",
    "SupportFind",
    "TopK",
    "ZeroTest",
    "from_bytes",
    "jl_dimension",
    "load",
    "read_batches",
]
