"""The contract between sketches and devices.

Unless a method says otherwise, its arrays are C-contiguous, live on the backend, and hold at least
one element. The NumPy backend defines each kernel's result.
"""

from gpusketch.backends.interface.backend import Backend
from gpusketch.backends.interface.values import (
    INT64_MAX,
    LARGEST_EXPONENT,
    MAX_STABLE_UNIT,
    PRECISION_UNIT,
    PRIME,
    SIGNS_PER_HASH,
    Array,
    DType,
    Estimator,
    Generator,
    HostArray,
    Increments,
    Keys,
    Law,
    Number,
    RandomMatrix,
    Reduction,
    RowHashes,
    SparseRows,
    Variates,
    Weights,
    Word,
    bucket_bits,
    reduction_ranks,
)

__all__ = [
    "INT64_MAX",
    "LARGEST_EXPONENT",
    "MAX_STABLE_UNIT",
    "PRECISION_UNIT",
    "PRIME",
    "SIGNS_PER_HASH",
    "Array",
    "Backend",
    "DType",
    "Estimator",
    "Generator",
    "HostArray",
    "Increments",
    "Keys",
    "Law",
    "Number",
    "RandomMatrix",
    "Reduction",
    "RowHashes",
    "SparseRows",
    "Variates",
    "Weights",
    "Word",
    "bucket_bits",
    "reduction_ranks",
]
