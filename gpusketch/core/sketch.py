"""The base of everything that summarises a stream: clearing and merging."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Backend
from gpusketch.core import guards
from gpusketch.core.seeded import Seeded

if TYPE_CHECKING:
    from typing_extensions import Self


class Sketch(Seeded, ABC):
    @abstractmethod
    def _merge(self, other: Self) -> None:
        """Take in a like sketch on the same backend, or raise and change nothing."""

    @contextlib.contextmanager
    def _alongside(self, other: Self) -> Iterator[Self]:
        """Check that `other` is like this sketch, lock both, and give it on this backend."""
        if not isinstance(other, Seeded):
            raise TypeError(f"expected another {self._kind}, got {type(other).__name__}")
        ours = {"kind": self._kind, **self._parameters()}
        theirs = {"kind": other._kind, **other._parameters()}
        for name in ours | theirs:  # an optional parameter is left out while it is None
            if ours.get(name) != theirs.get(name):
                raise ValueError(
                    f"sketches that differ in {name} cannot be combined: "
                    f"{ours.get(name)!r} and {theirs.get(name)!r}"
                )
        if other._backend is not self._backend:
            other = other.to(self._backend)
        with guards.both(self._lock, other._lock):
            yield other

    def merge(self, other: Self) -> None:
        """Add `other`'s stream to this sketch, in place. `other` may be on any device.

        Raises ValueError, naming the parameter, unless both were made with the same ones.
        """
        with self._alongside(other) as local:
            self._merge(local)

    def clear(self) -> None:
        """Forget the stream. The parameters and the seed stay."""
        empty = type(self)(**self._parameters(), device=self._backend)
        with self._lock:
            self._restore(empty._state())

    @classmethod
    def _sized(cls, eps: float, delta: float, *sizes: Any, **options: Any) -> Self:
        """Build the result of `from_error`, or say what asked for a size that is refused."""
        try:
            return cls(*sizes, **options)
        except (ValueError, MemoryError) as error:
            raise type(error)(
                f"for eps={eps} and delta={delta}: {error}. A larger eps or delta needs less"
            ) from None

    def __iadd__(self, other: Self) -> Self:
        self.merge(other)
        return self

    def __add__(self, other: Self) -> Self:
        """A new sketch of both streams, on this sketch's device."""
        return self.copy().__iadd__(other) if isinstance(other, Seeded) else NotImplemented

    def __radd__(self, other: int) -> Self:
        """Lets the built-in `sum` merge a list of sketches."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented


class HostSketch(Sketch):
    """One whose device boils each batch down to a few items, which join a summary on the host."""

    @property
    def _home(self) -> Backend:
        return HOST


class Subtractable(Sketch):
    """One whose guarantee holds under deletions."""

    @abstractmethod
    def _subtract(self, other: Self) -> None:
        """Undo `_merge`."""

    def subtract(self, other: Self) -> None:
        """Delete `other`'s stream from this sketch, in place. The rules of `merge` apply."""
        with self._alongside(other) as local:
            self._subtract(local)

    def __isub__(self, other: Self) -> Self:
        self.subtract(other)
        return self

    def __sub__(self, other: Self) -> Self:
        """A new sketch of the difference of the streams, on this sketch's device."""
        return self.copy().__isub__(other) if isinstance(other, Seeded) else NotImplemented
