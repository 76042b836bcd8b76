"""The sizes and the estimator of `CascadedNorm`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import PRECISION_UNIT, Array, Backend, Keys, Law, Variates, runs
from gpusketch.core import checks, randomness
from gpusketch.core.counters import part
from gpusketch.core.pipeline.updates import Update
from gpusketch.norms import scaled_sizes
from gpusketch.norms.base import each_weight
from gpusketch.norms.copies import LARGEST_P, SMALLEST_P, Copies, fewest_copies, ratio_limits
from gpusketch.norms.scaled_sizes import Problem
from gpusketch.norms.scaling import Scaling, Sizes, largest_multiplier

_SHARE = 0.6
"""Of the error, for each of two sketched axes. Their errors are independent, so add as squares."""


def checked_problem(p: Any, q: Any, shape: Any) -> tuple[float, float, tuple[int, int]]:
    p, q = (checks.real(name, x, 1e-300, math.inf) for name, x in (("p", p), ("q", q)))
    n_rows, n_columns = (checks.universe(n, "shape") for n in _numbers("shape", shape, 2))
    return p, q, (n_rows, n_columns)


def _numbers(name: str, value: Any, count: int) -> Sequence[Any]:
    if not isinstance(value, list | tuple) or len(value) != count:
        raise TypeError(f"{name} must be a tuple of {count} integers, got {value!r}")
    return value


class Plan(NamedTuple):
    """How each axis is sketched, or None where it is kept whole."""

    p: float
    q: float
    shape: tuple[int, int]
    outer: Sizes | None
    inner: Copies | None

    @classmethod
    def checked(cls, p: Any, q: Any, shape: Any, outer: Any, inner: Any) -> Plan:
        p, q, shape = checked_problem(p, q, shape)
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
    def smallest(cls, p: float, q: float, shape: tuple[int, int], eps: float, delta: float) -> Plan:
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

    @property
    def gain(self) -> float:
        """The most that a weight is multiplied by."""
        gain = self.inner.gain if self.inner else 1.0
        return min(gain * largest_multiplier(self.p), 1e308) if self.outer else gain

    def failure(self, eps: float) -> float:
        failures = [0.0]
        eps *= _SHARE if self.outer and self.inner else 1
        if self.outer:
            failures.append(Problem(self.p, self.shape[0], self.q).failure(self.outer, eps))
        if self.inner:
            limits = ratio_limits(eps, self.p / self.q)
            failures.append(self.inner.outside(*limits, self.outer.depth if self.outer else 1))
        return max(failures)


class Cascade:
    """A `NormEstimator` whose buckets, for a matrix's rows, each hold a sketch of an ℓq norm."""

    def __init__(self, backend: Backend, seed: int, plan: Plan) -> None:
        self._backend, self._plan = backend, plan
        self._scaling = None
        if plan.outer:
            self._scaling = Scaling(backend, seed, plan.p, plan.shape[0], plan.outer, 2)
        law: Law = plan.inner.law if plan.inner else "identity"
        words = randomness.words(seed, "cascaded", math.prod(plan.table_shape[:2]))
        self._variates = [Variates(law, plan.q, "counter", word) for word in words]

    def add(self, table: Array, update: Update) -> None:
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

    def norm(self, table: Array) -> float:
        norms, unit = self._bucket_norms(table)
        if self._scaling:
            return self._scaling.norm(norms.reshape(table.shape[:3])) / unit
        return self._backend.download(self._norms(norms, norms.size, self._plan.p)).item() / unit

    def _bucket_norms(self, table: Array) -> tuple[Array, float]:
        """Each bucket's ℓq norm, times the number that comes with them."""
        if inner := self._plan.inner:
            return inner.medians(self._backend, table), inner.typical
        return self._norms(table, table.shape[-1], self._plan.q), 1.0

    def magnitude(self, table: Array) -> float:
        if not self._scaling:
            return self.norm(table)
        norms, unit = self._bucket_norms(table)
        return self._backend.peak(norms) / unit / PRECISION_UNIT

    def _norms(self, values: Array, length: int, exponent: float) -> Array:
        out = self._backend.empty((values.size // length,), np.float64)
        self._backend.row_norms(values.reshape(-1, length), exponent, out)
        return out
