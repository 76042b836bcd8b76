"""The summary of one column."""

from __future__ import annotations

import collections
import datetime
import math
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import HostArray
from gpusketch.cli import times
from gpusketch.cli.frequencies import Frequencies, FrequencySketches, Hit, counted
from gpusketch.cli.output import TwoForms
from gpusketch.cli.spread import EXACT, Spread
from gpusketch.core import checks
from gpusketch.core.answers import SHARES
from gpusketch.core.inputs import arrow, layouts
from gpusketch.files.columns import Ticks, handed_over, is_text
from gpusketch.files.unions import pieces_of

_SAMPLE = 16
_TIME_PATTERNS = {
    "instant": re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d.*)?"),
    "time of day": re.compile(r"\d\d:\d\d(:\d\d([.,]\d+)?)?"),
}
_WIDER = {"integer": "float", "date": "timestamp"}


class Settings(NamedTuple):
    top: int
    seed: int
    device: str

    @classmethod
    def checked(cls, top: int, seed: int, device: str) -> Settings:
        """Raises ValueError if `top` or `seed` is out of range."""
        top = checks.integer("top", top, 1, 2**24)
        return cls(top, checks.integer("seed", seed, 0, 2**64 - 1), device)


class ColumnSummary:
    """Summarises a column from its parts. With `is_plain_text`, strings are never times."""

    def __init__(self, settings: Settings, *, is_plain_text: bool = False) -> None:
        self._settings = settings
        self._held: list[Any] = []
        self._held_rows = self._held_bytes = 0
        self._types: dict[str, int] = collections.Counter()
        self._booleans = [0, 0]
        """How many are false, and how many true."""
        self._sketches: FrequencySketches | None = None
        self._spreads: dict[str, Spread] = {}
        """For "number", "instant", "duration" and "time of day". Times are in nanoseconds."""
        self._string_family: str | None = "text" if is_plain_text else None
        self._zone: datetime.tzinfo | None = None
        self._duration_unit = ""

    def update(self, array: Any, byte_limit: int) -> None:
        """Buffer rows up to `byte_limit`, since each call of a sketch has a fixed cost."""
        self._held.append(array)
        self._held_rows += len(array)
        self._held_bytes += array.get_total_buffer_size()
        if (self._held_bytes > byte_limit and self._held_rows > EXACT) or len(self._held) > 1000:
            for values in self._take_held():
                self._sketch(values)

    def _take_held(self) -> list[Any]:
        """Empty the buffer, and record its values' types and spread.

        Returns an array for each type, whose frequencies have yet to be counted.
        """
        by_type = collections.defaultdict(list)
        for array in self._held:
            for piece in pieces_of(array):
                if len(piece := _present_values(piece)):
                    by_type[piece.type].append(piece)
        self._held, self._held_rows, self._held_bytes, taken = [], 0, 0, []
        for kind, pieces in by_type.items():
            values = pieces[0] if len(pieces) == 1 else _joined(pieces)
            self._record(values)
            if not pa.types.is_boolean(kind):
                taken.append(values)
        return taken

    def _sketch(self, values: Any) -> None:
        self._sketches = self._sketches or FrequencySketches(*self._settings)
        self._sketches.update(values)

    def _record(self, values: Any) -> None:
        kind, types = values.type, pa.types
        if (dtype := arrow.number_type(kind)) is not None:
            name = "float" if dtype.kind == "f" else "integer"
            self._spread("number").update(arrow.elements(values, dtype))
        elif types.is_decimal(kind):
            name = "float" if kind.scale > 0 else "integer"
            self._spread("number").update(np.array(values.to_pylist(), float))
        elif types.is_boolean(kind):
            name = "boolean"
            self._booleans[0] += values.false_count
            self._booleans[1] += values.true_count
        elif types.is_temporal(kind):
            name = self._record_times(values)
        elif is_text(kind) or (types.is_dictionary(kind) and is_text(kind.value_type)):
            self._record_strings(values)
            return
        else:
            name = "uuid" if isinstance(kind, pa.BaseExtensionType) else "binary"
        self._types[name] += len(values)

    def _record_times(self, values: Any) -> str:
        """Add times to their family's spread, and return the name of their type."""
        kind = values.type
        family, unit = arrow.time_type(kind) or ("", "")
        ticks = arrow.elements(values, f"i{kind.byte_width}")
        self._spread(family).update(ticks, times.NANOSECONDS[unit])
        if family == "duration":
            self._duration_unit = self._duration_unit or unit
        if getattr(kind, "tz", None):
            self._zone = self._zone or times.zone_of(kind)
        if family == "instant":
            return "date" if pa.types.is_date(kind) else "timestamp"
        return family

    def _record_strings(self, values: Any) -> None:
        self._string_family = family = self._string_family or _family_of_strings(values)
        count = 0
        if family != "text":
            from gpusketch.core.inputs import iso

            values = values.cast(pa.string())
            rows = (iso.instants if family == "instant" else iso.times_of_day)(values)
            is_time = layouts.valid_rows(rows)
            if count := int(is_time.sum()):
                self._record_ticks(family, rows.layout.values[is_time], rows.tick // 10**9)
                times_alone = values if count == len(values) else values.filter(is_time)
                self._types[self._type_of_time_strings(family, times_alone)] += count
        if count < len(values):
            self._types["text"] += len(values) - count

    def _record_ticks(self, family: str, ticks: HostArray, scale: int) -> None:
        if ticks.dtype != object:
            self._spread(family).update(ticks, scale)
            return
        is_near = np.abs(ticks) < 2**63  # the others fit in int64 only as microseconds
        for some, each in ((ticks[is_near], scale), (ticks[~is_near] // 1000, 1000 * scale)):
            if some.size:
                self._spread(family).update(some.astype(np.int64), each)

    def _type_of_time_strings(self, family: str, values: Any) -> str:
        import pyarrow.compute as pc

        if family != "instant":
            return family
        if pc.max(pc.binary_length(values)).as_py() == len("2024-03-15"):
            return "date"
        sample = values[:: len(values) // _SAMPLE + 1].to_pylist()
        if any(re.search("[-+ZUG]", text[len("2024-03-15") :]) for text in sample):
            self._zone = self._zone or datetime.timezone.utc
        return "timestamp"

    def _spread(self, family: str) -> Spread:
        if family not in self._spreads:
            self._spreads[family] = Spread(self._settings.seed, self._settings.device)
        return self._spreads[family]

    def _frequencies(self, confidence: float) -> Frequencies:
        last, top = self._take_held(), self._settings.top
        found: Frequencies | None = None
        if self._sketches is None and len(last) == 1 and len(last[0]) <= EXACT:
            found = counted(last[0], top)
        if found is None:
            for values in last:
                self._sketch(values)
            found = (
                self._sketches.result(confidence) if self._sketches else Frequencies(0, (0, 0), [])
            )
        # As keys, booleans would be the numbers 0 and 1.
        booleans = [Hit(pa.scalar(bool(i)), n, n) for i, n in enumerate(self._booleans) if n]
        (lower, upper), more = found.distinct_bounds, len(booleans)
        hits = sorted([*found.top, *booleans], key=lambda hit: -hit.lower)[:top]
        return Frequencies(found.distinct + more, (lower + more, upper + more), hits)

    def result(self, rows: int, confidence: float) -> dict[str, Any]:
        distinct, bounds, hits = self._frequencies(confidence)
        count = sum(self._types.values())
        return {
            "type": self._type(),
            "count": count,
            "missing": rows - count,
            "distinct": distinct,
            "distinct_bounds": list(bounds),
            "top": [
                {"value": self._label(value), "count": lower, "lower": lower, "upper": upper}
                for value, lower, upper in hits
            ],
            **self._distribution_fields(confidence),
        }

    def _type(self) -> str:
        counts: dict[str, int] = collections.Counter()
        for name, count in self._types.items():
            counts[_WIDER[name] if _WIDER.get(name) in self._types else name] += count
        return " and ".join(sorted(counts, key=lambda name: (-counts[name], name))) or "empty"

    def _label(self, scalar: Any) -> Any:
        if (time := arrow.time_type(scalar.type)) is not None and time[0] != "duration":
            nanoseconds = scalar.value * times.NANOSECONDS[time[1]]
            if time[0] == "time of day":
                return times.clock(nanoseconds)
            if self._zone or times.is_infinite(nanoseconds):
                return times.instant(nanoseconds, self._zone)
        value = arrow.as_object(scalar)
        is_whole = isinstance(value, float) and value.is_integer() and -(2**63) <= value < 2**64
        return int(value) if is_whole else value

    def _distribution_fields(self, confidence: float) -> dict[str, Any]:
        if not self._spreads:
            return {}
        family = max(self._spreads, key=lambda name: (self._spreads[name].count, name == "number"))
        spread = self._spreads[family]
        distribution = spread.distribution(confidence)
        error, write = distribution.rank_error, self._writer(family)
        asked = [q + side * error for q in SHARES for side in (0, -1, 1)]
        found = list(map(write, distribution.quantiles(asked)))
        is_finite = math.isfinite if family != "instant" else lambda x: not times.is_infinite(x)
        edges, counts = distribution.histogram(is_finite)
        mean = deviation = None
        if all(map(is_finite, distribution.ends)):
            mean, deviation = self._mean_and_deviation(family, spread)
        return {
            "ordered": spread.count,
            "min": write(distribution.ends[0]),
            "max": write(distribution.ends[1]),
            "quantiles": dict(zip(SHARES, found[::3], strict=True)),
            "quantile_bounds": {q: found[3 * i + 1 : 3 * i + 3] for i, q in enumerate(SHARES)},
            "rank_error": error,
            "mean": mean,
            "std": deviation,
            "histogram": {"edges": list(map(write, edges)), "counts": counts},
            **({"unit": self._duration_unit} if family == "duration" else {}),
        }

    def _mean_and_deviation(self, family: str, spread: Spread) -> tuple[Any, Any]:
        mean, deviation = spread.mean(), spread.deviation()
        if family == "number":
            return float(mean), deviation
        # Round to about four digits of the deviation, or to seconds, as more are hard to read.
        step = 10 ** min(9, max(0, len(str(int(deviation or 0))) - 4))
        written = self._writer(family)(round(mean / step) * step)
        if deviation is None:
            return written, None
        length = round(deviation / step) * step
        in_json = (
            deviation / times.NANOSECONDS[self._duration_unit if family == "duration" else "s"]
        )
        return written, TwoForms(in_json, times.duration(length))

    def _writer(self, family: str) -> Any:
        """A function that formats one of the family's values for the summary."""
        if family == "instant":
            return self._instant
        if family == "duration":
            unit = times.NANOSECONDS[self._duration_unit]
            return lambda x: TwoForms(x / unit if x % unit else x // unit, times.duration(x))
        return _number if family == "number" else times.clock

    def _instant(self, nanoseconds: int) -> TwoForms:
        brief = times.instant(nanoseconds, self._zone)
        if "timestamp" not in self._types:
            brief = brief.partition("T")[0]
        return TwoForms(times.instant(nanoseconds, self._zone, in_full=True), brief)


def _number(value: float) -> float:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def _present_values(array: Any) -> Any:
    """Without nulls and NaN, and with a dictionary only if its entries are plain strings."""
    array = array.storage if isinstance(array.type, Ticks) else array
    kind = array.type
    if array.null_count == len(array):
        return array[:0]
    if pa.types.is_dictionary(kind):
        if len(array) <= EXACT or array.dictionary.null_count or not is_text(kind.value_type):
            return _present_values(
                handed_over(arrow.takeable(array.dictionary).take(array.indices))
            )
    elif arrow.is_view_type(kind):
        array = array.cast(pa.large_string() if is_text(kind) else pa.large_binary())
    array = array.drop_null() if array.null_count else array
    if pa.types.is_floating(kind):
        values = arrow.elements(array, arrow.number_type(kind))
        if math.isnan(values.min()) or len(values) <= EXACT or values.itemsize < 4:
            with np.errstate(invalid="ignore"):  # signalling NaNs
                return pa.array(values[values == values].astype(float) + 0)  # no -0.0
    return array


def _joined(pieces: list[Any]) -> Any:
    kind = pieces[0].type
    if pa.types.is_dictionary(kind):  # the codes may be too narrow for all the entries
        pieces = [piece.cast(pa.dictionary(pa.int32(), kind.value_type)) for piece in pieces]
    return pa.concat_arrays(pieces)


def _family_of_strings(strings: Any) -> str:
    """The family of at least half of a sample: "instant", "time of day", or else "text"."""
    step = len(strings) // _SAMPLE + 1
    sample = [strings[place].as_py() for place in range(0, len(strings), step)]
    for family, pattern in _TIME_PATTERNS.items():
        if 2 * sum(bool(pattern.fullmatch(text)) for text in sample) >= len(sample):
            return family
    return "text"
