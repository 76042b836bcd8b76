"""The base of the sketches that count distinct keys."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from gpusketch.backends.devices import Device
from gpusketch.core import checks
from gpusketch.core.pipeline import backlog
from gpusketch.core.protocols import DistinctCounter
from gpusketch.core.sketch import Sketch


class DistinctSketch(Sketch):
    """Its state depends only on the set of keys, and is a `backlog.Settled` attribute."""

    _protocols = (DistinctCounter,)
    _SINGLE_KEYS = backlog.KEYS
    """Those that it is sure to take."""

    def __init__(self, *, seed: int, device: Device) -> None:
        super().__init__(seed=seed, device=device)
        self._backlog = backlog.Backlog(self._SINGLE_KEYS)

    def update(self, keys: Any, weights: None = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Keys are numbers, strings, UUIDs, times or a `composite` of them, in a list, array, column
        or generator, on the host or on a GPU. Missing keys are skipped.
        """
        if not self._backlog.take(self, keys, weights):
            checks.unweighted(weights, self._kind)
            self._add(keys)

    @abstractmethod
    def _add(self, keys: Any) -> None:
        """Take in a batch, or raise and change nothing."""

    def _backlog_room(self) -> int:
        return backlog.LENGTH

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add(items)
