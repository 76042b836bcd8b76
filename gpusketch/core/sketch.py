"""The base of everything that summarises a stream: clearing and merging."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from gpusketch.core import answers, guards, notebook
from gpusketch.core.seeded import Seeded

if TYPE_CHECKING:
    from typing_extensions import Self


class Sketch(Seeded, ABC):
    """The base of every sketch: a small summary of a stream, which merges, copies and saves.

    Use it in annotations and with `isinstance`. To say which question a sketch must answer, use
    `FrequencyEstimator`, `DistinctCounter`, `QuantileEstimator` or `MomentEstimator`. Deriving
    classes of your own from it is not supported.

    ``a + b`` is a new sketch of both streams, ``a += b`` is `merge`, and the built-in `sum` merges
    a list. Two sketches are equal if their class, parameters and state are, on whatever devices.

    A guarantee's probability is over the choice of seed, for one query of a stream that does not
    depend on the seed. All but the exact sketches have a `from_error`, which gives the same sizes
    in every release, unless they are found not to keep its promise.

    Parameters
    ----------
    seed
        From 0 to 2**64 - 1. It fixes the hash functions. Sketches merge only if they share it.
    device
        Where the work is done, and tables are kept: ``"cuda"`` or ``"cuda:N"`` for a GPU, ``"cpu"``
        for Numba, or ``"numpy"``. ``"auto"`` takes the first of these that works.

    Examples
    --------
    >>> import gpusketch as gs
    >>> def nbytes_of(sketches: list[gs.Sketch]) -> int:
    ...     return sum(sketch.nbytes for sketch in sketches)
    >>> nbytes_of([gs.HyperLogLog(10), gs.CountMin(width=64, depth=2)])
    2048
    """

    _protocols: ClassVar[tuple[type, ...]] = ()
    """Those of `core.protocols` that it follows."""

    @abstractmethod
    def _merge(self, other: Self) -> None:
        """Add a compatible sketch on the same backend, or raise and change nothing."""

    @contextlib.contextmanager
    def _lock_compatible(self, other: Self) -> Iterator[Self]:
        """Check that `other` has the same parameters, lock both, and yield it on this backend."""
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
        """Add another sketch's stream to this sketch, in place.

        Parameters
        ----------
        other
            A sketch of the same class, made with the same parameters and seed. It may be on any
            device, and is not changed.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs. The message names it.
        OverflowError
            If a count would overflow. The sketch is then unchanged.

        Examples
        --------
        >>> import gpusketch as gs
        >>> monday, tuesday = gs.HyperLogLog(), gs.HyperLogLog()
        >>> monday.update(["ann", "bo"])
        >>> tuesday.update(["bo", "cy"])
        >>> monday.merge(tuesday)
        >>> round(monday.estimate())
        3
        """
        with self._lock_compatible(other) as local:
            self._merge(local)

    def clear(self) -> None:
        """Forget the stream. The parameters and the seed stay."""
        empty = type(self)(**self._parameters(), device=self._backend)
        with self._lock:
            self._restore(empty._state())

    def _overall_answers(self, confidence: float) -> dict[str, Any]:
        """What the sketch says about its stream as a whole, under the names of ``query --json``.

        The default asks the questions of its protocols. A sketch that follows none overrides it.
        """
        return answers.overall(self, confidence)

    def _answers_to_show(self) -> dict[str, Any]:
        confidence = notebook.CONFIDENCE
        return self._overall_answers(confidence) | answers.errors(self, confidence)

    @classmethod
    def _build_for_error(cls, eps: float, delta: float, *sizes: Any, **options: Any) -> Self:
        """Build the result of `from_error`. If its size is refused, blame `eps` and `delta`."""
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


class Subtractable(Sketch):
    """A sketch whose guarantee holds under deletions, so that a merge can be undone."""

    @abstractmethod
    def _subtract(self, other: Self) -> None:
        """Undo `_merge`."""

    def subtract(self, other: Self) -> None:
        """Delete another sketch's stream from this sketch, in place.

        ``a -= b`` does the same, and ``a - b`` gives a new sketch.

        Parameters
        ----------
        other
            A sketch of the same class, made with the same parameters and seed. It may be on any
            device, and is not changed.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs. The message names it.
        OverflowError
            If a count would overflow. The sketch is then unchanged.
        """
        with self._lock_compatible(other) as local:
            self._subtract(local)

    def __isub__(self, other: Self) -> Self:
        self.subtract(other)
        return self

    def __sub__(self, other: Self) -> Self:
        """A new sketch of the difference of the streams, on this sketch's device."""
        return self.copy().__isub__(other) if isinstance(other, Seeded) else NotImplemented
