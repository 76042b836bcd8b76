"""Cascaded norms of a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from gpusketch.backends.devices import Device
from gpusketch.core import answers, checks
from gpusketch.core.pipeline.updates import PairUpdates
from gpusketch.core.rounding import NormRounding
from gpusketch.core.seeded import Layout
from gpusketch.core.updater import Updater
from gpusketch.norms.base import FLOAT64, NormSketch
from gpusketch.norms.cascade import Cascade, Plan, checked_problem
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_EPS, _DELTA = 0.2, 0.1

Axis = Sequence[int] | Literal["exact"]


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
        The seed of the random choices, and where the work is done. See `Sketch`.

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

    _protocols = ()  # its `update` takes two keys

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
            plan = Plan.smallest(*checked_problem(p, q, shape), _EPS, _DELTA)
        else:
            plan = Plan.checked(p, q, shape, outer, inner)
        super().__init__(seed=seed, device=device)
        self._p, self._model, self._plan = plan.p, plan, plan
        # A matrix that is kept whole has only the rounding of each entry's own weights.
        rounding = NormRounding(min(plan.p, plan.q, 1) if plan.outer or plan.inner else 1)
        what = f"a table of shape {plan.table_shape}"
        self._allocate(plan.table_shape, FLOAT64, what, Updater(gain=plan.gain), rounding)
        self._estimator = Cascade(self._backend, self._seed, plan)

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
        """Make a sketch that is just large enough for a given error.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability of missing that, between 0 and 1.
        p, q
            The exponents over the rows and within a row.
        shape
            The numbers of rows and columns of the matrix.
        seed, device
            The seed of the random choices, and where the work is done. See `Sketch`.

        Returns
        -------
        CascadedNorm
            An empty sketch whose `norm` and `moment` are both within a factor 1 ± eps, with
            probability at least 1 − `delta`.

        Raises
        ------
        ValueError
            If a parameter is out of range, or the sketch would be too large for any device.
        MemoryError
            If it would not fit on this device.

        Warns
        -----
        UserWarning
            If no sketch is smaller than the matrix. The whole matrix is then kept.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        plan = Plan.smallest(*checked_problem(p, q, shape), eps, delta)
        options = {**plan.axes, "seed": seed, "device": device}
        return cls._build_and_warn_if_large(eps, delta, math.prod(plan.shape), *plan[:3], **options)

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

    def update(self, rows: KeysLike, cols: KeysLike, weights: WeightsLike = None) -> None:
        """Add weights to entries of the matrix. If this raises, the sketch is unchanged.

        Parameters
        ----------
        rows, cols
            Each entry's row and column: two keys, or two batches of the same shape. An entry whose
            row or column is missing is skipped.
        weights
            One number for all entries, or one for each. The default is 1. Weights may be
            fractional, and negative ones delete.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If an entry is outside `shape`, the batches differ in shape, or a weight is missing or
            not finite.
        OverflowError
            If a counter would overflow.
        """
        self._apply(PairUpdates(rows, cols, weights, FLOAT64, self._backend, self.shape))

    def _overall_answers(self, confidence: float) -> answers.Answers:
        return answers.moment(self, confidence)

    def _parameters(self) -> dict[str, Any]:
        problem = {"p": self._p, "q": self.q, "shape": list(self.shape)}
        return {**problem, **self._plan.axes, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        plan = Plan.checked(*(parameters[name] for name in Plan._fields))
        return {"table": (plan.table_shape, FLOAT64)}
