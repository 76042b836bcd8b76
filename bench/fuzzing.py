"""Altered saved sketches and data files. Each must be refused clearly, or else work."""

from __future__ import annotations

import bz2
import collections
import contextlib
import gzip
import io
import lzma
import random
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gpusketch as gs
from bench.harness import Array, table
from gpusketch.core import saved

TRIALS = 20_000

_STORED = Path(__file__).parents[1] / "tests/core/format1"
_VALUES: list[Any] = [
    *(0, 1, 2, 3, -1, 64, 2**31, 2**63, 2**64, 10**400),
    *(0.0, 0.5, 1.0, 2.5, 5e-324, 1e-300, 1e300, float("inf"), float("nan")),
    *(None, True, "", "exact", "kwise", "float32", "uint16", "O", {}, [], [1, 1], [4, 2, 2**70]),
]
_TYPES = ("?", "u1", "u4", "i8", "u8", "f2", "f4", "f8")
_QUERIES: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("estimate", "bounds", "top", "error_bound", "rank_error"), ()),
    **dict.fromkeys(("is_zero", "recover", "find", "components", "moment_bounds", "sample"), ()),
    **dict.fromkeys(("query", "rank", "quantile", "blocks", "precisions"), ([0, 1],)),
    "range_sum": (0, 1),
}
_REFUSALS = (ValueError, OverflowError, MemoryError, gs.RecoveryError)
_SNIPPETS = (
    *(b'"', b",", b";", b"\t", b"\n", b"\r", b"\0", b"{", b"[", b"\\", b"\\ud800", b"sep=;\n"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"\xe2\x88\x92", b"\xc2\xa0", b"1e999", b"9" * 30, b"-", b"."),
)


def _altered_array(array: Array, draw: random.Random) -> Array:
    flat = array.reshape(-1).copy()
    way = draw.randrange(5)
    if way == 0:
        return np.resize(flat, draw.choice([0, 1, max(flat.size - 1, 0), flat.size + 1]))
    if way == 1:
        return np.zeros(array.shape, draw.choice(_TYPES))
    if way == 2:
        flat = flat[::-1].copy()
    elif flat.size:
        bytes_ = flat.view(np.uint8)
        place = draw.randrange(bytes_.size)
        bytes_[place : place + (1 if way == 3 else 99)] = draw.choice([0, 1, 0x7F, 0x80, 0xFF])
    return flat.reshape(array.shape)


def _forged(draw: random.Random) -> bytes:
    """A stored file with its header or arrays altered, and a checksum that matches."""
    paths = sorted(_STORED.glob("*.safetensors"))
    kind, parameters, arrays = saved.decode(draw.choice(paths).read_bytes())
    for _ in range(draw.choice([1, 1, 2])):
        way = draw.randrange(10)
        if way == 0:
            kind = draw.choice([*gs.__all__, "", "Sketch"])
        elif way == 1 and (names := draw.choice([parameters, arrays])):
            del names[draw.choice(sorted(names))]
        elif way < 6 or not arrays:
            parameters[draw.choice([*sorted(parameters), "device"])] = draw.choice(_VALUES)
        else:
            name = draw.choice(sorted(arrays))
            arrays[name] = _altered_array(arrays[name], draw)
    with np.errstate(invalid="ignore"):
        return saved.encode(saved.Record(kind, parameters, arrays))


def load_one(seed: int, device: Any = "cpu") -> bool:
    """Whether a forged file loads. If it does, it must save again, answer and take more."""
    data = _forged(random.Random(seed))
    try:
        sketch = gs.from_bytes(data, device=device)
    except ValueError as error:
        if re.search("saved (gpusketch )?sketch", str(error)):
            return False
        raise
    if gs.from_bytes(sketch.to_bytes(), device=device) != sketch:
        raise AssertionError(f"{sketch} changed in a round trip")
    pair = isinstance(sketch, gs.GraphSketch | gs.CascadedNorm | gs.GroupBy)
    like = getattr(sketch, "template", sketch)
    calls = {**_QUERIES, "update": ([0, 1], [1, 0])[: 1 + pair], "merge": (sketch,)}
    if (dtype := getattr(like, "dtype", np.dtype(int))).kind in "Mm":
        calls["update"] = calls["rank"] = (np.array([0, 1], dtype),)
    if getattr(sketch, "universe", 0) > 2**20 or isinstance(sketch, gs.CascadedNorm):
        for slow in ("moment_bounds", "sample") if seed % 10 else ():  # they scan 2^20 prefixes
            del calls[slow]
    for name, arguments in calls.items():
        if hasattr(sketch, name) and hasattr(like, name):
            with contextlib.suppress(*_REFUSALS):
                getattr(sketch, name)(*arguments)
    return True


def _samples() -> list[bytes]:
    text = 'id,name,price\n1,ant,1.5\n007,"b,""e""\ne",NA\n-3,cät,"1,234.5"\n'
    rows = {"id": [1, None, 3], "name": ["ant", "bee", None], "tags": [[1], [], [2, 3]]}
    parquet, npy, records, archive = (io.BytesIO() for _ in range(4))
    pq.write_table(pa.table(rows), parquet)
    np.save(npy, np.arange(12.0).reshape(3, 4).T)
    np.save(records, np.zeros(3, [("id", ">i4"), ("name", "U3"), ("day", "M8[D]")]))
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr(zipfile.ZipInfo("a.csv"), text, zipfile.ZIP_DEFLATED)
    return [
        text.encode(),
        text.encode("utf-16"),
        b"Sales\n\nid;price\r\n1;1,5\r\n2;1.234,5\r\n",
        b'{"id": 1, "name": "ant"}\n{"id": 2.5, "tags": [1, {"a": null}], "day": "2024-03-15"}\n',
        b'{"id": 1, "name": "ant"}\n{"id": 2, "name": "bee"}\n',
        b"ant\n7\n\nbee\n",
        *(file.getvalue() for file in (parquet, npy, records, archive)),
        gzip.compress(text.encode(), mtime=0),
        bz2.compress(text.encode()),
        lzma.compress(text.encode()),
        *(pa.compress(text.encode(), codec, asbytes=True) for codec in ("zstd", "lz4")),
    ]


def read_one(seed: int) -> bool:
    """Whether an altered data file is read. If it is, its columns must be sound."""
    draw = random.Random(seed)
    data = bytearray(draw.choice(_SAMPLES))
    for _ in range(draw.choice([1, 1, 2, 4])):
        place, way = draw.randrange(len(data) + 1), draw.randrange(8)
        if way < 4:
            data[place : place + 1] = bytes([draw.randrange(256)])
        elif way < 6:
            data[place : place + draw.randrange(2)] = draw.choice(_SNIPPETS)
        else:
            del data[place : place + draw.choice([1, 9, len(data)])]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a guessed encoding
            batches = list(gs.read_batches(io.BytesIO(data)))
    except ValueError as error:
        if type(error) is ValueError:  # and not a library's own
            return False
        raise
    for batch in batches:
        batch.validate(full=True)
    return True


_SAMPLES = _samples()


def _outcomes(trial: Callable[[int], bool]) -> Iterator[str]:
    counts = collections.Counter[bool | None]()
    for seed in range(TRIALS):
        try:
            counts[trial(seed)] += 1
        except Exception as error:  # whatever it is, it is the finding
            print(f"{trial.__name__}({seed}): {error!r:.200}")
            counts[None] += 1
    return (f"{counts[outcome]:,}" for outcome in (False, True, None))


def run() -> None:
    trials: dict[str, Any] = {
        "Saved sketches, with valid checksums": load_one,
        "Data files": read_one,
    }
    rows = [[name, *_outcomes(trial)] for name, trial in trials.items()]
    table("Altered files", ["Input", "Refused clearly", "Worked", "Anything else"], rows)
