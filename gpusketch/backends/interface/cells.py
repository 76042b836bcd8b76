"""Kernels on whole tables."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import Array, Number


class CellContract(ABC):
    @abstractmethod
    def add(self, target: Array, source: Array, sign: int) -> None:
        """``target += sign * source``. An int64 target takes an int64 source and wraps."""

    @abstractmethod
    def maximum(self, target: Array, source: Array) -> None:
        """Raise each uint8 of `target` to its counterpart in `source`."""

    @abstractmethod
    def peak(self, array: Array) -> Number:
        """The largest magnitude in the array, or NaN if the array holds a NaN."""

    @abstractmethod
    def row_sums(self, table: Array, *, absolute: bool = False) -> list[Number]:
        """Each row's sum: exact for int64, in double precision for floats."""

    @abstractmethod
    def row_dots(self, left: Array, right: Array) -> list[Number]:
        """The dot product of each pair of rows: exact for int64, in double precision for floats."""

    @abstractmethod
    def row_medians(self, table: Array, out: Array) -> None:
        """The median magnitude in each row of a float64 table."""

    @abstractmethod
    def row_norms(self, table: Array, p: float, out: Array) -> None:
        """The ℓp norm of each row of a float64 table, with no overflow on the way. p may be inf."""
