"""The KLL sketch."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface.groups import GroupedRows
from gpusketch.core import checks, sizing
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.pipeline.values import aligned_values
from gpusketch.core.pipeline.weights import RowWeights, WeightBound
from gpusketch.core.seeded import Layout
from gpusketch.quantiles import weighted
from gpusketch.quantiles.compactor_sketch import CompactorSketch
from gpusketch.quantiles.compactors import MAX_K, Compactors
from gpusketch.quantiles.kll_sampling import BatchSampler
from gpusketch.quantiles.kll_stack import KLLStack
from gpusketch.typing import ValuesLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_VARIANCE_FACTOR = 1.25
"""A rank's variance is at most this times (count / k)^2. It is measured: the proof gives 6.4."""
_INT64 = np.dtype(np.int64)
_WEIGHTED_RUN = 2**20
"""Values with weights are compacted this many at a time, on every device, for the same state."""


class KLL(CompactorSketch[KLLStack], kind="KLL"):
    """Estimates ranks and quantiles of a stream of any length, from about 3·k of its values.

    It is a stack of compactors with random coins, whose capacities shrink by 2/3 from k at the top.
    The lowest would hold a pair, and together act as a sampler that picks one value from each block
    of the stream. So of a long batch, the device reads every value once for the extremes, but sorts
    only k² to 2·k² of them.

    The same batches give the same sketch on every device. Their order and lengths matter.

    Parameters
    ----------
    k
        The capacity of the top level, from 8 to 2^26. `rank_error` is from about 1 / k to 3 / k.
    dtype
        The type of the values and answers: ``np.float64``, ``np.int64`` to keep integers
        beyond 2^53 exact, or a time such as ``"datetime64[ns]"`` or ``"timedelta64[ms]"``.
    seed
        From 0 to ``2**64 - 1``. It fixes the coins. Sketches merge only if they share it.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.3.3. The sketch is Karnin, Lang and Liberty's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.KLL()
    >>> s.update(range(1, 102))
    >>> s.quantile([0.25, 0.75]).tolist(), s.rank(101), s.count
    ([26.0, 76.0], 1.0, 101)
    """

    def __init__(
        self, k: int = 200, *, dtype: DTypeLike = np.float64, seed: int = 0, device: Device = "auto"
    ) -> None:
        self._k = checks.size("k", k, 8, MAX_K, 24)
        super().__init__(dtype, seed=seed, device=device)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        all_quantiles: bool = False,
        dtype: DTypeLike = np.float64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose ranks are within `eps`, with probability at least 1 − `delta`.

        Parameters
        ----------
        eps
            The error in a rank, as a fraction of the count.
        delta
            The probability that the error is larger.
        all_quantiles
            Whether the bound must hold for all queries at once, and not just for any one. That
            takes about 1.6 times the size.
        dtype
            The type of the values and answers: ``np.float64``, ``np.int64`` to keep integers
            beyond 2^53 exact, or a time such as ``"datetime64[ns]"`` or ``"timedelta64[ms]"``.
        seed
            From 0 to ``2**64 - 1``. It fixes the coins. Sketches merge only if they share it.
        device
            Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

        Returns
        -------
        KLL
            An empty sketch. Its size rests on a measured constant; `rank_error` is proven.

        Raises
        ------
        TypeError
            If an argument is of the wrong type.
        ValueError
            If an argument is out of range, or the sketch would be too large.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.KLL.from_error(eps=0.01).k
        364
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        sigmas = math.sqrt(2 * _VARIANCE_FACTOR * (math.log(2) - math.log(delta)))
        k = max(math.ceil(Fraction(sigmas) / Fraction(eps)), 8)
        if checks.flag("all_quantiles", all_quantiles) and k <= MAX_K:
            k = sizing.least(
                lambda k: rank_errors(math.sqrt(_VARIANCE_FACTOR) / k, delta, True) <= eps, k
            )
        return cls._build_for_error(eps, delta, k, dtype=dtype, seed=seed, device=device)

    @property
    def k(self) -> int:
        """The capacity of the top level."""
        return self._k

    def update(self, values: ValuesLike, weights: WeightsLike = None) -> None:
        """Add a batch of values, or one value. If this raises, the sketch is unchanged.

        Parameters
        ----------
        values
            Numbers, or times if that is the sketch's `dtype`: one, or a list, array, column or
            generator, on the host or on a GPU. Missing values and NaN are skipped.
        weights
            How often each value occurs: one whole number for all, or one for each. The default is
            1. A batch with weights is sorted in full, which is far slower.

        Raises
        ------
        TypeError
            If the values or the weights are of a type that cannot be used.
        ValueError
            If `dtype` cannot hold a value, there is not one weight for each value, or a weight is
            missing, negative or fractional.
        OverflowError
            If the count would pass ``2**63 - 1``.

        Examples
        --------
        >>> import gpusketch as gs
        >>> latency = gs.KLL()
        >>> latency.update([12, 30, None])
        >>> latency.update(95, weights=3)
        >>> latency.count, latency.quantile(0.5)
        (5, 95.0)
        """
        if not self._backlog.take(self, values, weights):
            self._add_batch(values, weights)

    def _rank_error_in_items(self, summary: KLLStack, delta: float, all_quantiles: bool) -> float:
        count = max(summary.count, 1)
        return count * float(rank_errors(math.sqrt(summary.variance) / count, delta, all_quantiles))

    def _empty(self) -> KLLStack:
        return KLLStack(self._k, self._dtype, self._seed)

    def _summary_with(self, column: Column) -> KLLStack:
        stack = self._summary.copy()
        count = BatchSampler(stack, self._backend, self._dtype).add(column)
        return stack if count else self._summary

    def _add_weighted(self, values: Any, weights: Any) -> None:
        backend, dtype = self._backend, self._dtype
        column = as_column(values, backend, VALUE)
        source = RowWeights(
            column, "values", weights, _INT64, backend, signed=False, has_dtype=False
        )
        step = min(column.converted_rows(backend), source.max_rows(), _WEIGHTED_RUN)
        with self._lock:
            summary, rows, size = self._summary.copy(), [], column.size
            bound = WeightBound(summary.count, _INT64)
            for run in column.runs(step):
                chunk = aligned_values(column, run, dtype, backend)
                found = source.read(run, chunk)
                bound = bound.plus(found, chunk.values.size, backend)
                groups = backend.zeros(chunk.values.shape, np.uint32)
                items = backend.encode_items(weighted.order_coding(dtype), chunk, groups)
                rows.append(GroupedRows(groups, items, found and found.values))
                if run.stop % _WEIGHTED_RUN == 0 or run.stop == size:
                    summary.add_weighted(backend, rows)
                    rows = []
            self._keep(summary)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, "dtype": self._dtype.name, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        own: Layout = {
            "coins": ((3,), np.dtype(np.uint64)),
            "variance": ((1,), np.dtype(np.float64)),
        }
        return {**Compactors.layout(parameters["dtype"]), **own}


def rank_errors(deviations: Any, delta: float, all_quantiles: bool) -> Any:
    """Hoeffding's bound on the error of a rank, with probability at least 1 − `delta`.

    `deviations` are one or many standard deviations. They and the result are fractions of the
    count.

    Estimated ranks never fall as the value rises. So if they are within some error at m evenly
    spaced ranks, which is 2·m one-sided events, all others are within 1 / m more.
    """
    if not all_quantiles:
        return deviations * math.sqrt(2 * math.log(2 / delta))
    errors = (
        deviations * math.sqrt(2 * (math.log(2 / spacing) - math.log(delta))) + spacing
        for spacing in (2.0**-bits for bits in range(64))
    )
    return functools.reduce(np.minimum, errors) * (deviations > 0)
