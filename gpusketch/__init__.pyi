# The public names. Each is imported when it is first used.
from .core.inputs.composite import composite as composite
from .core.seeded import from_bytes as from_bytes
from .core.seeded import load as load
from .counting.flajolet_martin import FlajoletMartin as FlajoletMartin
from .counting.geometric import GeometricSampling as GeometricSampling
from .counting.hyperloglog import HyperLogLog as HyperLogLog
from .counting.kmv import KMV as KMV
from .counting.l0 import L0Sketch as L0Sketch
from .counting.morris import Morris as Morris
from .files import read_batches as read_batches
from .frequency.count_min import CountMin as CountMin
from .frequency.count_sketch import CountSketch as CountSketch
from .frequency.dyadic import DyadicCountMin as DyadicCountMin
from .frequency.heavy_hitters import HeavyHitter as HeavyHitter
from .frequency.priority_sample import PrioritySample as PrioritySample
from .frequency.top_k import TopK as TopK
from .grouping.columns import by_column as by_column
from .grouping.group_by import GroupBy as GroupBy
from .hashing.kwise import KWiseHash as KWiseHash
from .hashing.nisan import NisanPRG as NisanPRG
from .norms.ams import AMS as AMS
from .norms.cascaded import CascadedNorm as CascadedNorm
from .norms.lemma import PrecisionSampling as PrecisionSampling
from .norms.max_stable import MaxStableSketch as MaxStableSketch
from .norms.precision import PrecisionSketch as PrecisionSketch
from .norms.sampler import LpSampler as LpSampler
from .norms.stable import StableSketch as StableSketch
from .norms.tracker import L2Tracker as L2Tracker
from .projection.dense import GaussianProjection as GaussianProjection
from .projection.dense import RademacherProjection as RademacherProjection
from .projection.dimension import jl_dimension as jl_dimension
from .projection.sparse import SparseProjection as SparseProjection
from .quantiles.ddsketch import DDSketch as DDSketch
from .quantiles.kll import KLL as KLL
from .quantiles.mrl import MRL as MRL
from .quantiles.qdigest import QDigest as QDigest
from .recovery.errors import RecoveryError as RecoveryError
from .recovery.graph import GraphSketch as GraphSketch
from .recovery.sparse_recovery import SparseRecovery as SparseRecovery
from .recovery.support_find import SupportFind as SupportFind
from .recovery.zero import ZeroTest as ZeroTest

__version__: str
__all__: list[str]
