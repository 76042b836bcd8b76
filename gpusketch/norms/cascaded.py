"""Cascaded norms of a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRECISION_UNIT, Array, Keys, Law, Variates, runs
from gpusketch.core import checks, randomness
from gpusketch.core.counters import part
from gpusketch.core.pipeline.updates import PairUpdates, Update
from gpusketch.core.rounding import NormRounding
from gpusketch.core.seeded import Layout
from gpusketch.norms import scaled_sizes
from gpusketch.norms.base import FLOAT64, Model, NormSketch, each_weight
from gpusketch.norms.copies import LARGEST_P, SMALLEST_P, Copies, fewest_copies, ratio_limits
from gpusketch.norms.scaled_sizes import Problem
from gpusketch.norms.scaling import Scaling, Sizes

if TYPE_CHECKING:
    from typing_extensions import Self


_EPS, _DELTA = 0.2, 0.1
_SHARE = 0.6
"""Of the error, for each of two sketched axes. Their errors are independent, so add as squares."""

Axis = Sequence[int] | Literal["exact"]


def _problem(p: Any, q: Any, shape: Any) -> tuple[float, float, tuple[int, int]]:
    p, q = (checks.real(name, x, 1e-300, math.inf) for name, x in (("p", p), ("q", q)))
    n_rows, n_columns = (checks.universe(n, "shape") for n in _numbers("shape", shape, 2))
    return p, q, (n_rows, n_columns)


def _numbers(name: str, value: Any, count: int) -> Sequence[Any]:
    if not isinstance(value, list | tuple) or len(value) != count:
        raise TypeError(f"{name} must be a tuple of {count} integers, got {value!r}")
    return value


class _Plan(NamedTuple):
    """How each axis is sketched, or None where it is kept whole."""

    p: float
    q: float
    shape: tuple[int, int]
    outer: Sizes | None
    inner: Copies | None

    @classmethod
    def checked(cls, p: Any, q: Any, shape: Any, outer: Any, inner: Any) -> _Plan:
        p, q, shape = _problem(p, q, shape)
        plan, advice = cls(p, q, shape, None, None), "Outside that range, its axis must be 'exact'"
        if outer != "exact":
            checks.real("p", p, SMALLEST_P, LARGEST_P, advice)
            plan = plan._replace(outer=Sizes.checked(*_numbers("outer", outer, 3)))
        if inner != "exact":
            checks.real("q", q, SMALLEST_P, LARGEST_P, advice)
            count, slots = _numbers("inner", inner, 2)
            count = checks.integer("the inner copies", count, 1)
            slots = checks.integer("the inner slots", slots, 1, 1 if q <= 2 else None)
            plan = plan._replace(inner=Copies(q, shape[1], count, slots))
        return plan

    @classmethod
    def smallest(
        cls, p: float, q: float, shape: tuple[int, int], eps: float, delta: float
    ) -> _Plan:
        if p < 1:  # the norm is then harder than the moment
            eps = max(math.expm1(p * math.log1p(eps)), 5e-324)
        exact = cls(p, q, shape, None, None)
        plans, can = [exact], [SMALLEST_P <= x <= LARGEST_P for x in (p, q)]
        problem = Problem(p, shape[0], q)
        if can[0]:
            plans.append(exact._replace(outer=scaled_sizes.for_moment(problem, eps, delta)))
        if can[1]:
            plans.append(exact._replace(inner=fewest_copies(q, shape[1], eps, delta, 1, p / q)))
        if all(can):
            outer = scaled_sizes.for_moment(problem, _SHARE * eps, delta)
            inner = fewest_copies(q, shape[1], _SHARE * eps, delta, outer.depth, p / q)
            plans.append(cls(p, q, shape, outer, inner))
        return min(plans, key=lambda plan: math.prod(plan.table_shape))

    @property
    def axes(self) -> dict[str, Any]:
        return {
            "outer": list(self.outer) if self.outer else "exact",
            "inner": [self.inner.number, self.inner.slots] if self.inner else "exact",
        }

    @property
    def table_shape(self) -> tuple[int, ...]:
        cells = self.outer.shape(self.shape[0]) if self.outer else (1, 1, self.shape[0])
        return *cells, *(
            (self.inner.number, self.inner.slots) if self.inner else (1, self.shape[1])
        )

    def failure(self, eps: float) -> float:
        failures = [0.0]
        eps *= _SHARE if self.outer and self.inner else 1
        if self.outer:
            failures.append(Problem(self.p, self.shape[0], self.q).failure(self.outer, eps))
        if self.inner:
            limits = ratio_limits(eps, self.p / self.q)
            failures.append(self.inner.outside(*limits, self.outer.depth if self.outer else 1))
        return max(failures)


class CascadedNorm(NormSketch, kind="CascadedNorm"):
    """Estimates (Σᵢ ‖Xᵢ‖_q^p)^(1/p), the ℓp norm of the ℓq norms of a matrix's rows, for p, q > 0.

    The rows go through precision sampling, as keys do in a `PrecisionSketch`. But each bucket holds
    a sketch of the ℓq norm in place of a counter: a `StableSketch` up to q = 2, and a
    `MaxStableSketch` beyond it. The size is the product of the two, so an axis that is shorter than
    its sketch is kept whole.

    Counters are float64, and weights may be fractional.

    Parameters
    ----------
    p, q
        The exponents over the rows and within a row. An axis can be sketched if its exponent is
        from 0.05 to 64.
    shape
        The numbers of rows and columns. With 2**64, an axis takes any keys, strings included.
    outer
        (width, depth, n_samples) as for `PrecisionSketch`, or "exact" for a bucket for each row.
    inner
        (copies, slots), with 1 slot up to q = 2, or "exact" for a counter for each column.
        Give both or neither. The defaults are those of ``from_error(0.2, 0.1)``.
    seed, device
        As for every sketch.

    References
    ----------
    Andoni, Krauthgamer and Onak, "Streaming Algorithms via Precision Sampling", 2011, section 4.2.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.CascadedNorm(p=1, q=2, shape=(10**6, 8))
    >>> s.update([0, 0, 99], [1, 2, 1], [3, 4, -2])
    >>> round(s.norm(), 6), s.inner
    (7.0, 'exact')
    """

    _one_kernel = False

    def __init__(
        self,
        p: float,
        q: float,
        shape: Sequence[int],
        *,
        outer: Axis | None = None,
        inner: Axis | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        if outer is None and inner is None:
            plan = _Plan.smallest(*_problem(p, q, shape), _EPS, _DELTA)
        else:
            plan = _Plan.checked(p, q, shape, outer, inner)
        super().__init__(seed=seed, device=device)
        self._plan, self._p, self._scaling = plan, plan.p, None
        # A matrix that is kept whole has only the rounding of each entry's own weights.
        rounding = NormRounding(min(plan.p, plan.q, 1) if plan.outer or plan.inner else 1)
        self._allocate(plan.table_shape, FLOAT64, f"a table of shape {plan.table_shape}", rounding)
        self._gain = plan.inner.gain if plan.inner else 1.0
        if plan.outer:
            self._scaling = Scaling(self._backend, self._seed, plan.p, plan.shape[0], plan.outer, 2)
            self._gain = min(self._gain * self._scaling.gain, 1e308)
        law: Law = plan.inner.law if plan.inner else "identity"
        words = randomness.words(self._seed, "cascaded", math.prod(plan.table_shape[:2]))
        self._variates = [Variates(law, plan.q, "counter", word) for word in words]

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        p: float,
        q: float,
        shape: Sequence[int],
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A sketch whose `norm` and `moment` are both within a factor 1 ± eps, but for `delta`.

        If no sketch is smaller than the matrix, it warns, and keeps the matrix.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        plan = _Plan.smallest(*_problem(p, q, shape), eps, delta)
        options = {**plan.axes, "seed": seed, "device": device}
        return cls._meeting(eps, delta, math.prod(plan.shape), *plan[:3], **options)

    @property
    def q(self) -> float:
        """The exponent within a row."""
        return self._plan.q

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the matrix."""
        return self._plan.shape

    @property
    def outer(self) -> Axis:
        """(width, depth, n_samples), or ``"exact"``."""
        return tuple(self._plan.outer) if self._plan.outer else "exact"

    @property
    def inner(self) -> Axis:
        """(copies, slots), or ``"exact"``."""
        return self._plan.inner[2:] if self._plan.inner else "exact"

    def update(self, rows: Any, cols: Any, weights: Any = None) -> None:
        """Add each weight, 1 by default, to its entry. If this raises, the sketch is unchanged.

        `rows` and `cols` are keys of the same shape, in any container. An update whose row or
        column is missing is skipped. `weights` is one number, or one for each.
        """
        self._update(PairUpdates(rows, cols, weights, FLOAT64, self._backend, self.shape))

    def _add(self, table: Array, update: Update) -> None:
        backend, columns, (_, depth, width, *inner) = self._backend, update.keys.values, table.shape
        tables = table.reshape(-1, width, *inner)
        if self._scaling is None:
            weights = each_weight(backend, update)
            backend.add_variates(part(tables, 0), self._variates[0], columns, weights, update.rows)
            return
        weights = self._scaling.scaled(Keys(update.rows, update.keys.present), update.weights)
        for level, (hashes, rows) in enumerate(self._scaling.levels(Keys(update.rows))):
            for some in runs(columns.size, 4 * backend.chunk // depth):  # bounds the buckets
                buckets = backend.empty((depth, columns[some].size), np.uint64)
                backend.buckets(hashes, width, rows.values[some], buckets)
                for row, index in enumerate(range(level * depth, (level + 1) * depth)):
                    batch = columns[some], weights[some], part(buckets, row)
                    backend.add_variates(part(tables, index), self._variates[index], *batch)

    def _norm(self, table: Array) -> float:
        norms, unit = self._bucket_norms(table)
        if self._scaling:
            return self._scaling.norm(norms.reshape(table.shape[:3])) / unit
        return self._backend.download(self._norms(norms, norms.size, self._p)).item() / unit

    def _bucket_norms(self, table: Array) -> tuple[Array, float]:
        """Each bucket's ℓq norm, times the number that comes with them."""
        if inner := self._plan.inner:
            return inner.medians(self._backend, table), inner.typical
        return self._norms(table, table.shape[-1], self.q), 1.0

    def _magnitude(self) -> float:
        if not self._scaling:
            return self.norm()
        norms, unit = self._bucket_norms(self._counters.table)
        return self._backend.peak(norms) / unit / PRECISION_UNIT

    def _norms(self, values: Array, length: int, exponent: float) -> Array:
        out = self._backend.empty((values.size // length,), np.float64)
        self._backend.row_norms(values.reshape(-1, length), exponent, out)
        return out

    @property
    def _model(self) -> Model:
        return self._plan

    def _parameters(self) -> dict[str, Any]:
        problem = {"p": self._p, "q": self.q, "shape": list(self.shape)}
        return {**problem, **self._plan.axes, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        plan = _Plan.checked(*(parameters[name] for name in _Plan._fields))
        return {"table": (plan.table_shape, FLOAT64)}
