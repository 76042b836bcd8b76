"""HLL and Theta, with the datasketches package as the judge."""

import datetime
import decimal
import pickle
import uuid
from pathlib import Path

import datasketches as ds
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta, dumps, loads
from tests.datasketches.conftest import built, fed, their_hll, their_theta
from tests.helpers import run_python

INTEGERS = [0, 1, -1, 127, -128]
FLOATS = [0.0, -0.0, 1.0, 0.5, float("inf"), 2.0**-14]
WORDS = ["", "é✓", *(("abcdefghij" * 5)[:n] for n in range(1, 41))]
STORED = Path(__file__).parents[1] / "core" / "format1"


@pytest.mark.parametrize(
    ("keys", "containers"),
    [
        (INTEGERS, [np.array(INTEGERS, "i1"), pa.array([*INTEGERS, None], pa.int32())]),
        ([0, 1, 2**32 - 1], [np.array([0, 1, 2**32 - 1], each) for each in ("u4", "u8")]),
        ([1, 0], [np.array([True, False]), [True, False]]),
        (FLOATS, [np.array([*FLOATS, np.nan], each) for each in ("f2", "f4", ">f8")]),
        (
            [-(2**63), 2**63 - 1, 1, 1.0, "1", 5e-324],
            [[-(2**63), 2**63 - 1, 1, 1.0, b"1", None, 5e-324]],
        ),
        (
            WORDS,
            [
                *(np.array(WORDS), np.array([word.encode() for word in WORDS])),
                *(pl.Series([*WORDS, None]), pd.Series(WORDS, dtype="category")),
                pa.chunked_array([["x", *WORDS[:9]], [None, *WORDS[9:]]])[1:],
            ],
        ),
    ],
)
def test_keys_hash_as_theirs_do(device, keys, containers):
    theta, hll = their_theta(keys).serialize(), loads(their_hll(keys).serialize_compact())
    for container in (keys, *containers):
        assert dumps(built(Theta(device=device), container)) == theta
        assert built(HLL(device=device), container) == hll


@pytest.mark.parametrize("kind", [HLL, Theta])
@pytest.mark.parametrize(
    "key", [2**63, 2**70, decimal.Decimal(1), uuid.UUID(int=1), datetime.date(2024, 1, 1), 1j]
)
def test_a_type_with_no_agreed_form(kind, key):
    sketch = built(kind(), [7])
    with pytest.raises(TypeError, match=r"position 2 is .* do not hash alike"):
        sketch.update([1, "a", key])
    with pytest.raises(TypeError):
        sketch.update(key)
    assert sketch == built(kind(), 7)


def test_columns_of_decimals_are_refused():
    column = pa.array([None, decimal.Decimal("1.00")])
    for keys in (
        column,
        column.dictionary_encode(),
        pl.Series(column),
        pd.Series(column, dtype=pd.ArrowDtype(column.type)),
        pd.Series(column, dtype=pd.ArrowDtype(column.type)).astype("category"),
    ):
        with pytest.raises(TypeError, match="position 1 is a decimal"):
            Theta().update(keys)


@pytest.mark.parametrize("lg_k", [5, 9])
def test_theta_is_their_trimmed_one(short_chunks, lg_k):
    for count in (0, 1, 2, 2**lg_k, 2**lg_k + 1, 3 * 2**lg_k):
        theirs, ours = (
            their_theta(range(count), lg_k),
            built(Theta(lg_k, device=short_chunks), range(count)),
        )
        assert dumps(ours) == theirs.serialize()
        assert (ours.estimate(), ours.theta) == pytest.approx((theirs.get_estimate(), theirs.theta))
        assert loads(theirs.serialize(compress=True), lg_k=lg_k) == ours


def test_an_untrimmed_theta_keeps_all_its_hashes():
    theirs = fed(ds.update_theta_sketch(12), range(7000)).compact()
    for image in (theirs.serialize(), theirs.serialize(compress=True)):
        assert dumps(loads(image)) == theirs.serialize()
    unordered = fed(ds.update_theta_sketch(12), range(7000)).compact(False).serialize()
    assert Theta() | loads(unordered) == built(Theta(), range(7000))


@pytest.mark.parametrize(("left", "right"), [(0, 500), (500, 0), (20, 30), (20, 900), (900, 700)])
def test_set_operations(left, right):
    keys = range(left), range(15, 15 + right)
    (a, b), theirs = (
        (built(Theta(5 + i), keys[i]) for i in (0, 1)),
        [their_theta(keys[i], 5 + i) for i in (0, 1)],
    )
    union, both = ds.theta_union(5), ds.theta_intersection()
    for each in theirs:
        union.update(each)
        both.update(each)
    only = ds.theta_a_not_b().compute(*theirs)
    for ours, expected in ((a | b, union.get_result()), (a & b, both.get_result()), (a - b, only)):
        assert dumps(ours) == expected.serialize()
        assert gs.from_bytes(ours.to_bytes()) == ours


@pytest.mark.parametrize("lg_k", [4, 7, 8, 12])
@pytest.mark.parametrize("kind", [ds.HLL_4, ds.HLL_6, ds.HLL_8])
def test_hll_at_each_change_of_mode(lg_k, kind):
    for count in (0, 1, 7, 8, 9, 24, 25, 26, 3 * 2**lg_k // 32, 3 * 2**lg_k // 32 + 1, 30_000):
        theirs, ours = their_hll(range(count), lg_k, kind), built(HLL(lg_k), range(count))
        assert loads(theirs.serialize_compact()) == ours == loads(theirs.serialize_updatable())
        image, plain = dumps(ours), their_hll(range(count), lg_k).serialize_compact()
        assert (len(image), image[:5], image[7]) == (len(plain), plain[:5], plain[7])
        assert image[0] != 10 or (image[16:], ours.registers.tobytes()) == (plain[16:], plain[40:])
        union = ds.hll_union(lg_k)
        for each in (ds.hll_sketch.deserialize(image), theirs):  # no key counts twice
            union.update(each)
        assert loads(union.get_result(kind).serialize_compact()) == ours
        found = ds.hll_sketch.deserialize(image).get_estimate()
        assert found == pytest.approx(ours.estimate(), rel=0.3 * 2 ** (-lg_k / 4))


def test_hll_4_with_many_exceptions():
    registers = np.arange(256, dtype=np.uint8) % 60 + 3
    ours = HLL(8)
    ours._restore({"registers": registers, "coupons": np.empty(0, np.uint32)})
    (union := ds.hll_union(8)).update(ds.hll_sketch.deserialize(dumps(ours)))
    theirs = union.get_result(ds.HLL_4)
    assert loads(theirs.serialize_compact()) == ours == loads(theirs.serialize_updatable())


@pytest.mark.parametrize("counts", [(5, 5), (5, 300), (20, 20), (3000, 5), (3000, 3000)])
def test_hll_merges_across_sizes(device, counts):
    keys = range(counts[0]), range(10, 10 + counts[1])
    a, b = built(HLL(8, device=device), keys[0]), built(HLL(12), keys[1])
    assert a | b == b + a == built(HLL(8), [*keys[0], *keys[1]])
    with pytest.raises(ValueError, match="differ in seed"):
        a.merge(HLL(9, seed=1))


@pytest.mark.parametrize("kind", [HLL, Theta])
def test_long_batches_and_saves(kind):
    keys = np.random.default_rng(0).integers(-(2**62), 2**62, 300_000)
    for batch in (keys, pa.array(keys).cast(pa.string()), keys % 50):
        ours = built(kind(device="cpu"), batch)
        assert pickle.loads(pickle.dumps(ours)) == ours.copy() == built(kind(device="numpy"), batch)
    ours.clear()
    assert ours == kind()


@pytest.mark.parametrize("kind", [HLL, Theta])
@pytest.mark.parametrize("count", [20, 3000])
@pytest.mark.slow
def test_bounds_and_sizes_hold(kind, count):
    """Of 200 seeds, more than 25 fail at 5% with probability 10^-5."""
    sketches = [
        built(kind.from_error(0.1, 0.05, seed=seed), np.arange(count)) for seed in range(200)
    ]
    assert sum(abs(each.estimate() - count) > 0.1 * count + 1 for each in sketches) <= 25
    assert (
        sum(not low <= count <= high for low, high in (each.bounds(0.95) for each in sketches))
        <= 25
    )


@pytest.mark.parametrize("kind", [HLL, Theta])
@pytest.mark.parametrize("seed", range(2, 10))
def test_a_seed_that_equals_the_keys_length(kind, seed):
    """MurmurHash3 then gives only even first halves, up to 8 bytes."""
    numbers = np.arange(20_000)
    words = [number.to_bytes(seed, "big") for number in numbers.tolist()]
    for keys in (numbers, words):
        template = kind(8, seed=seed, device="numpy")
        by, sketch = built(gs.GroupBy(template), 0, keys), built(template, keys)
        lower, upper = sketch.bounds(1 - 1e-6)
        assert lower <= 20_000 <= upper
        assert by[0] == sketch


def test_seeds():
    image = their_theta(range(99), seed=5).serialize()
    assert dumps(built(Theta(seed=5), range(99))) == image == dumps(loads(image, seed=5))
    with pytest.raises(ValueError, match="seed 9001"):
        loads(image)
    with pytest.raises(ValueError, match="seed 9001"):
        dumps(HLL(seed=5))
    with pytest.raises(TypeError, match="HyperLogLog has no DataSketches image"):
        dumps(gs.HyperLogLog())


@pytest.mark.parametrize(
    ("name", "kind", "count"),
    [("hll_coupons", HLL, 5), ("hll_registers", HLL, 99), ("theta", Theta, 99)],
)
def test_stored_files(name, kind, count):
    path = STORED / f"{name}.safetensors"
    assert gs.load(path) == built(kind(5), range(count))
    assert kind.__name__ in run_python(f"import gpusketch as gs; print(gs.load({str(path)!r}))")


def test_the_size_of_an_hll_counts_its_registers():
    sketch = HLL(12)
    sketch.update(range(10))
    assert sketch.nbytes == 4096 + 10 * 4
    sketch.update(range(10**4))
    assert sketch.nbytes == 4096


@pytest.mark.parametrize("kind", [HLL, Theta])
@pytest.mark.parametrize("lg_k", [5, 11])
def test_screening_a_long_batch_loses_no_key(kind, lg_k):
    random = np.random.default_rng(0)
    numbers = pa.array(random.integers(-(2**63), 2**63, 200_003), mask=random.random(200_003) < 0.3)
    text = ["abcdefghij" * (i % 5) + str(i) * (i % 3) for i in range(20_001)]
    for keys in (numbers, numbers.drop_null(), pa.array(text)):
        screened, plain = (kind(lg_k, device=device) for device in ("cpu", "numpy"))
        screened.update(keys)
        plain.update(keys)
        assert screened == plain
