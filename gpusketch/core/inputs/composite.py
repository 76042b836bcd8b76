"""Keys of several parts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from gpusketch.backends.interface import Backend, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.keys import present_in_both
from gpusketch.core.inputs.layouts import Rows, Typed
from gpusketch.typing import CompositeKey, Key, KeysLike


class Composite:
    """The result of `composite`. It holds the columns unread, until a sketch is given it."""

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self._parts = parts

    def __repr__(self) -> str:
        return f"composite({', '.join(type(part).__name__ for part in self._parts)})"


@overload
def composite(*columns: Key | None) -> CompositeKey: ...  # type: ignore[overload-overlap]
@overload
def composite(*columns: KeysLike) -> Composite: ...
def composite(*columns: KeysLike) -> Composite | CompositeKey:
    """Make one key of each row of several columns, for any sketch that takes any key.

    Nothing is copied: the sketch combines the columns' keys on its device, a chunk at a time. The
    order of the columns matters, ("ab", "c") is not ("a", "bc"), and a row with a missing part is
    missing. `TopK` gives such keys back as tuples.

    Parameters
    ----------
    columns : key or batch of keys
        Keys of any types, in any containers of the same shape. A single key stands for that key in
        every row, so ``composite("FR", 7)`` is one key, for a query. For a list of tuples, pass
        ``*zip(*rows)``.

    Returns
    -------
    Composite
        A batch of keys, to pass to a sketch's `update` or `query`.

    Raises
    ------
    TypeError
        If no column is given. The columns themselves are checked by the sketch that reads them,
        which raises ValueError if their shapes differ.

    Examples
    --------
    >>> import gpusketch as gs
    >>> users, days = ["ann", "bo", "ann", "ann"], [1, 1, 2, 1]
    >>> visits = gs.CountMin(1024, 5)
    >>> visits.update(gs.composite(users, days))
    >>> visits.query(gs.composite("ann", 1)), visits.query(gs.composite("ann", [2, 3])).tolist()
    (2, [1, 0])
    """
    if not columns:
        raise TypeError("composite takes at least one column")
    return Composite(columns)


class CompositeColumn(Column):
    """A column of composite keys.

    Each key starts as the number of parts, and the key of each part in turn is mixed into it.
    """

    def __init__(self, parts: list[Column]) -> None:
        shapes = [part.shape for part in parts if part.shape]
        if len(set(shapes)) > 1:
            raise ValueError(
                f"the columns of a composite key have the shapes {', '.join(map(str, shapes))}; "
                "give them all the same length"
            )
        super().__init__(shapes[0] if shapes else ())
        self._parts = parts
        self.home = next((part.home for part in parts if not part.home.on_host), HOST)
        self.max_rows = min(part.max_rows for part in parts if part.shape == self.shape)

    def read(self, start: int, stop: int) -> Rows:
        """Give the rows a type that is refused. Only callers that want numbers come here."""
        return Typed("other", stop - start, "a composite key")

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        count = stop - start
        words, present = backend.sequence(len(self._parts), 0, count), None
        for part in self._parts:
            keys = (
                part.keys(backend, start, stop) if part.shape else _repeated(part, count, backend)
            )
            backend.extend_keys(words, keys.values)
            present = present_in_both(present, keys.present, backend)
        return Keys(words, present)

    def item(self, index: int) -> tuple[Any, ...]:
        return tuple(part.item(index if part.shape else 0) for part in self._parts)

    def items(self, positions: Sequence[int]) -> list[tuple[Any, ...]]:
        columns = (
            part.items(positions if part.shape else [0] * len(positions)) for part in self._parts
        )
        return list(zip(*columns, strict=True))


def _repeated(single: Column, count: int, backend: Backend) -> Keys:
    """The key of a single item, `count` times over."""
    word, present = single.keys(HOST, 0, 1)
    is_missing = present is not None and not present[0]
    return Keys(
        backend.sequence(word.item(), 0, count),
        backend.upload(np.zeros(count, bool)) if is_missing else None,
    )
