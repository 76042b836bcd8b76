"""What each logical type means as a key, a value and a weight."""

import datetime as dt
import decimal
import enum
import math
import pickle
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.core.inputs.errors import fault_of
from tests import reference
from tests.core.test_keys import expected
from tests.helpers import run_python

HASH = gs.KWiseHash(2, device="numpy")


def distinct(keys):
    (sketch := gs.KMV(device="numpy")).update(keys)
    return sketch.estimate()


def top(keys, device="numpy"):
    (sketch := gs.TopK(50, device=device)).update(keys)
    found = {hit.key: hit.estimate for hit in sketch.top()}
    assert {hit.key: hit.estimate for hit in gs.from_bytes(sketch.to_bytes()).top()} == found
    return found


def test_integers_of_128_bits_are_all_different():
    keys = [high * 2**64 + low for high in range(4) for low in range(5, 8)]
    for column in (keys, pl.Series(keys, dtype=pl.Int128)):
        assert distinct(column) == 12
        assert top(column) == dict.fromkeys(keys, 1)
    (difference := gs.ZeroTest()).update([2**64 + 5, 5], [1, -1])
    assert not difference.is_zero()
    assert top([10**5000]) == {10**5000: 1}
    assert HASH(10**5000) == HASH("1" + "0" * 5000)  # more digits than Python's str will give


def by_definition(unscaled, scale):
    """The key of a decimal, from exact arithmetic."""
    value = Fraction(unscaled) / Fraction(10) ** scale
    if value.denominator == 1:
        return int(value)
    if Fraction(repr(float(value))) == value:
        return float(value)
    digits = str(abs(unscaled)).zfill(scale + 1)
    return f"{'-' * (unscaled < 0)}{digits[:-scale]}.{digits[-scale:].rstrip('0')}"


UNSCALED = st.builds(
    lambda digits, zeros, off: max(min(digits * 10**zeros + off, 10**38 - 1), 1 - 10**38),
    st.integers(-(10**18), 10**18) | st.sampled_from([10**15, 1 - 10**15, 2**53 + 1, 2**63]),
    st.integers(0, 24),
    st.sampled_from([0, 0, 0, 1, 2**64]),
)


@settings(max_examples=150)
@given(st.lists(UNSCALED, min_size=1, max_size=12), st.integers(-3, 38))
def test_a_decimal_is_the_number_that_prints_the_same(unscaled, scale):
    column = pa.array(unscaled, pa.decimal128(38, 0)).view(pa.decimal128(38, scale))
    objects = [Decimal(f"{each}e{-scale}") for each in unscaled]
    keys = expected([by_definition(each, scale) for each in unscaled])
    with decimal.localcontext(decimal.Context(prec=3)):  # which must not round anything
        assert HASH(column).tolist() == HASH(objects).tolist() == keys
        (values := gs.KLL(device="numpy")).update(column)
    assert values.select(range(1, len(objects) + 1)).tolist() == sorted(map(float, objects))


def test_decimals_as_keys_values_and_weights():
    sketch = gs.CountMin(64, 2, dtype=float)
    sketch.update(Decimal("4.20"), Decimal("4.20"))
    sketch.update([4.2], pa.array([Decimal("0.50")]))
    assert sketch.query(4.2) == 4.7
    close = [Decimal(f"1.{last:018}") for last in (1, 2, 3)]
    assert distinct(close) == distinct(pa.array(close)) == 3
    assert top(pa.array(close)) == dict.fromkeys(close, 1)
    (exact := gs.KLL(dtype=np.int64)).update(pa.array([2**62 + 1], pa.decimal128(30, 2)))
    assert exact.max == 2**62 + 1
    assert exact.rank([Decimal(2**62) + Decimal("0.5"), Decimal("1e40"), -(10**40)]).tolist() == [
        0,
        1,
        0,
    ]
    with pytest.raises(
        ValueError, match=r"position 1 is 4\.20, but this sketch counts in integers"
    ):
        gs.CountMin(8, 1).update([1, 2], [Decimal("3.0"), Decimal("4.20")])
    with pytest.raises(ValueError, match=r"position 1 is 1E\+999999999, whose digits are too many"):
        HASH([1.5, Decimal("1e999999999")])
    assert HASH([Decimal("Infinity"), Decimal("sNaN"), Decimal("-0.00")]).tolist() == expected(
        [math.inf, None, 0]
    )


def test_top_keys_come_back_as_they_were_given():
    class Colour(str, enum.Enum):
        RED = "red"

    keys = [
        uuid.UUID(int=7),
        Decimal("4.20"),
        dt.timedelta(-1, 5),
        dt.timedelta.max,
        dt.time(1, 2, 3),
    ]
    keys += [np.timedelta64(3, "ns"), np.timedelta64(2, "6h"), -(2**70), Colour.RED]
    found = top(keys)
    assert found == dict.fromkeys(keys, 1)
    assert {type(key) for key in found} == {str, *map(type, keys[:-1])}
    assert top(pa.array([uuid.UUID(int=7).bytes], pa.uuid())) == {uuid.UUID(int=7): 1}
    assert top([pd.Timedelta(5, "ns")]) == {np.timedelta64(5, "ns"): 1}


def test_times_beyond_pythons_calendar_are_counted():
    far, last = np.datetime64("12000-01-01"), np.datetime64("9999-12-31T23:59:59")
    assert top(pa.array([far.astype(int).item()] * 2, pa.date32())) == {far: 2}
    berlin = pa.array([last.astype(int).item()], pa.timestamp("s", "Europe/Berlin"))
    for column in (berlin, berlin.dictionary_encode()):
        assert top(column) == {last: 1}
    assert top(pa.array([2**62], pa.duration("s"))) == {np.timedelta64(2**62, "s"): 1}


def test_arrows_switch_for_time_zones_changes_no_key():
    code = """
        import datetime as dt, pandas as pd, gpusketch as gs
        tokyo = [dt.datetime(2024, 3, 15, 9, tzinfo=dt.timezone(dt.timedelta(hours=9)))] * 5000
        h = gs.KWiseHash(2)
        found = {*h(tokyo), *h(pd.Series(tokyo)), *h(pd.Categorical(tokyo))}
        print(found == {h(dt.date(2024, 3, 15))})
    """
    assert run_python(code, PYARROW_IGNORE_TIMEZONE="1") == "True"


@pytest.mark.parametrize("rows", [10, 2000])
def test_categories_are_converted_once_and_not_for_each_top_key(monkeypatch, rows):
    names = pd.Index([f"name {i}" for i in range(1000)], "string[python]")
    column = pd.Categorical.from_codes(np.arange(rows) % 1000, names)
    monkeypatch.setattr(pa, "array", None)
    monkeypatch.setattr(pd.Categorical, "__getitem__", None)
    (sketch := gs.TopK(1000, device="numpy")).update(column)
    assert {hit.key for hit in sketch.top()} == set(names[:rows])


def test_only_categories_that_are_used_must_be_keys():
    categories = pd.Index(["a", 1j, "\ud800"], object)
    assert distinct(pd.Categorical.from_codes([0, 0, -1, 0], categories)) == 1
    with pytest.raises(TypeError, match=r"complex \(at 2\)"):
        distinct(pd.Categorical.from_codes([0, 0, 1, 0], categories))


def test_a_code_outside_its_dictionary_is_refused():
    corrupt = pa.DictionaryArray.from_arrays([0, 2, 1], ["a", "b"], safe=False)
    with pytest.raises(ValueError, match="corrupt"):
        distinct(corrupt)


@pytest.mark.parametrize(
    ("call", "kind", "position", "noun"),
    [
        (lambda: HASH([1, "a", None, 1j]), TypeError, 3, "key"),
        (lambda: HASH([0.5] * 70_000 + ["\ud800"]), ValueError, 70_000, "key"),
        (lambda: HASH(np.array(["a", "é", "\udfff"])), ValueError, 2, "key"),
        (lambda: HASH(np.array([1000, 1], "m8[ps]")), ValueError, 1, "key"),
        (lambda: HASH(gs.composite([1, 2], ["a", 1j])), TypeError, 1, "key"),
        (lambda: gs.CountMin(8, 1).update([1, 2], [1, dt.timedelta(1)]), TypeError, 1, "weight"),
        (lambda: gs.CountMin(8, 1).update([1, 2, 3], [1, None, 0.5]), ValueError, 1, "weight"),
        (lambda: gs.CountMin(8, 1).update(1, 10**5000), OverflowError, None, "weight"),
        (
            lambda: gs.KLL().update(pa.chunked_array([[None], ["x"]], pa.string())),
            TypeError,
            1,
            "value",
        ),
        (lambda: gs.Morris(4).update([0, 4]), ValueError, 1, "key"),
    ],
)
def test_errors_carry_their_position_and_role(call, kind, position, noun):
    with pytest.raises(kind) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (type(error), fault_of(error).position, fault_of(error).role.noun) == (
            kind,
            position,
            noun,
        )
        assert position is None or f"{position}" in str(error)


def test_hashed_keys_stay_out_of_a_large_universe():
    sketch = gs.PrecisionSketch(1, 2**63, 8, 1, 1, device="numpy")
    sketch.update([Decimal("7.0"), dt.timedelta(seconds=1), None])
    inside = next(2**64 + i for i in range(99) if reference.word(2**64 + i) < 2**63)
    pair = next(i for i in range(99) if reference.word((i, i)) < 2**63)
    for keys in ([1, inside], [1, Decimal("0.5")], gs.composite([None, pair], [1, pair])):
        with pytest.raises(ValueError, match=r"position 1 is .*out of range"):
            sketch.update(keys)
