"""Makes a sketch from the options of ``gpusketch build``, and adds a table to it."""

from __future__ import annotations

import inspect
import warnings
from typing import Any

import gpusketch as gs
from gpusketch.cli.feeding import errors_located_in
from gpusketch.core.inputs.arrow import TICKS
from gpusketch.core.inputs.errors import fault_of
from gpusketch.counting.murmur_sketch import MurmurSketch
from gpusketch.files.parts import Part

SIZES = ("eps", "delta", "width", "depth", "precision", "k", "p", "universe", "dtype", "lg_k")
"""The parameters that have flags of their own."""
_DEFAULT_EPS = {
    "CountMin": 0.001,
    "StableSketch": 0.05,
    "AMS": 0.05,
    "L0Sketch": 0.05,
    "MaxStableSketch": 0.2,
    "PrecisionSketch": 0.1,
}
_WITHOUT_COMPOSITES = (
    gs.QuantileEstimator,
    gs.DyadicCountMin,
    gs.Morris,
    gs.SparseRecovery,
    gs.SupportFind,
)
"""Their keys are values, or integers below some limit."""


def _missing_parameters(function: Any, given: dict[str, Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [
        each.name for each in parameters if each.default is each.empty and each.name not in given
    ]


def _flag(parameter: str) -> str:
    return f"--{parameter.replace('_', '-')}" if parameter in SIZES else f"--set {parameter}="


def _make_sketch(kind: Any, given: dict[str, Any]) -> Any:
    """Call the constructor if the options fit it, and otherwise `from_error`."""
    make, known = kind, inspect.signature(kind).parameters
    fits_constructor = not _missing_parameters(kind, given) and given.keys() <= known.keys()
    if hasattr(kind, "from_error") and not fits_constructor:
        by_error = inspect.signature(kind.from_error).parameters
        if given.keys() <= by_error.keys():
            make, known = kind.from_error, by_error
            if "eps" in known:
                given.setdefault("eps", _DEFAULT_EPS.get(kind.__name__, 0.01))
    if unknown := [name for name in given if name not in known]:
        sized = ", or else by --eps and --delta" * hasattr(kind, "from_error")
        is_for_images = unknown[0] == "lg_k" and kind is gs.HyperLogLog
        hint = ". --lg-k goes with --datasketches" if is_for_images else ""
        flags = ", ".join(_flag(name) for name in known if name not in ("seed", "device"))
        raise ValueError(
            f"{kind.__name__} takes no {_flag(unknown[0])} here. "
            f"It is set up by {flags or '--seed'}{sized}{hint}"
        )
    if absent := _missing_parameters(make, given):
        raise ValueError(f"{kind.__name__} needs {' and '.join(map(_flag, absent))}")
    return make(**given)


class Builder:
    """Adds the parts of a table to a new sketch."""

    def __init__(
        self, kind: Any, given: dict[str, Any], keys: list[str], weight: str | None, by: list[str]
    ) -> None:
        self._kind, self._given, self._keys, self._weight, self._by = kind, given, keys, weight, by
        self.sketch, self.rows, self._has_values = self._empty(), 0, False
        self._key_types: set[str] = set()
        self._takes_pairs = issubclass(kind, gs.GraphSketch | gs.CascadedNorm)
        if self._takes_pairs and len(keys) != 2:
            raise ValueError(f"{kind.__name__} needs --key twice")
        if (weight or by) and not keys:
            raise ValueError(
                f"{kind.__name__} needs --key once, beside --{'by' if by else 'weight'}"
            )
        if len(keys) > 1 and issubclass(kind, _WITHOUT_COMPOSITES):
            raise ValueError(f"{kind.__name__} needs --key once, as it takes no composite key")

    def _empty(self) -> Any:
        sketch = _make_sketch(self._kind, dict(self._given))
        if self._by:
            sketch = gs.GroupBy(sketch)
            sketch._names = self._by
        return sketch

    def add(self, part: Part) -> None:
        names = self._keys or self._only_column(part)
        first, *_ = columns = [part.columns[name] for name in names]
        if not self._takes_pairs:
            columns = [_as_key(columns)]
        if self._weight:
            columns.append(part.columns[self._weight])
        if self._by:
            columns.insert(0, _as_key([part.columns[name] for name in self._by]))
        with errors_located_in(part, names, self._weight):
            if issubclass(self._kind, MurmurSketch):
                self._check_one_type(first)
            if self._kind is gs.DDSketch and (unit := _unit_of_ticks(first)):
                self._restart_for_times(f"timedelta64[{unit}]")
            try:
                self.sketch.update(*columns)
            except TypeError as error:
                fault = fault_of(error)
                if fault is None or fault.dtype is None:
                    raise
                has_nanoseconds = getattr(first.type, "unit", None) == "ns"
                dtype = fault.dtype.replace("[us]", "[ns]") if has_nanoseconds else fault.dtype
                if not self._restart_for_times(dtype):
                    raise
                self.sketch.update(*columns)
        self._warn_of_unit(part, self._weight or names[0])
        self.rows += part.rows
        self._has_values |= first.null_count < len(first)

    def _check_one_type(self, column: Any) -> None:
        """Refuse a column of mixed types.

        A SQL engine gives a whole column one type and hashes by that, while our reader types each
        cell. The two sketches would not merge correctly.
        """
        import pyarrow as pa

        from gpusketch.files.unions import pieces_of

        for piece in pieces_of(column):
            kind = getattr(piece.type, "value_type", piece.type)
            if piece.null_count < len(piece):
                is_float, is_integer = pa.types.is_floating(kind), pa.types.is_integer(kind)
                self._key_types.add("floats" if is_float else "integers" if is_integer else "text")
        if len(self._key_types) > 1:
            raise ValueError(
                f"it has {' and '.join(sorted(self._key_types))}, which DataSketches hashes in "
                "different ways. To read all as strings, pass --text with the column's name"
            )

    def _restart_for_times(self, dtype: str) -> bool:
        """Replace an empty quantile sketch by one for times, unless the user chose its type.

        Returns whether it did.
        """
        option, value = "dtype", dtype
        if self._kind is gs.DDSketch and dtype.startswith("timedelta64"):
            option, value = "unit", dtype[len("timedelta64[") : -1]
        is_given = option in self._given or "[" in str(self._given.get("dtype"))
        if is_given or self._has_values or self._kind not in (gs.DDSketch, gs.KLL, gs.MRL):
            return False
        self._given[option], before = value, self.sketch
        self.sketch = self._empty()
        if self._by:  # groups that have had only missing values
            self.sketch._store.directory = before._store.directory
        return True

    def _warn_of_unit(self, part: Part, name: str) -> None:
        """Durations that are taken as numbers lose their unit, so a merge cannot check it."""
        unit, remedy = _unit_of_ticks(part.columns[name]), ""
        if self.rows or not part.rows or unit is None:
            return
        if not self._weight:
            if self._kind not in (gs.KLL, gs.MRL) or "dtype" in self._given:
                return
            remedy = f" To keep them as durations, pass --dtype 'timedelta64[{unit}]'."
        warnings.warn(
            f"{part.file}: the durations in column {name!r} count as numbers of {unit}, so merge "
            f"this sketch only with others in that unit.{remedy}",
            stacklevel=1,
        )

    def _only_column(self, part: Part) -> list[str]:
        names = [name for name in part.columns if name not in part.labels] or list(part.columns)
        if len(names) != 1:
            raise ValueError(f"{part.file}: pick a column with --key: {', '.join(part.columns)}")
        return names


def _as_key(columns: list[Any]) -> Any:
    return columns[0] if len(columns) == 1 else gs.composite(*columns)


def _unit_of_ticks(column: Any) -> str | None:
    """The unit of a column of durations that the reader passes on as numbers, or else None."""
    is_ticks = getattr(column.type, "extension_name", None) == TICKS
    return column.type.storage_type.unit if is_ticks else None
