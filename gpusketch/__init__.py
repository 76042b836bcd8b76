"""Streaming sketches on the GPU, with the same results on a CPU.

The names exported here and by `gpusketch.sklearn` are the public API. All else is private.
"""

from gpusketch.core.seeded import from_bytes, load
from gpusketch.counting.hyperloglog import HyperLogLog
from gpusketch.frequency.count_min import CountMin
from gpusketch.frequency.count_sketch import CountSketch
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.hashing.kwise import KWiseHash
from gpusketch.projection.dense import GaussianProjection, RademacherProjection
from gpusketch.projection.dimension import jl_dimension
from gpusketch.projection.sparse import SparseProjection

__version__ = "0.1.0"

__all__ = [
    "CountMin",
    "CountSketch",
    "GaussianProjection",
    "HeavyHitter",
    "HyperLogLog",
    "KWiseHash",
    "RademacherProjection",
    "SparseProjection",
    "from_bytes",
    "jl_dimension",
    "load",
]
