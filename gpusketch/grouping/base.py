"""How a `GroupBy` keeps, copies, merges and saves its store."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device, resolve
from gpusketch.backends.interface import Array, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core.seeded import Layout, Seeded
from gpusketch.core.sketch import Sketch
from gpusketch.counting.coupon_hll import HLL
from gpusketch.counting.hyperloglog import HyperLogLog
from gpusketch.counting.kmv import KMV
from gpusketch.counting.theta import Theta
from gpusketch.frequency.top_k import TopK
from gpusketch.grouping import notes
from gpusketch.grouping.distinct import HashStore, RegisterStore
from gpusketch.grouping.murmur import CouponStore, ThetaStore
from gpusketch.grouping.quantiles import BucketStore, CompactorStore
from gpusketch.grouping.store import Store
from gpusketch.grouping.top import CounterStore
from gpusketch.quantiles.ddsketch import DDSketch
from gpusketch.quantiles.kll import KLL

if TYPE_CHECKING:
    from typing_extensions import Self

_STORES: dict[str, tuple[Any, type[Store]]] = {
    "HyperLogLog": (HyperLogLog, RegisterStore),
    "KMV": (KMV, HashStore),
    "DDSketch": (DDSketch, BucketStore),
    "KLL": (KLL, CompactorStore),
    "TopK": (TopK, CounterStore),
    "HLL": (HLL, CouponStore),
    "Theta": (Theta, ThetaStore),
}


def _description(template: Seeded) -> dict[str, Any]:
    return {"kind": template._kind, **template._parameters()}


def _empty_store(description: dict[str, Any], device: Device) -> Store:
    """A store for the template with this `_description`."""
    parameters = dict(description)
    if (kind := parameters.pop("kind", None)) not in _STORES:
        *others, last = _STORES
        raise TypeError(
            f"GroupBy takes a {', '.join(others)} or {last} as its template, not {kind}"
        )
    sketch, store = _STORES[kind]
    return store(sketch(**parameters, device=device), resolve(device))


def _check_column_names(ours: list[str] | None, theirs: list[str] | None) -> None:
    """Raise if the groups' columns differ in number or order, and warn if only in name.

    A merge matches the parts of composite groups by position, and not by name.
    """
    if ours is None or theirs is None:
        return
    first, second = ([name.casefold() for name in each] for each in (ours, theirs))
    if first == second:
        return
    both = f"one is grouped by {', '.join(ours)}, and the other by {', '.join(theirs)}"
    are_reordered = any(a != b and a in second for a, b in zip(first, second, strict=False))
    if len(first) != len(second) or are_reordered:
        raise ValueError(f"{both}. Give both the same columns, in the same order")
    warnings.warn(f"{both}, which are taken to be the same", stacklevel=3)


def _may_differ_in_lg_k(ours: Sketch, theirs: Sketch) -> bool:
    """Whether the templates are both `HLL` or both `Theta`, and have different parameters."""
    return isinstance(ours, HLL | Theta) and type(theirs) is type(ours) and theirs != ours


class GroupedSketch(Sketch):
    """The base of `GroupBy`. Its store stays on the device. Only the saved form is on the host."""

    _state_backend = HOST
    _note_layout = notes.LAYOUT

    def __init__(self, template: Any, device: Device | None) -> None:
        if isinstance(template, Seeded):
            device = template._backend if device is None else device
            template = _description(template)
        if not isinstance(template, dict):  # loading and copying pass a description
            found = (
                f"the class {template.__name__}" if isinstance(template, type) else repr(template)
            )
            raise TypeError(
                f"the template must be a sketch, such as gs.HyperLogLog(12), got {found}"
            )
        self._store = _empty_store(template, "auto" if device is None else device)
        super().__init__(seed=self._store.template.seed, device=self._store.backend)
        self._leading = np.empty(0, np.int64)
        """The numbers of groups that come before the sorted ones: `by_column`'s columns."""
        self._names: list[str] | None = None
        """The names of the columns that the groups came from, if they were read from a table."""
        self._cached_order = np.empty(0, np.int64)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[Store]:
        """A store to change, which is kept if nothing is raised."""
        with self._lock:
            try:
                yield (store := self._store.working_copy())
            except MemoryError as error:
                raise MemoryError(
                    f"out of memory on device {self.device!r} ({error}). The GroupBy is unchanged, "
                    f"with {self._store.directory.size:,} groups. Free some memory, use a smaller "
                    "template, or share the groups out among several"
                ) from None
            self._store = store

    def _settled(self) -> Store:
        """The store, with its pending rows collected."""
        with self._lock:
            if not self._store.is_settled:
                with self._changing() as store:
                    store.settle()
            return self._store

    def _order(self) -> HostArray:
        """The groups' numbers, in the order of `groups`. The caller holds the lock."""
        directory = self._store.directory
        if self._cached_order.size != directory.size:
            order = directory.order()
            if self._leading.size:
                order = np.append(self._leading, order[~np.isin(order, self._leading)])
            self._cached_order = order
        return self._cached_order

    @property
    def nbytes(self) -> int:
        """The size of the state, without the groups' labels and the index that finds them."""
        return self._settled().nbytes

    def to(self, device: Device) -> Self:
        result = type(self)(self._store.template, device=device)
        with self._lock:
            if result._backend is self._backend:
                result._store, result._leading = self._store.clone(), self._leading
            else:
                result._restore(self._state())
                result._read_notes(self._notes())
            result._names = self._names
        return result

    def merge(self, other: Self) -> None:
        """Add another `GroupBy`'s rows to this one, in place. It gains the groups that it lacks.

        Parameters
        ----------
        other
            A `GroupBy` whose template has the same class, parameters and seed. Templates of `HLL`
            or `Theta` may differ in `lg_k`. It may be on any device, and is not changed.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If the templates differ, or both were read from tables that are grouped by a different
            number or order of columns.
        OverflowError
            If the total weight would overflow. The sketch is then unchanged.
        """
        if isinstance(other, GroupedSketch):
            _check_column_names(self._names, other._names)
            if _may_differ_in_lg_k(self._store.template, other._store.template):
                self._merge_with_new_template(other)
                return
        super().merge(other)

    def _merge_with_new_template(self, other: Self) -> None:
        """Rebuild both in one store, whose template is the merge of their templates."""
        template = self._store.template + other._store.template
        local = other.to(self._backend)
        with self._lock:
            store = type(self._store)(template, self._backend)
            for each in (self, local):
                store.absorb(each._settled())
            first = self if self._store.directory.size else local
            leading = first._store.directory.host_words()[first._leading]
            if leading.size:  # the new store has numbered the groups afresh
                numbers = store.directory.find(self._backend.upload(leading))[0]
                leading = self._backend.download(numbers)
            self._store, self._leading = store, leading.astype(np.int64)
            self._cached_order, self._names = np.empty(0, np.int64), self._names or other._names

    def _merge(self, other: Self) -> None:
        theirs, is_empty = other._settled(), not self._store.directory.size
        if is_empty:
            self._store, self._leading = theirs.clone(), other._leading
        else:
            if self._store.has_new_rows:  # so that the order of the two does not matter
                self._settled()
            with self._changing() as store:
                store.absorb(theirs)
        self._names = self._names or other._names

    def _parameters(self) -> dict[str, Any]:
        return {"template": _description(self._store.template)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._store.template!r})"

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        arrays = _empty_store(parameters["template"], HOST).saved(np.empty(0, np.int64))
        own: Layout = {name: ((None,), array.dtype) for name, array in arrays.items()}
        return {**own, "leading": ((1,), np.dtype(np.uint32))}

    def _state(self) -> dict[str, Array]:
        with self._lock:
            leading = np.array([self._leading.size], np.uint32)
            return {**self._settled().saved(self._order()), "leading": leading}

    def _snapshot(self) -> dict[str, HostArray]:
        return self._state()

    def _restore(self, state: dict[str, Array]) -> None:
        store = type(self._store)(self._store.template, self._backend)
        store.load(state)
        self._store, self._leading = store, np.arange(state["leading"].item())
        self._cached_order = np.empty(0, np.int64)

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        if state["leading"].item() > state["groups"].size:
            return "its sizes do not add up"
        return self._store.find_invalid_state(state)

    def _notes(self) -> dict[str, HostArray]:
        return notes.written(self._settled(), self._order(), self._names)

    def _read_notes(self, found: dict[str, HostArray]) -> None:
        self._names = notes.read(found, self._store)
