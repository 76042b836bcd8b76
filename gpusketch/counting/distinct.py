"""The base of the sketches that count distinct keys."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from gpusketch.backends.devices import Device
from gpusketch.core import checks
from gpusketch.core.pipeline import backlog
from gpusketch.core.protocols import DistinctCounter
from gpusketch.core.sketch import Sketch
from gpusketch.typing import KeysLike


class DistinctSketch(Sketch):
    """A sketch whose state depends only on the set of keys.

    A subclass keeps that state in a `backlog.FlushedAttribute`, since `update` buffers single
    keys.
    """

    _protocols = (DistinctCounter,)
    _BUFFERED_KEYS = backlog.KEYS
    """The single keys that `_add` never refuses, which `update` can therefore buffer."""

    def __init__(self, *, seed: int, device: Device) -> None:
        super().__init__(seed=seed, device=device)
        self._backlog = backlog.Backlog(self._BUFFERED_KEYS)

    def update(self, keys: KeysLike, weights: None = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Numbers, strings, UUIDs, times or a `composite` of them: one, or a list, array, column
            or generator, on the host or on a GPU. Missing keys are skipped.
        weights
            Must be None: a key counts once, and cannot be deleted.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used, or weights are given.

        Examples
        --------
        >>> import gpusketch as gs
        >>> visitors = gs.HyperLogLog()
        >>> visitors.update(["ann", "bo", None, "ann"])
        >>> visitors.update("cy")
        >>> round(visitors.estimate())
        3
        """
        if not self._backlog.take(self, keys, weights):
            checks.unweighted(weights, self._kind)
            self._add(keys)

    @abstractmethod
    def _add(self, keys: Any) -> None:
        """Add a batch, or raise and change nothing."""

    def _backlog_room(self) -> int:
        return backlog.LENGTH

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add(items)
