"""DDSketch, against exact order statistics and exact rounding."""

import collections
import datetime
import math
import re
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.core import saved

LARGEST = np.finfo(float).max
EDGES = [0.0, 5e-324, 1e-323, 3e-310, 2.2250738585072014e-308, 1.0, 127.0, 129.0, LARGEST, math.inf]
VALUES = st.floats(allow_nan=False) | st.sampled_from([*EDGES, *(-x for x in EDGES)])
ERRORS = st.sampled_from([1e-6, 0.001, 2**-7, 0.01, 0.3, 0.5, 0.99])


def bucket(value, bits):
    """docs/format.md, in exact arithmetic."""
    if value == 0 or math.isinf(value):
        return 0 if value == 0 else int(math.copysign(2099 * 2**bits + 1, value))
    fraction, exponent = math.frexp(abs(value))
    digits = math.floor((2 * Fraction(fraction) - 1) * 2**bits + Fraction(1, 2))
    return int(math.copysign((exponent + 1074) * 2**bits + digits, value))


def sketched(*batch, error=0.01, **options):
    sketch = gs.DDSketch(error, **options)
    sketch.update(*batch)
    return sketch


def is_near(found, true, error):
    if math.isinf(true) or math.isinf(found):
        return found == true
    return abs(Fraction(found) - Fraction(true)) <= Fraction(error) * abs(Fraction(true))


@given(st.lists(st.tuples(VALUES, st.integers(1, 5)), min_size=1, max_size=30), ERRORS)
def test_every_quantile_is_within_its_share(pairs, error):
    values, weights = zip(*pairs, strict=True)
    sketch, ordered = sketched(values, weights, error=error), np.sort(np.repeat(values, weights))
    found = sketch.select(np.arange(1, ordered.size + 1))
    assert all(map(is_near, found.tolist(), ordered.tolist(), [error] * ordered.size))
    assert (sketch.min, sketch.max, sketch.count) == (found[0], found[-1], ordered.size)
    assert gs.from_bytes(sketch.to_bytes()) == sketch


@given(st.lists(VALUES, min_size=1, max_size=20), VALUES, st.sampled_from([0, 3, 19]))
def test_a_rank_takes_in_the_whole_bucket(values, asked, bits):
    sketch = sketched(values, error=max(2.0 ** -(bits + 1), 1e-6))
    for x in (asked, *values, *np.nextafter(values[:2], 0).tolist()):
        expected = np.mean([bucket(value, bits) <= bucket(x, bits) for value in values])
        assert sketch.rank(x) == expected
        assert abs(expected - np.mean(np.array(values) <= x)) <= sketch.rank_error() + 1e-12


@pytest.mark.parametrize("count", [300, 3000], ids=["records", "table"])
def test_buckets_are_those_of_the_format(device, count):
    random = np.random.default_rng(0)
    values = np.append(random.integers(0, 2**64, count, np.uint64).view(float), [*EDGES, 1.0625])
    values[:50] = random.integers(-(2**40), 2**40, 50) * 5e-324
    expected = collections.Counter(bucket(x, 3) for x in values.tolist() if x == x)
    state = sketched(values, error=0.07, device=device)._state()
    assert dict(zip(*(each.tolist() for each in state.values()), strict=True)) == expected


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_a_long_batch_on_threads(dtype):
    random = np.random.default_rng(1)
    values = np.ma.array(random.normal(size=600_000).round(3), mask=random.random(600_000) < 0.1)
    values[::977], weights = np.nan, random.integers(-1, 9, values.size)
    for batch in ((values,), (values, weights), (values.data, weights), (values.data, 3)):
        ours, plain = (sketched(*batch, dtype=dtype, device=each) for each in ("cpu", "numpy"))
        assert ours.to_bytes() == plain.to_bytes()
    assert ours.count == 3 * np.count_nonzero(values.data == values.data)


def test_small_integers_and_size():
    assert sketched(range(-128, 129)).select(range(1, 258)).tolist() == list(range(-128, 129))
    assert sketched([1e-300, 1e300]).nbytes == 24
    assert sketched(np.linspace(1, 4, 10**5)).nbytes == 12 * (2 * 64 + 1)


def test_deletions_in_any_order(device):
    sketch = sketched([5.0, 7.0], -1, device=device)
    with pytest.raises(ValueError, match=r"more was deleted than added of the values near 5\.0"):
        sketch.quantile(0.5)
    sketch.update([5, 7, 9])
    assert (sketch.min, sketch.max, sketch.count) == (9, 9, 1)


def test_fractional_weights_leave_no_residue(device):
    sketch = sketched([1, 2, 3], [0.1, 0.25, 0.05], dtype=float, device=device)
    assert sketch.quantile([0, 0.2, 0.3, 0.87, 0.9, 1]).tolist() == [1, 1, 2, 2, 3, 3]
    for weight in (0.1, 0.2, -0.3):
        sketch.update(1e9, weight)
    sketch.update([1e-9] * 3, [0.1, 0.2, -0.3])
    assert (sketch.min, sketch.max, sketch.count) == (1, 3, pytest.approx(0.4))


@pytest.mark.parametrize("is_grouped", [False, True])
def test_deleting_floats(device, is_grouped):
    def extremes(*batches):
        sketch = gs.DDSketch(dtype=float, device=device)
        sketch = gs.GroupBy(sketch) if is_grouped else sketch
        for batch in batches:
            sketch.update(*["a"] * is_grouped, *batch)
            sketch = gs.from_bytes(sketch.copy().to_bytes(), device=device)
        own = sketch["a"] if is_grouped else sketch
        assert sketch.count == pytest.approx(own.count, rel=1e-12, abs=0)
        return own.min, own.max

    assert extremes(([1, 64], [1e30, 1e-30])) == (1, 64)
    for small in (0.3, 0.1):
        assert extremes(([5, 6], [1e6, 1]), (5, small), (5, -1e6), (5, -small)) == (6, 6)
    random = np.random.default_rng(0)
    rows = np.array([random.integers(1, 4, 300), random.random(300)])
    assert extremes(rows, *np.split(rows[:, ::-1] * [[1], [-1]], 5, axis=1)) == (None, None)


def test_durations(device):
    ticks = np.array([-(2**63) + 1, -1000, 0, 3, 99_999, 2**63 - 1])
    sketch = sketched(ticks.view("m8[ms]"), dtype="timedelta64[ms]", device=device)
    found = sketch.select(np.arange(1, 7))
    assert (found.dtype, sketch.unit, sketch.dtype) == ("m8[ms]", "ms", np.int64)
    assert all(map(is_near, found.view("i8").tolist(), ticks.tolist(), [0.01] * 6))
    assert sketch.rank(datetime.timedelta(milliseconds=3)) == 4 / 6
    assert sketch == sketched(pa.array(ticks, pa.duration("ms")), unit="ms")


def test_a_missing_value_needs_no_weight(device):
    sketch = sketched(np.array([1.0, np.nan, 2.0]), [1, None, 2], device=device)
    assert sketch == sketched([1, 2, 2])


@pytest.mark.parametrize(
    ("batch", "kind", "message"),
    [
        (([1, 2], [1, 0.5]), ValueError, "position 1 is 0.5.*dtype=np.float64"),
        (([1, 2], [1]), ValueError, "values have shape"),
        (([1, 2], [2**62, 2**62]), OverflowError, "would overflow"),
        (([1, "x"],), TypeError, "position 1"),
        (([datetime.timedelta(1)],), TypeError, "timedelta64"),
    ],
)
def test_bad_batches_change_nothing(batch, kind, message):
    sketch = sketched([4])
    with pytest.raises(kind, match=message):
        sketch.update(*batch)
    assert sketch == sketched([4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relative_error": 1e-7}, "at least"),
        ({"dtype": "M8[s]"}, "use KLL"),
        ({"unit": "M"}, "unit"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        gs.DDSketch(**options)


@pytest.mark.parametrize(
    ("buckets", "totals"), [([70000, 69999], [1, 1]), ([5], [1]), ([70000], [0]), ([2**30], [1])]
)
def test_impossible_files(buckets, totals):
    arrays = {"buckets": np.array(buckets, np.int32), "totals": np.array(totals)}
    with pytest.raises(ValueError, match="corrupt"):
        gs.from_bytes(saved.encode(saved.Record("DDSketch", gs.DDSketch()._parameters(), arrays)))


def test_a_notebook_shows_the_relative_error():
    assert re.search(r">relative error</th><td[^>]*>0.02<", gs.DDSketch(0.02)._repr_html_())
