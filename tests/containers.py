"""The same keys in every container. A group is (plain keys with None for missing, containers)."""

import array
import collections
import ctypes
import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc


class Tensor:
    """Offers DLPack alone, like a PyTorch tensor."""

    def __init__(self, values):
        self._values = values

    def __dlpack__(self, **options):
        return self._values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()


_TEXT_TYPES = (object, "string[python]", "string[pyarrow]")


def _arrow(items, kind=None):
    whole = pa.array(items, kind)
    yield whole
    yield pa.concat_arrays([whole[:3], whole])[3:]  # an offset into the buffers
    yield pa.chunked_array([whole[:2], whole[:0], whole[2:]])


def _integers(items):
    values = np.array(items)
    yield from (tuple(items), list(values), np.array(items, object), array.array("h", items))
    yield from (values.astype(kind) for kind in ("i1", "i2", "i4", ">i8", ">i2", "f2", ">f4", "f8"))
    yield from (np.repeat(values, 2)[::2], values[::-1].copy()[::-1])
    yield np.frombuffer(b"." + values.tobytes(), np.int64, offset=1)  # read-only and misaligned
    yield [float(item) for item in items]
    yield from (pd.Series(items), pd.Index(items), pd.Series(items).array, pl.Series(items))
    yield from (pl.Series(items, dtype=pl.Int128), pl.Series(items, dtype=pl.Object))
    yield from (
        collections.deque(items),
        dict(enumerate(items)).values(),
        list(map(Decimal, items)),
    )
    yield from (pa.array(items, pa.decimal128(20, 0)), pa.array(items, pa.decimal256(50, 20)))
    yield from (Tensor(values), np.ma.array(values), *_arrow(items, pa.int8()))


def _gapped(items):
    floats = np.array(items, float)
    yield from (floats, floats.tolist(), [pd.NA if item is None else item for item in items])
    yield np.ma.array([item or 0 for item in items], mask=np.isnan(floats))
    yield np.ma.array(np.nan_to_num(floats), mask=np.isnan(floats))
    yield list(np.ma.masked_invalid(floats))
    for dtype in (None, "Int16", "Float32", "int64[pyarrow]", "category", "Sparse[float]", object):
        yield pd.Series(items, dtype=dtype)
    yield from (pl.Series(items), *_arrow(items), *_arrow(items, pa.float32()))
    yield from (pa.array(items).dictionary_encode(), pc.run_end_encode(pa.array(items)))
    yield pa.array(items).dictionary_encode(null_encoding="encode")


def _strings(items):
    yield from (np.array(items, object), np.array(items, np.dtypes.StringDType(na_object=None)))
    yield np.ma.array([item or "" for item in items], mask=[item is None for item in items])
    yield [float("nan") if item is None else item.encode() for item in items]
    for gap in (pd.NA, np.ma.masked, np.float32("nan")):
        yield [gap if item is None else np.str_(item) for item in items]
    for dtype in (None, object, "string[python]", "string[pyarrow]", "category"):
        yield pd.Series(items, dtype=dtype)
    yield from (pl.Series(items), pl.Series(items, dtype=pl.Categorical))
    for kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.binary_view()):
        yield from _arrow(items, kind)
    encoded = [pa.array(part).dictionary_encode() for part in (items[:4], items[4:])]
    yield pa.chunked_array(encoded)
    yield pa.array([*"qwertyuiop", *items]).dictionary_encode()[10:]  # more categories than rows
    yield from (
        pd.Categorical(items, pd.Index([*"qwertyuiop", *{*items} - {None}], dtype))
        for dtype in _TEXT_TYPES
    )
    yield pl.Series(items, dtype=pl.Enum(sorted({*items} - {None})))
    for values in (pa.array(items, pa.string_view()), pa.array(items).dictionary_encode()):
        ends = pa.array(range(3, len(items) + 3), pa.int16())
        yield pa.RunEndEncodedArray.from_arrays(ends, values)[2:]
    kinds = pa.array([0] * len(items), pa.int8())
    yield pa.UnionArray.from_sparse(kinds, [pa.array(items), pa.array(range(len(items)))])


def _durations(seconds):
    spans = [None if second is None else dt.timedelta(seconds=second) for second in seconds]
    yield from (spans, list(map(pd.Timedelta, spans)), pd.Series(spans), pl.Series(spans))
    yield from (np.array(spans, "m8[s]").astype(f"m8[{u}]") for u in ("s", "ms", "500us", "ps"))
    yield [np.timedelta64(seconds[0], "s"), *np.array(spans[1:], "m8[ns]")]
    yield from (array for unit in ("s", "ns") for array in _arrow(spans, pa.duration(unit)))
    times = [span and (dt.datetime.min + span).time() for span in spans]
    yield from (
        times,
        pl.Series(times),
        *_arrow(times, pa.time32("s")),
        pa.array(times, pa.time64("ns")),
    )
    east = dt.timezone(dt.timedelta(hours=9))
    yield [time and time.replace(hour=time.hour + 9, tzinfo=east) for time in times]


def _decimals(texts):
    items = [text and Decimal(text) for text in texts]
    yield from (
        items,
        [Decimal("NaN") if item is None else item for item in items],
        pd.Series(items),
    )
    yield from (*_arrow(items, pa.decimal128(38, 18)), pa.array(items, pa.decimal256(70, 40)))
    yield from (pl.Series(items, dtype=pl.Decimal(38, 18)), pa.array(items).dictionary_encode())


def _uuids(texts):
    items = [text and uuid.UUID(text) for text in texts]
    yield from (
        items,
        pd.Series(items),
        *_arrow([item and item.bytes for item in items], pa.uuid()),
    )


def _wide(items):
    yield from (items, np.array(items, object), pl.Series(items, dtype=pl.Int128))
    yield from (pa.array(items, pa.decimal128(38, 0)), pa.array(items, pa.decimal128(38, 5)))


def _instants(days):
    yield days
    times = [day and dt.datetime(day.year, day.month, day.day) for day in days]
    yield from (times, [pd.Timestamp(time) for time in times], list(np.array(days, "M8[D]")))
    east = dt.timezone(dt.timedelta(hours=9))
    yield [time and time.replace(tzinfo=dt.timezone.utc).astimezone(east) for time in times]
    yield [times[0].replace(hour=9, tzinfo=east), *times[1:]]  # with and without a zone
    yield [times[0], *days[1:]]
    yield from (np.array(days, "M8[D]").astype(f"M8[{u}]") for u in ("M", "D", "6h", "s", "ns"))
    yield np.array(days, ">M8[ms]")
    yield np.ma.array(np.array([day or days[0] for day in days], "M8[s]"), mask=pd.isna(times))
    yield from (pd.Series(times), pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(east))
    yield from (pl.Series(times), pl.Series(days), *_arrow(times, pa.timestamp("ms", "UTC")))
    yield from (*_arrow(days, pa.date32()), *_arrow(days, pa.date64()))


_INTEGERS = [3, -1, 0, 100, 3, -128]
_GAPPED = [7, None, 0, -5, None, 7, 1, 2, 3]
_STRINGS = ["abba", None, "", "naïve ✓", "a\0b", "long " * 30, "abba", None, "z"]
_DAYS = [dt.date(2013, 1, 1), None, dt.date(1960, 7, 1), dt.date(1970, 1, 1)]
_NANOSECONDS = [day and (day - _DAYS[-1]).days * 86400 * 10**9 for day in _DAYS]
_FRACTIONS = [0.5, -0.25, None, float("inf"), 2.0**-24, 1024.0]
_TRUTHS = [True, False, None, True, True, False, False, True, True]
_SECONDS = [2, 45, None, 45, 90, 3600]
_DECIMALS = ["4.20", "-7.00", None, "1.000000000000000001", "0.30000000000000004", "-1E-18"]
_UUIDS = ["00010203-0405-0607-0809-0a0b0c0d0e0f", None, "fedcba98-7654-3210-0000-000000000000"]
_WIDE = [2**64, None, 5, 2**63, -(2**63) - 1, 2**64 + 5, -(10**30)]
_PADDED = ["", "é", "a\0b", "naïve ✓ 😀", "x" * 16, "y" * 33 + "ÿ"]

GROUPS = {
    "integers": (_INTEGERS, list(_integers(_INTEGERS))),
    "wrapped": ([-1, 5], [np.array([2**64 - 1, 5], np.uint64), [2**64 - 1, 5], [-1, np.uint64(5)]]),
    "gaps": (_GAPPED, list(_gapped(_GAPPED))),
    "strings": (_STRINGS, list(_strings(_STRINGS))),
    "instants": (_NANOSECONDS, list(_instants(_DAYS))),
    "fractions": (_FRACTIONS, [np.array(_FRACTIONS, kind) for kind in ("f2", "f4", "f8")]),
    "booleans": (_TRUTHS, [pd.array(_TRUTHS), pl.Series(_TRUTHS), *_arrow(_TRUTHS)]),
    "truths": ([1, 0], [[np.True_, np.False_], [True, np.uint64(0)]]),
    "fixed": (["ab", "cd"], [np.array(["ab", "cd"], "S"), pa.array([b"ab", b"cd"], pa.binary(2))]),
    "durations": ([second and second * 10**9 for second in _SECONDS], list(_durations(_SECONDS))),
    "decimals": ([4.2, -7, None, _DECIMALS[3], 0.1 + 0.2, -1e-18], list(_decimals(_DECIMALS))),
    "uuids": (_UUIDS, list(_uuids(_UUIDS))),
    "wide": (_WIDE, list(_wide(_WIDE))),
    "wide ranges": ([2**64 - 1, 2**64], [range(2**64 - 1, 2**64 + 1)]),
    "padded": (_PADDED, [np.array(_PADDED, ">U40"), np.array(_PADDED), np.strings.encode(_PADDED)]),
    "ranges": ([5, 2, -1], [range(5, -2, -3), pd.RangeIndex(5, -2, -3)]),
    "missing": ([None] * 2, [pa.nulls(2), pl.Series([None] * 2), pd.Categorical([None] * 2)]),
    "empty": ([], [(), range(0), np.empty(0), np.empty((0, 3), int), pl.Series([])]),
}


class BFloat16Tensor(Tensor):
    """Exports bfloat16, as DLPack's header lays a tensor out. `values` must be exact in that type.

    With `gpu`, it claims to be on that emulated device, whose memory is the host's.
    """

    def __init__(self, values, gpu=None):
        words = np.asarray(values, np.float32).view(np.uint32)
        assert not (words & 0xFFFF).any()
        super().__init__((words >> 16).astype(np.uint16))
        self._device = (2, gpu.driver.index) if gpu else (1, 0)

    def __dlpack__(self, **options):
        return as_bfloat16(super().__dlpack__(**options))

    def __dlpack_device__(self):
        return self._device


def as_bfloat16(capsule):
    is_versioned = "versioned" in repr(capsule)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    address = address_of(capsule, b"dltensor" + b"_versioned" * is_versioned)
    ctypes.c_uint8.from_address(address + 32 * is_versioned + 20).value = 4  # kDLBfloat
    return capsule
