"""Key by key, through KWiseHash, whose result shows each canonical key."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.core.inputs import keys as key_reader
from tests import reference
from tests.containers import GROUPS


def expected(keys):
    return [
        reference.P if key is None or key != key else reference.kwise(2, 0, key) for key in keys
    ]


@pytest.mark.parametrize("chunk", [2, 1000])
@pytest.mark.parametrize("group", GROUPS)
def test_results_line_up_with_keys(device, monkeypatch, group, chunk):
    monkeypatch.setattr(device, "chunk", chunk)
    h, (plain, containers) = gs.KWiseHash(2, device=device), GROUPS[group]
    for container in containers:
        assert h(container).ravel().tolist() == expected(plain), repr(container)


@given(st.lists(st.none() | st.integers(-(2**70), 2**70) | st.floats() | st.text(), max_size=12))
def test_mixed_lists_lose_nothing(device, keys):
    assert gs.KWiseHash(2, device=device)(keys).tolist() == expected(keys)


def test_large_integers_beside_floats_stay_exact(device):
    keys = [2**60 + 1, 0.5, 2**63, -1, 2.0**63, -(2.0**63), 2.0**64, 1e300, 2e300]
    hashes = gs.KWiseHash(2, device=device)(keys).tolist()
    assert hashes == expected(keys)
    assert len(set(hashes[-3:])) == 3


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_floats_of_every_exponent(device, dtype):
    """Subnormals included, which a GPU would flush to zero."""
    bits = np.dtype(dtype).itemsize * 8
    patterns = [(top << bits - 12) | low for top in range(0, 4096, 3) for low in (0, 5)]
    values = np.array(patterns, f"u{bits // 8}").view(dtype)
    assert gs.KWiseHash(2, device=device)(values).tolist() == expected(values.tolist())


def test_strings_of_every_length_match_xxhash(device, monkeypatch):
    text = "".join(map(chr, np.random.default_rng(0).integers(1, 128, 400)))
    strings = [text[i % 7 :][: i % 32] for i in range(600)] + [text[:i] for i in range(300)]
    h = gs.KWiseHash(2, device=device)
    assert h(strings).tolist() == expected(strings)
    assert h(["", ""]).tolist() == expected(["", ""])
    monkeypatch.setattr(key_reader, "TEXT_BYTES", 200)  # some strings are longer than a piece
    for kind in (pa.string(), pa.string_view()):
        assert h(pa.array(strings[500:], kind)).tolist() == expected(strings[500:])


def test_timestamps_keep_nanoseconds_and_distant_dates():
    h = gs.KWiseHash(2)
    assert h(pd.Timestamp(1234567891, unit="ns")) == h(1234567891)
    assert h(pa.scalar(1234567891, pa.timestamp("ns"))) == h(np.datetime64(1234567891000, "ps"))
    assert h(dt.datetime(9999, 1, 1)) == h(np.datetime64("9999")) == h(253370764800 * 10**9 % 2**64)
    with pytest.raises(ValueError, match="whole nanoseconds"):
        h(np.datetime64(1, "ps"))


def test_results_have_the_shape_and_home_of_the_keys(device, gpu):
    keys = np.arange(6).reshape(2, 3)
    h = gs.KWiseHash(2, device=device)
    assert h(keys.T).tolist() == [expected(row) for row in keys.T.tolist()]
    assert h(keys.T.astype(str)).tolist() == [expected(map(str, row)) for row in keys.T.tolist()]
    assert type(h(3)) is int
    assert np.array_equal(h.to(gpu)(gpu.upload(keys)).get(), h(keys))


@pytest.mark.parametrize(
    "keys",
    [
        object(),
        {1: 2},
        iter([[1]]),
        1j,
        [[1, 2]],
        [(1, 2)],
        [np.timedelta64(1, "M")],
        np.array([1j]),
        np.array([1], "m8"),
        np.zeros(1, "i4,i4"),
        pa.array([[1]]),
        pa.array([{"a": 1}]),
        pd.MultiIndex.from_arrays([[1], [2]]),
        pa.table({"a": [1]}),
        pd.DataFrame({"a": [1]}),
        pd.Series(pd.period_range("2020", periods=2, freq="Y")),
        pl.DataFrame({"a": [1]}),
        pl.Series([object()]),
    ],
    ids=lambda keys: type(keys).__name__,
)
def test_other_types_get_the_list_of_what_is_accepted(keys):
    with pytest.raises(TypeError, match="Keys are integers, floats, strings"):
        gs.HyperLogLog().update(keys)


def test_a_lone_surrogate_is_named():
    with pytest.raises(ValueError, match="not valid Unicode"):
        gs.HyperLogLog().update(["ok", "\ud800"])


def test_an_unusable_key_is_named_by_position():
    with pytest.raises(TypeError, match=r"complex \(at 70000\)"):
        gs.HyperLogLog(device="numpy").update([*range(70_000), 1j])


@pytest.mark.parametrize(
    "keys", [[1, 0.5], [None, 0.5], np.array([1, 0.5]), [1, "abba"], pa.array([None, "abba"])]
)
def test_a_large_universe_refuses_keys_whose_hashes_fall_in_it(device, keys):
    assert max(reference.word(0.5), reference.word("abba")) < 2**63
    sketch = gs.PrecisionSketch(1, 2**63, 8, 1, 1, device=device)
    with pytest.raises(ValueError, match=r"position 1 is .*out of range"):
        sketch.update(keys)
    for fine in ([2**63 - 1, None, 7.0], np.array([np.nan, 3]), pa.array([5], pa.timestamp("s"))):
        sketch.update(fine)
