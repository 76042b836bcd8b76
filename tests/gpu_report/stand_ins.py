"""What the report calls of CuPy, cuDF, cuML and RMM, computed on the host.

The signatures are those of cuDF and cuML 26.10. `ApproxDistinctCount` is from a later pylibcudf.
"""

import types

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import scipy.sparse
from sklearn import random_projection

from tests.device_arrow import cudf_stand_in


def _module(name, **members):
    module = types.ModuleType(name)
    vars(module).update({"__version__": "stand-in", **members})
    return module


def cupy_modules():
    """NumPy and SciPy, whose calls are the same."""
    runtime = types.SimpleNamespace(deviceSynchronize=lambda: None)
    members = {name: getattr(np, name) for name in np.__all__ if not name.startswith("_")}
    cupy = _module("cupy", **members, cuda=types.SimpleNamespace(runtime=runtime))
    return {"cupy": cupy, "cupyx.scipy.sparse": scipy.sparse}


def cudf_modules(gpu):
    cudf = cudf_stand_in(gpu)

    class Series(cudf.Series):
        countings = 0
        _distinct = None

        @classmethod
        def from_arrow(cls, array):
            return cls(array)

        @classmethod
        def from_pylibcudf(cls, col, metadata=None):
            return cls(col._array)

        def _pandas(self):
            return self._column._array.to_pandas()

        def nunique(self, dropna=True):
            if self._distinct is None:  # cuDF remembers it too
                Series.countings += 1
                self._distinct = pc.count_distinct(self._column._array).as_py()
            return self._distinct

        def value_counts(self, normalize=False, sort=True, ascending=False, bins=None, dropna=True):
            return self._pandas().value_counts(normalize, sort, ascending, bins, dropna)

        def groupby(self, by=None, axis=0, level=None, as_index=True, sort=False):
            return self._pandas().groupby(by._pandas(), sort=sort)

        def quantile(self, q=0.5, interpolation="linear", exact=True, quant_index=True):
            return pd.Series(self._pandas().quantile(q, interpolation).to_numpy())

    class Table:
        def __init__(self, columns, num_rows=None):
            self.arrays = [column._array for column in columns]

    class ApproxDistinctCount:
        def __init__(self, input, precision=12):
            (self._array,) = input.arrays

        def estimate(self, stream=None):
            return pc.count_distinct(self._array).as_py()

    cudf.Series = Series
    reduce = types.SimpleNamespace(ApproxDistinctCount=ApproxDistinctCount)
    return {"cudf": cudf, "pylibcudf": _module("pylibcudf", Table=Table, reduce=reduce)}


def cuml_modules():
    def gaussian(n_components="auto", *, eps=0.1, random_state=None, output_type=None):
        return random_projection.GaussianRandomProjection(n_components, random_state=random_state)

    def sparse(
        n_components="auto",
        *,
        density="auto",
        eps=0.1,
        dense_output=False,
        random_state=None,
        output_type=None,
    ):
        return random_projection.SparseRandomProjection(
            n_components, density=density, dense_output=dense_output, random_state=random_state
        )

    def reinitialize(pool_allocator=False, managed_memory=False, initial_pool_size=None):
        rmm.pool = initial_pool_size if pool_allocator else None

    kinds = types.SimpleNamespace(GaussianRandomProjection=gaussian, SparseRandomProjection=sparse)
    rmm = _module("rmm", reinitialize=reinitialize, pool=None)
    return {"cuml": _module("cuml", random_projection=kinds), "rmm": rmm}
