"""Parquet's types that Arrow reads wrongly, or as plain bytes."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.core.inputs import arrow, layouts
from gpusketch.files.unions import mixed

_DAY_MILLISECONDS = 86_400_000


def _present(array: Any) -> Any:
    mask = layouts.as_mask(arrow.validity(array))
    return np.ones(len(array), bool) if mask is None else mask


def int96(fine: Any, coarse: Any) -> Any:
    """Spark's and Hive's timestamps, from their readings in nanoseconds and in microseconds.

    The first wraps round beyond the years 1678 to 2261, and the second drops the last digits.
    """
    nanoseconds, microseconds = (arrow.elements(each, np.int64) for each in (fine, coarse))
    present = _present(fine)
    is_far = present & (np.abs(microseconds) >= 2**63 // 1000)
    if not is_far.any():
        return fine
    if not (nanoseconds[present & ~is_far] % 1000).any():
        return coarse
    places = np.flatnonzero(is_far)
    return mixed(len(fine), [(places, fine), (places, coarse.take(places))])


def intervals(array: Any) -> Any:
    """Convert INTERVAL values to durations. One with months has no fixed length, and is text."""
    months, days, milliseconds = arrow.elements(array, "V12").view("<u4").reshape(-1, 3).T
    present = _present(array)
    lengths = days.astype(np.int64) * _DAY_MILLISECONDS + milliseconds
    durations = pa.array(lengths, pa.duration("ms"), mask=~present)
    if not (places := np.flatnonzero(present & (months > 0))).size:
        return durations
    pairs = zip(months[places].tolist(), lengths[places].tolist(), strict=True)
    texts = pa.array([_with_months(*pair) for pair in pairs], pa.string())
    return mixed(len(array), [(places, durations), (places, texts)])


def _with_months(months: int, milliseconds: int) -> str:
    days, rest = divmod(milliseconds, _DAY_MILLISECONDS)
    parts = [f"{months} month{'s' * (months > 1)}", *[f"{days} day{'s' * (days > 1)}"] * (days > 0)]
    return ", ".join(parts + [str(datetime.timedelta(milliseconds=rest))] * (rest > 0))


def checked(array: Any) -> Any:
    """Validate text and dictionary codes, which Arrow takes on trust.

    Text that is not UTF-8 becomes bytes.
    """
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        if pa.types.is_dictionary(array.type):
            return pa.DictionaryArray.from_arrays(array.indices, checked(array.dictionary))
        if pa.types.is_time(array.type):  # 24:00:00, which databases allow
            return array
        as_bytes = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary()}
        if array.type not in as_bytes:
            raise
        (array := array.view(as_bytes[array.type])).validate(full=True)
    return array
