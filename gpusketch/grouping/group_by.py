"""A sketch for each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray
from gpusketch.backends.interface.groups import NO_GROUP
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.grouping import tables
from gpusketch.grouping.base import GroupedSketch
from gpusketch.grouping.keys import group_column, narrowed, one_group


class GroupBy(GroupedSketch, kind="GroupBy"):
    """A sketch for each group of rows, such as the distinct users of each page.

    It answers the template's queries for all groups at once, with a row for each in the order of
    `groups`. The answers are NumPy arrays. A group takes room only for what it has seen.

    With `HyperLogLog`, `KMV` or `DDSketch`, a group's sketch equals the one built from its rows
    alone. With `KLL` or `TopK` it has the same guarantee.

    Parameters
    ----------
    template
        A sketch of one of those kinds, or DataSketches' `HLL` or `Theta`, which answer like the
        first two. It gives the parameters and the seed. Its contents are not used.
    device
        By default, the template's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> by = gs.GroupBy(gs.KMV())
    >>> by.update(["FR", "DE", "FR", None, "FR"], ["ann", "bo", "cy", "di", "ann"])
    >>> by.groups.tolist(), by.estimate().tolist(), by["FR"].estimate()
    (['DE', 'FR', None], [1.0, 2.0, 1.0], 2.0)
    """

    def __init__(self, template: Any, *, device: Device | None = None) -> None:
        super().__init__(template, device)

    @property
    def template(self) -> Any:
        """A new, empty sketch like each group's."""
        return type(self._store.template)(
            **self._store.template._parameters(), device=self._backend
        )

    def update(self, groups: Any, keys: Any, weights: Any = None) -> None:
        """Add a batch of rows, or one. If this raises, the sketch is unchanged.

        Parameters
        ----------
        groups
            Each row's group, or one for all. They are any keys, or a `composite` of them. As in
            SQL, rows with no group form one, None, and a composite may have None as a part.
        keys
            Each row's key or value, as the template takes them. One that is missing is skipped,
            but its group exists.
        weights
            One for each row, or one for all, if the template takes them.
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
    def groups(self) -> HostArray:
        """The groups as they were given, sorted, with None last. A composite one is a tuple.

        The array has their type if NumPy has one for them all, and otherwise holds objects.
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
        backend, column = self._backend, group_column(one_group(group), self._backend)
        if column.shape:
            raise TypeError(f"expected one group, got a {type(group).__name__} of {column.size}")
        numbers: Array = self._store.directory.find(column.keys(backend, 0, 1).values)[0]
        return None if (number := backend.download(numbers).item()) == NO_GROUP else number

    def __contains__(self, group: Any) -> bool:
        with self._lock:
            return self._number(group) is not None

    def __getitem__(self, group: Any) -> Any:
        """A copy of one group's sketch, like the template. Raises KeyError if there is none."""
        with self._lock:
            if (number := self._number(group)) is None:
                raise KeyError(group)
            return self._sketch_of(number)

    def _sketch_of(self, number: int) -> Any:
        store, sketch = self._settled(), self.template
        state = store.state_of(number)
        sketch._restore(
            {name: sketch._state_backend.upload(array) for name, array in state.items()}
        )
        sketch._read_notes(store.notes_of(number))
        return sketch

    def _ask(self, query: str, *arguments: Any, **options: Any) -> Any:
        if not hasattr(self._store, query):
            raise AttributeError(f"a GroupBy of {self._store.template._kind} has no {query}")
        with self._lock:
            answers, order = getattr(self._settled(), query)(*arguments, **options), self._order()
        return [answers[i] for i in order.tolist()] if isinstance(answers, list) else answers[order]

    def estimate(self) -> HostArray:
        """For `HyperLogLog` and `KMV`: estimate each group's number of distinct keys."""
        return self._ask("estimate")

    def bounds(self, confidence: float = 0.99, **options: Any) -> HostArray:
        """For `HyperLogLog` and `KMV`: a row of the lower and the upper bound for each group.

        Each holds with probability `confidence`, so among many groups some will not. `options`
        are the template's. Those of `KMV` can be slightly wider than a group's own sketch gives.
        """
        return self._ask("bounds", confidence, **options)

    def quantile(self, q: Any) -> HostArray:
        """For `DDSketch` and `KLL`: each group's quantile at `q`, or a row of them for several.

        A group with no values gives NaN or NaT. Among integers it is masked, in a masked array.
        """
        return self._ask("quantile", q)

    def rank(self, values: Any) -> HostArray:
        """For `DDSketch` and `KLL`: the share of each group that is at most a value.

        Several `values` give a row for each group. A group with no values gives NaN.
        """
        return self._ask("rank", values)

    def rank_error(self, confidence: float = 0.99, *, all_quantiles: bool = False) -> HostArray:
        """For `DDSketch` and `KLL`: the template's `rank_error`, for each group."""
        return self._ask("rank_error", confidence, all_quantiles)

    @property
    def count(self) -> HostArray:
        """For `DDSketch` and `KLL`: each group's number of values, or their total weight."""
        return self._ask("count")

    @property
    def min(self) -> HostArray:
        """For `DDSketch` and `KLL`: ``quantile(0)``."""
        return self._ask("min")

    @property
    def max(self) -> HostArray:
        """For `DDSketch` and `KLL`: ``quantile(1)``."""
        return self._ask("max")

    def top(self) -> list[list[HeavyHitter]]:
        """For `TopK`: a list of up to k keys for each group, by falling estimate."""
        return self._ask("top")

    @property
    def total(self) -> HostArray:
        """For `TopK`: the sum of each group's weights."""
        return self._ask("total")

    def error_bound(self, confidence: float = 0.99) -> HostArray:
        """For `TopK`: the most that each group's estimates are too low by. It never fails."""
        return self._ask("error_bound", confidence)

    def to_arrow(
        self,
        *,
        quantiles: Any = (0.5, 0.9, 0.99),
        confidence: float = 0.99,
        names: str | Sequence[str] | None = None,
    ) -> Any:
        """The groups and their answers, as a table that pandas, Polars and DuckDB read.

        Parameters
        ----------
        quantiles
            Those to give, for `DDSketch` and `KLL`.
        confidence
            That of the bounds, for `HyperLogLog` and `KMV`.
        names
            Of the column of groups, or of one for each part of composite groups. By default it is
            "group", or they are "group_0", "group_1" and so on.

        Returns
        -------
        A PyArrow table with a row for each group. Groups of mixed types are text. After them come
        `estimate`, `lower` and `upper`; or `count`, `min`, a column such as `p99` for each
        quantile, and `max`; or `total` and `top`, a list of `HeavyHitter`'s fields.
        """
        import pyarrow as pa

        with self._lock:
            answers, order = self._settled().table(confidence, quantiles), self._order()
            given = [names] if isinstance(names, str) else names
            groups = tables.group_columns(self.groups, self._names if given is None else given)
        taken = [tables.arrow_array(each).take(order.astype(np.int64)) for each in answers.values()]
        labels = [name + "_" * (name in answers) for name in groups]
        return pa.table([*groups.values(), *taken], [*labels, *answers])

    def _overall_answers(self, confidence: float) -> Answers:
        return {"groups": len(self)}
