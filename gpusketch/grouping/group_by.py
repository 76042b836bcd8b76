"""A sketch for each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface.groups import NO_GROUP
from gpusketch.core import notebook
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.protocols import DistinctCounter
from gpusketch.core.sketch import Sketch
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.grouping import tables
from gpusketch.grouping.base import GroupedSketch
from gpusketch.grouping.keys import group_column, narrowed, one_group
from gpusketch.grouping.preview import main_answers
from gpusketch.typing import Array, Batch, Key, KeysLike, ValuesLike, Weight, WeightsLike

if TYPE_CHECKING:
    import pyarrow as pa
    from typing_extensions import TypeVar

    S = TypeVar("S", bound=Sketch, default=Any)
else:  # `typing` has no default before Python 3.13
    from typing import TypeVar

    S = TypeVar("S", bound=Sketch)

_MOST_GROUPS_TO_SORT = 100_000
"""With more groups than this, a notebook does not sort them just to show a few."""


class GroupBy(GroupedSketch, Generic[S], kind="GroupBy"):
    """A sketch for each group of rows, such as the distinct users of each page.

    It answers the template's queries for all groups at once, as NumPy arrays with a row for each
    group in the order of `groups`. A group takes room only for what it has seen. As with a dict,
    ``len(by)``, ``group in by`` and ``for group in by`` are about the groups, and ``by[group]``
    gives a copy of one group's sketch.

    With `KLL` or `TopK`, a group's sketch has the same guarantee as one built from its rows alone.
    With the other templates, it equals that sketch.

    Parameters
    ----------
    template
        A `HyperLogLog`, `KMV`, `DDSketch`, `KLL` or `TopK`, or an `HLL` or `Theta` from
        `gpusketch.datasketches`. It gives the parameters and the seed. Its contents are not used.
    device
        Where the state lives: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``. The
        default is the template's device.

    Raises
    ------
    TypeError
        If the template is of another class.

    Examples
    --------
    >>> import gpusketch as gs
    >>> by = gs.GroupBy(gs.KMV())
    >>> by.update(["FR", "DE", "FR", None, "FR"], ["ann", "bo", "cy", "di", "ann"])
    >>> by.groups.tolist(), by.estimate().tolist(), by["FR"].estimate()
    (['DE', 'FR', None], [1.0, 2.0, 1.0], 2.0)
    """

    def __init__(self, template: S, *, device: Device | None = None) -> None:
        super().__init__(template, device)

    @property
    def template(self) -> S:
        """A new, empty sketch like each group's."""
        return type(self._store.template)(
            **self._store.template._parameters(), device=self._backend
        )

    def update(self, groups: KeysLike, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of rows, or one row. If this raises, the sketch is unchanged.

        Parameters
        ----------
        groups
            Each row's group, or one for all. They are any keys, or a `composite` of them. As in
            SQL, rows with a missing group form the group None, and a part may be None too.
        keys
            Each row's key or value, as the template takes them. A missing one is skipped, but its
            group is still created.
        weights
            One number for all rows, or one for each, if the template takes weights.

        Raises
        ------
        TypeError
            If the groups, keys or weights are of a type that cannot be used, or the template takes
            no weights.
        ValueError
            If their lengths differ, or the template refuses a value or a weight.
        OverflowError
            If the total weight of all groups would overflow.
        MemoryError
            If the device runs out of memory, or the groups have over 2^31 entries between them.

        Examples
        --------
        >>> import gpusketch as gs
        >>> latency = gs.GroupBy(gs.KLL())
        >>> latency.update(gs.composite(["/a", "/a", "/b"], [200, 500, 200]), [12, 95, 30])
        >>> latency.groups.tolist(), latency["/a", 500].max
        ([('/a', 200), ('/a', 500), ('/b', 200)], 95.0)
        """
        backend = self._backend
        labels, column = group_column(groups, backend), as_column(keys, backend, self._store.role)
        if labels.shape not in ((), column.shape):
            raise ValueError(
                f"the groups have shape {labels.shape} and the {self._store.role.plural} "
                f"{column.shape}; give one group, or both the same length"
            )
        with self._changing() as store:
            if labels.shape:
                store.add_grouped(labels, column, weights)
            else:
                store.add_to_one(labels, column, weights)

    @property
    def groups(self) -> Array:
        """The groups as they were given, sorted, with None last. A composite one is a tuple.

        The array has their type if NumPy has one for them all, and otherwise holds objects. The
        columns of `by_column` come first, in their own order.
        """
        with self._lock:
            keys = self._store.directory.keys()[self._order()]
        return narrowed(keys) if keys.dtype == object else keys

    def __len__(self) -> int:
        """How many groups there are."""
        return self._store.directory.size

    def __iter__(self) -> Iterator[Any]:
        groups = self.groups
        return iter(groups if groups.dtype.kind in "Mm" else groups.tolist())

    def _number(self, group: Any) -> int | None:
        """The group's number in the store, or None if there is no such group."""
        backend, column = self._backend, group_column(one_group(group), self._backend)
        if column.shape:
            raise TypeError(f"expected one group, got a {type(group).__name__} of {column.size}")
        numbers = self._store.directory.find(column.keys(backend, 0, 1).values)[0]
        return None if (number := backend.download(numbers).item()) == NO_GROUP else number

    def __contains__(self, group: object) -> bool:
        with self._lock:
            return self._number(group) is not None

    def __getitem__(self, group: Key | tuple[Any, ...] | None) -> S:
        """Copy one group's sketch.

        Parameters
        ----------
        group
            A key, None, or a tuple for a composite group.

        Returns
        -------
        Sketch
            An independent sketch, of the template's class.

        Raises
        ------
        KeyError
            If there is no such group.
        TypeError
            If `group` is not one key.
        """
        with self._lock:
            if (number := self._number(group)) is None:
                raise KeyError(group)
            return self._sketch_of(number)

    def _sketch_of(self, number: int) -> S:
        store, sketch = self._settled(), self.template
        state = store.state_of(number)
        sketch._restore(
            {name: sketch._state_backend.upload(array) for name, array in state.items()}
        )
        sketch._read_notes(store.notes_of(number))
        return sketch

    def _ask(self, query: str, *arguments: Any, **options: Any) -> Any:
        """Call the store's method `query`, and put its answers in the order of `groups`."""
        if not hasattr(self._store, query):
            raise AttributeError(f"a GroupBy of {self._store.template._kind} has no {query}")
        with self._lock:
            answers, order = getattr(self._settled(), query)(*arguments, **options), self._order()
        return [answers[i] for i in order.tolist()] if isinstance(answers, list) else answers[order]

    def estimate(self) -> Array:
        """Estimate each group's number of distinct keys.

        Returns
        -------
        array
            A float for each group.

        Raises
        ------
        AttributeError
            If the template is not a `HyperLogLog`, `KMV`, `HLL` or `Theta`.
        """
        return self._ask("estimate")

    def bounds(self, confidence: float = 0.99, **options: bool) -> Array:
        """For each group, an interval that holds its true number of distinct keys.

        Parameters
        ----------
        confidence
            The probability that each interval does. Among many groups, some will not.
        **options
            Those of the template's `bounds`: `proven`, for `KMV`.

        Returns
        -------
        array
            A row of the lower and the upper bound for each group. With `KMV` or `Theta`, they can
            be slightly wider than those of a group's own sketch.

        Raises
        ------
        AttributeError
            If the template is not a `HyperLogLog`, `KMV`, `HLL` or `Theta`.
        ValueError
            If `confidence` is not strictly between 0 and 1.
        """
        if options and isinstance(template := self._store.template, DistinctCounter):
            template.bounds(confidence, **options)  # refuses an option that it does not have
        return self._ask("bounds", confidence, **options)

    def quantile(self, q: Weight | Batch) -> Array:
        """Estimate each group's least value whose rank is at least `q`.

        Parameters
        ----------
        q
            One fraction from 0 to 1, or a batch of them.

        Returns
        -------
        array
            A value for each group, or for a batch a row of values. A group with no values gives
            NaN or NaT, or among integers a masked entry.

        Raises
        ------
        AttributeError
            If the template is not a `DDSketch` or a `KLL`.
        TypeError
            If `q` is not numeric.
        ValueError
            If `q` is out of range, or a group has had more deleted than added.

        Examples
        --------
        >>> import gpusketch as gs
        >>> latency = gs.GroupBy(gs.DDSketch())
        >>> latency.update(["/a", "/a", "/b"], [12, 95, 30])
        >>> latency.quantile([0.5, 1]).tolist()
        [[12.0, 95.0], [30.0, 30.0]]
        """
        return self._ask("quantile", q)

    def rank(self, values: ValuesLike) -> Array:
        """Estimate the fraction of each group that is at most each value.

        Parameters
        ----------
        values
            One value, or a batch in any container.

        Returns
        -------
        array
            A fraction for each group, or for a batch a row of fractions. A missing value, or a
            group with no values, gives NaN.

        Raises
        ------
        AttributeError
            If the template is not a `DDSketch` or a `KLL`.
        TypeError
            If a value is not of the sort that the template holds.
        ValueError
            If a group has had more deleted than added.
        """
        return self._ask("rank", values)

    def rank_error(self, confidence: float = 0.99, *, all_quantiles: bool = False) -> Array:
        """How far each group's `rank`, or the true rank of its `quantile`, can be off.

        Parameters
        ----------
        confidence
            The probability that each group's bound holds.
        all_quantiles
            Whether it must hold for all of a group's queries at once, and not just for any one.

        Returns
        -------
        array
            The error for each group, as a fraction of its count.

        Raises
        ------
        AttributeError
            If the template is not a `DDSketch` or a `KLL`.
        ValueError
            If `confidence` is out of range, or a group has had more deleted than added.
        """
        return self._ask("rank_error", confidence, all_quantiles)

    @property
    def count(self) -> Array:
        """For `DDSketch` and `KLL`: each group's number of values, or their total weight."""
        return self._ask("count")

    @property
    def min(self) -> Array:
        """For `DDSketch` and `KLL`: each group's least value, which is ``quantile(0)``."""
        return self._ask("min")

    @property
    def max(self) -> Array:
        """For `DDSketch` and `KLL`: each group's greatest value, which is ``quantile(1)``."""
        return self._ask("max")

    def top(self) -> list[list[HeavyHitter]]:
        """List each group's heaviest keys.

        Returns
        -------
        list of list of HeavyHitter
            For each group, up to k keys by falling estimate.

        Raises
        ------
        AttributeError
            If the template is not a `TopK`.
        """
        return self._ask("top")

    @property
    def total(self) -> Array:
        """For `TopK`: the sum of each group's weights."""
        return self._ask("total")

    def error_bound(self, confidence: float = 0.99) -> Array:
        """The most that each group's estimates in `top` can be too low by.

        Parameters
        ----------
        confidence
            It has no effect, since the bound never fails.

        Returns
        -------
        array
            The error for each group, in the units of the weights.

        Raises
        ------
        AttributeError
            If the template is not a `TopK`.
        ValueError
            If `confidence` is not strictly between 0 and 1.
        """
        return self._ask("error_bound", confidence)

    def to_arrow(
        self,
        *,
        quantiles: float | Batch = (0.5, 0.9, 0.99),
        confidence: float = 0.99,
        names: str | Sequence[str] | None = None,
    ) -> pa.Table:
        """The groups and their answers, as a table that pandas, Polars and DuckDB read.

        Parameters
        ----------
        quantiles
            The quantiles to give, for `DDSketch` and `KLL`.
        confidence
            The probability that each group's bounds hold, for the distinct counters.
        names
            The name of the column of groups, or one for each part of composite groups. The default
            is ``"group"``, or ``"group_0"``, ``"group_1"`` and so on.

        Returns
        -------
        pyarrow.Table
            A row for each group. Groups of mixed types are text. The columns after them are
            ``estimate``, ``lower`` and ``upper`` for a distinct counter; ``count``, ``min``, one
            such as ``p99`` for each quantile, and ``max`` for a quantile sketch; or ``total`` and
            ``top``, a list of the fields of `HeavyHitter`, for `TopK`.

        Raises
        ------
        ValueError
            If there is not one distinct name for each part, a quantile or the confidence is out of
            range, or a group has had more deleted than added.

        Examples
        --------
        >>> import gpusketch as gs
        >>> by = gs.GroupBy(gs.KMV())
        >>> by.update("FR", ["ann", "cy"])
        >>> by.to_arrow(names="country").to_pylist()
        [{'country': 'FR', 'estimate': 2.0, 'lower': 2.0, 'upper': 2.0}]
        """
        import pyarrow as pa

        with self._lock:
            answers, order = self._settled().table(confidence, quantiles), self._order()
            given = [names] if isinstance(names, str) else names
            groups = tables.group_columns(self.groups, self._names if given is None else given)
        taken = [tables.arrow_array(each).take(order.astype(np.int64)) for each in answers.values()]
        labels = tables.renamed_apart(groups, answers)
        return pa.table([*groups.values(), *taken], [*labels, *answers])

    def _overall_answers(self, confidence: float) -> Answers:
        return {"groups": len(self)}

    def _answers_to_show(self) -> Answers:
        with self._lock:
            is_sorted = len(self) <= _MOST_GROUPS_TO_SORT
            numbers = (
                self._order()[: notebook.MOST_ITEMS]
                if is_sorted
                else np.arange(notebook.MOST_ITEMS)
            )
            groups = self._store.directory.keys()[numbers].tolist()
            lines = [
                {"group": group, **main_answers(self._sketch_of(number), notebook.CONFIDENCE)}
                for group, number in zip(groups, numbers.tolist(), strict=True)
            ]
        name = "first_groups_with_bounds" if is_sorted else "some_groups_with_bounds"
        return self._overall_answers(notebook.CONFIDENCE) | ({name: lines} if lines else {})
