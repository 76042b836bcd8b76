"""The same keys in every container, for the suites that time them."""

from __future__ import annotations

import gzip
import os
import re
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from bench.harness import Array

Makers = dict[str, Callable[[], Any]]
"""Each container is made only when it is timed, as together they would fill the memory."""

_DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
_MOST_WORDS = 5_500_000


def real_words() -> tuple[str, list[str]]:
    """Where they are from, and the words: of ``BENCH_TEXT``, a dictionary, or Python's library."""
    path = Path(os.environ.get("BENCH_TEXT", _DICTIONARY))
    if "BENCH_TEXT" in os.environ or path.exists():
        data = path.read_bytes()
        source, data = path.name, gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    else:
        files = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
        source, data = "Python's standard library", b"".join(map(Path.read_bytes, files))
    return source, re.findall(r"[A-Za-z]+", data.decode("latin-1"))[:_MOST_WORDS]


def gaps(count: int) -> Array:
    """True for a tenth of the rows."""
    return np.random.default_rng(1).random(count) < 0.1


def _chunked(array: Any, rows: int) -> Any:
    return pa.chunked_array([array[start : start + rows] for start in range(0, len(array), rows)])


def strings(words: list[str]) -> Makers:
    """The first is the one that the others are compared with."""
    array = pa.array(words)
    with_gaps = pa.array(words, mask=gaps(len(words)))
    return {
        "Arrow strings": lambda: array,
        "Arrow strings, 10% nulls": lambda: with_gaps,
        "Arrow strings, chunks of 1,000": lambda: _chunked(array, 1000),
        "Arrow dictionary": array.dictionary_encode,
        "Polars String": lambda: pl.Series(words),
        "Polars Categorical": lambda: pl.Series(
            words, dtype=pl.Categorical(pl.Categories.random())
        ),
        "pandas str": lambda: pd.Series(words, dtype="string[pyarrow]"),
        "pandas category": lambda: pd.Series(words, dtype="category"),
        "pandas objects": lambda: pd.Series(words, dtype=object),
        "pandas objects, 10% None": lambda: pd.Series(with_gaps.to_pylist(), dtype=object),
        "NumPy `S`": lambda: np.array(words, "S"),
        "NumPy `U`": lambda: np.array(words, "U"),
        "NumPy `StringDType`": lambda: np.array(words, np.dtypes.StringDType()),
        "list": lambda: words,
    }


def numbers(values: Array) -> Makers:
    """Of integers below 2^31."""
    missing = gaps(values.size)
    cents = pa.array(values).cast(pa.decimal128(38, 0))
    return {
        "int64": lambda: values,
        "int32": lambda: values.astype(np.int32),
        "int16": lambda: values.astype(np.int16),
        "float64": lambda: values / 4,
        "float32": lambda: (values / 4).astype(np.float32),
        "float64, 10% NaN": lambda: np.where(missing, np.nan, values / 4),
        "int64, strided": lambda: np.repeat(values, 2)[::2],
        "Arrow int64, 10% nulls": lambda: pa.array(values, mask=missing),
        "Arrow int64, chunks of 2^17": lambda: _chunked(pa.array(values), 2**17),
        "Arrow int64, chunks of 1,000": lambda: _chunked(pa.array(values), 1000),
        "pandas Int64, 10% NA": lambda: pd.arrays.IntegerArray(values, missing),
        "Polars Int128": lambda: pl.Series(values).cast(pl.Int128),
        "Arrow decimal(38, 2)": lambda: cents.view(pa.decimal128(38, 2)),
        "Arrow decimal(38, 18)": lambda: cents.view(pa.decimal128(12, 2)).cast(
            pa.decimal128(38, 18)
        ),
        "list of int": values.tolist,
        "list of float": (values / 4).tolist,
    }


def others(values: Array) -> Makers:
    """Keys that are no numbers."""
    import gpusketch as gs

    def uuids() -> Any:
        halves = np.stack([values, values * 0x9E3779B1], axis=1)
        storage = pa.Array.from_buffers(pa.binary(16), values.size, [None, pa.py_buffer(halves)])
        return pa.uuid().wrap_array(storage)

    return {
        "int64": lambda: values,
        "datetime64[us]": lambda: values.view("datetime64[us]"),
        "pandas times in a zone": lambda: pd.Series(values.view("datetime64[us]")).dt.tz_localize(
            "UTC"
        ),
        "Arrow UUID": uuids,
        "Polars Int128, beyond 64 bits": lambda: pl.Series(
            [value << 72 for value in values[::10].tolist()], dtype=pl.Int128
        ),
        "`composite` of two int64": lambda: gs.composite(values, values),
    }
