"""KLL's images, tables of images, and images that are damaged."""

import datasketches as ds
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta, dumps, loads
from tests.datasketches.conftest import built, fed, their_hll, their_theta

KLLS = {"float32": ds.kll_floats_sketch, "float64": ds.kll_doubles_sketch}


@pytest.mark.parametrize("dtype", KLLS)
@pytest.mark.parametrize("k", [8, 200, 65535])
@pytest.mark.parametrize("count", [0, 1, 2, 200, 201, 390, 100_000])
def test_kll_in_both_directions(dtype, k, count):
    values, asked = (
        np.random.default_rng(0).permutation(count).astype(dtype),
        [0.0, 77.0, count / 2],
    )
    (theirs := KLLS[dtype](k)).update(values)
    read, ours = loads(theirs.serialize(), dtype=dtype), gs.KLL(max(k, 16))
    for piece in np.array_split(values, 7):
        ours.update(piece)
    written = KLLS[dtype].deserialize(dumps(ours, dtype=dtype))
    assert (read.count, read.k, written.n) == (count, k, count)
    if not count:
        return
    assert read.rank(asked).tolist() == [theirs.get_rank(x, True) for x in asked]
    claimed = theirs.normalized_rank_error(False) * theirs.is_estimation_mode()
    assert read.rank_error() == pytest.approx(claimed)
    assert loads(dumps(read), dtype="f8").rank_error() == pytest.approx(claimed)
    assert (written.get_min_value(), written.get_max_value()) == (0, count - 1)
    back = loads(written.serialize(), dtype=dtype)
    assert written.normalized_rank_error(False) >= ours.rank_error()
    assert back.rank(asked) == pytest.approx(ours.rank(asked), abs=back.rank_error(1 - 1e-6))
    written.merge(theirs)
    read.update(values)
    assert written.n == read.count == 2 * count


def test_kll_of_longs():
    ours = built(gs.KLL(dtype=np.int64), [2**63 - 1, -5, 2**53 + 1])
    image = dumps(ours)
    assert np.frombuffer(image[-24:], "<i8").tolist() == [-5, 2**53 + 1, 2**63 - 1]
    assert loads(image, dtype=np.int64).quantile(0.5) == 2**53 + 1
    for dtype, message in ((None, "does not say"), ("f4", "items of float32")):
        with pytest.raises(ValueError, match=message):
            loads(image, dtype=dtype)


def test_klls_that_no_image_holds():
    with pytest.raises(TypeError, match="holds datetime64"):
        dumps(gs.KLL(dtype="M8[s]"))
    for dtype, message in (("f4", "too large"), ("i8", "longs")):
        with pytest.raises(ValueError, match=message):
            dumps(built(gs.KLL(), 1e300), dtype=dtype)


SIZES = [0, 1, 7, 8, 24, 25, 32, 33, 400]
GROUPS, KEYS = np.repeat(SIZES, SIZES), np.arange(sum(SIZES))


@pytest.mark.parametrize(("kind", "lg_k"), [(HLL, 8), (Theta, 5)])
def test_groups_and_their_tables(device, kind, lg_k):
    by = built(gs.GroupBy(kind(lg_k, device=device)), GROUPS[::2], KEYS[::2])
    by += built(built(gs.GroupBy(kind(lg_k)), GROUPS, KEYS), 0, "")
    own = [built(kind(lg_k), KEYS[size == GROUPS]) for size in SIZES]
    assert [by[size] for size in SIZES] == own
    assert by.estimate() == pytest.approx([each.estimate() for each in own])
    assert by.bounds(0.9) == pytest.approx(np.array([each.bounds(0.9) for each in own]))
    table = dumps(by, names="size")
    assert table.to_pydict() == {"size": SIZES, "sketch": list(map(dumps, own))}
    for source in (table, pl.from_arrow(table), pa.concat_tables([table, table[2:]])):
        assert loads(source, lg_k=lg_k, device=device) == by == gs.from_bytes(by.to_bytes())
    assert by + built(gs.GroupBy(kind(lg_k + 2)), GROUPS, KEYS) == by


def test_a_table_of_their_images_in_many_forms():
    parts = [(range(5), 12, ds.HLL_4), (range(900), 9, ds.HLL_6), (range(800, 2000), 10, ds.HLL_4)]
    images = [their_hll(*part).serialize_updatable() for part in parts]
    by = loads(pa.table({"a": ["x", "y", "y", None], "b": [1, 2, 2, 3], "hll": [*images, None]}))
    assert [by[group] for group in by] == [built(HLL(9), range(n)) for n in (5, 2000, 0)]
    images = [their_theta(range(n), 5).serialize(compress=n % 2 == 1) for n in (0, 1, 9, 500, 501)]
    by = loads(pa.table({"g": range(5), "sketch": images}))
    assert [by[row] for row in by] == list(map(loads, images))
    with pytest.raises(ValueError, match=r"in row 1 .* same family"):
        loads(pa.table({"g": [1, 2], "sketch": [images[0], dumps(HLL())]}))


def test_a_table_of_klls():
    by = built(built(gs.GroupBy(gs.KLL(16)), GROUPS, KEYS), 0, None)
    table = dumps(by)
    assert [
        ds.kll_doubles_sketch.deserialize(image).n for image in table["sketch"].to_pylist()
    ] == SIZES
    back = loads(table, dtype="f8")
    assert (back.count.tolist(), back.max[1:].tolist()) == (SIZES, by.max[1:].tolist())
    assert (back.rank_error() >= by.rank_error()).all()


def sound_images():
    for count in (0, 1, 6, 20, 3000):
        for kind in (ds.HLL_4, ds.HLL_6, ds.HLL_8):
            hll = their_hll(range(count), 8, kind)
            yield from (hll.serialize_compact(), hll.serialize_updatable())
        yield from (their_theta(range(count), 5).serialize(compress=each) for each in (False, True))
        yield fed(ds.kll_doubles_sketch(8), np.arange(count, dtype=float)).serialize()


def test_damaged_images_are_refused_or_sound():
    """Whatever loads must be a sketch that our own loader accepts, and that answers."""
    random, refused = np.random.default_rng(0), 0
    for image in sound_images():
        changed = [image[:size] for size in {0, 7, 8, 12, 21, len(image) - 1} if size < len(image)]
        for place in random.integers(0, [min(len(image), 8), min(len(image), 48), len(image)] * 25):
            byte = random.choice(
                [0, 1, 255, image[place] ^ 1 << random.integers(8), random.integers(256)]
            )
            changed.append(image[:place] + bytes([byte]) + image[place + 1 :])
        for data in changed:
            try:
                sketch = loads(data, dtype="f8", device="numpy")
            except ValueError as error:
                assert "image cannot be read" in str(error)  # noqa: PT017
                refused += 1
                continue
            assert gs.from_bytes(sketch.to_bytes()) == sketch
            assert isinstance(sketch, gs.KLL) or sketch.bounds()[0] <= sketch.estimate()
    assert refused > 1000


def test_what_tables_do_not_lose():
    big = built(HLL(10), range(5000))
    assert loads(pa.table({"g": [1, 2], "s": [dumps(big), dumps(built(HLL(4), 1))]}))[1] == big
    for template in (HLL(9), Theta(), gs.KLL(seed=3)):
        assert loads(dumps(gs.GroupBy(template))) == gs.GroupBy(template)
    table = pa.table({"a": [1], "b": [2], "sketch": [dumps(big)]})
    with pytest.raises(ValueError, match="by a, b, and the other by b, a"):
        loads(table).merge(loads(table.select([1, 0, 2])))
    with pytest.warns(UserWarning, match="taken to be the same"):
        loads(table).merge(loads(table.rename_columns(["A", "c", "sketch"])))


def test_a_kll_keeps_its_seed_and_warns_of_rounding():
    ours = built(gs.KLL(seed=3), 1.7e9 + np.arange(100))
    assert (ours + loads(dumps(ours), dtype="f8", seed=3)).count == 200
    with pytest.warns(UserWarning, match="become equal as float32"):
        dumps(ours, dtype="f4")


def test_groups_that_a_table_changes_get_a_warning():
    for groups in ([10001, "02134"], gs.composite(["a", "b"], [10001, "02134"]), ["a", b"\xff"]):
        with pytest.warns(UserWarning, match="will not merge with the group (10001|b')"):
            dumps(built(gs.GroupBy(HLL()), groups, [1, 2]))


@pytest.mark.parametrize(
    "groups", [[0.5, 1e18], ["a", None], gs.composite(gs.composite([1, 1], ["a", None]), [3, 4])]
)
def test_groups_that_a_table_keeps(groups):
    by = built(gs.GroupBy(HLL()), groups, [1, 2])
    assert loads(dumps(by)).groups.tolist() == by.groups.tolist()


@pytest.mark.parametrize("kind", [HLL, Theta])
def test_columns_keep_their_order_in_a_merge_across_sizes(kind):
    fine, coarse = (gs.by_column(kind(lg_k), {"z": [lg_k], "a": [1], "m": [2]}) for lg_k in (9, 5))
    for merged in (fine + coarse, gs.GroupBy(kind(7)) + fine + coarse):
        assert merged.groups.tolist() == ["z", "a", "m"]
        assert merged.estimate().round().tolist() == [2, 1, 1]
