"""Streaming sketches on the GPU, with the same results on a CPU.

The names exported here are the public API. Every submodule is private.
"""

from gpusketch.core.seeded import from_bytes, load
from gpusketch.counting.hyperloglog import HyperLogLog
from gpusketch.frequency.count_min import CountMin
from gpusketch.frequency.count_sketch import CountSketch
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.hashing.kwise import KWiseHash

__version__ = "0.1.0"

__all__ = [
    "CountMin",
    "CountSketch",
    "HeavyHitter",
    "HyperLogLog",
    "KWiseHash",
    "from_bytes",
    "load",
]
