"""Copying, merging, saving and failing, for every template on every backend."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gpusketch as gs
import gpusketch.dask
from gpusketch.core import saved
from tests.grouping.conftest import TEMPLATES, grouped, rows

STORED = Path(__file__).parents[1] / "core" / "format1"
ROWS, MORE = rows(400), rows(100, seed=1, groups=14)


def stored_rows():
    """Those of the stored files."""
    return [[f"g{i % 3}", None, 7][i % 7 // 5 + (i % 7 == 6)] for i in range(200)], [
        i * i % 101 - 9 for i in range(200)
    ]


def test_every_device_gives_the_same_bytes(make, short_chunks):
    ours, plain = (
        grouped(make(device=each), ROWS) + grouped(make(), MORE) for each in (short_chunks, "numpy")
    )
    assert ours.device == short_chunks.name
    assert ours.to_bytes() == plain.to_bytes()
    assert ours.to_arrow() == plain.to_arrow()


def test_merging(make):
    a, b, empty = grouped(make(), ROWS), grouped(make(), MORE), gs.GroupBy(make())
    assert a + b == b + a != a
    assert a + empty == a == empty + a
    assert (a, b, len(empty)) == (grouped(make(), ROWS), grouped(make(), MORE), 0)
    assert a + b == grouped(make(), MORE, ROWS) or isinstance(a.template, gs.KLL | gs.TopK)
    with pytest.raises(ValueError, match="differ in template"):
        a.merge(gs.GroupBy(make(seed=1)))


def test_copies_and_round_trips(make, device):
    by = grouped(make(device=device), ROWS)
    data = by.to_bytes()
    twins = [
        by.copy(),
        by.to("numpy"),
        pickle.loads(pickle.dumps(by)),
        gs.from_bytes(data, device=device),
    ]
    for twin in twins:
        twin.update(*MORE)
    assert by.to_bytes() == data
    by.update([99], [1])
    assert len({twin.to_bytes() for twin in twins}) == 1
    assert 99 not in twins[0]
    by.clear()
    assert gs.from_bytes(by.to_bytes()) == eval(
        repr(gs.GroupBy(make())), {name: getattr(gs, name) for name in gs.__all__}
    )
    assert (len(by.to_arrow()), by.groups.size) == (0, 0)


def test_one_row_at_a_time(make):
    groups, items = (each[:150].tolist() for each in ROWS)
    assert grouped(make(), *zip(groups, items, strict=True)) == grouped(make(), (groups, items))


def test_a_batch_is_not_kept():
    groups, values, weights = np.arange(3), np.arange(3.0), np.ones(3, int)
    by = grouped(gs.KLL(), (groups, values, weights))
    groups[:] = values[:] = weights[:] = 7
    assert (by.groups.tolist(), by.max.tolist(), by.count.tolist()) == (
        [0, 1, 2],
        [0, 1, 2],
        [1] * 3,
    )


@pytest.mark.parametrize("spoiled", [0, 1])
def test_a_failed_update_changes_nothing(make, short_chunks, spoiled):
    by, batch = grouped(make(device=short_chunks), MORE), [list(range(250)), list(range(250))]
    batch[spoiled][-1] = 1j
    with pytest.raises(TypeError, match="249"):
        by.update(*batch)
    assert 200 not in by
    by.update(300, 1)
    assert by == grouped(make(), MORE, (300, 1))


@pytest.mark.parametrize("kernel", ["index_groups", "encode_items", "collect"])
def test_running_out_of_memory_loses_nothing(make, monkeypatch, kernel):
    def refuse(*arguments):
        raise MemoryError("no room")

    by = grouped(make(device="numpy"), ROWS)
    with monkeypatch.context() as patch:
        patch.setattr(by._backend, kernel, refuse)
        with pytest.raises(MemoryError, match=r"no room.*unchanged, with 9 groups"):
            by.to_arrow() if kernel == "collect" else by.update(*MORE)
    assert by == grouped(make(), ROWS)


def test_bad_arguments():
    for template, message in ((gs.CountMin(8, 2), "not CountMin"), (gs.KLL, "the class KLL")):
        with pytest.raises(TypeError, match=message):
            gs.GroupBy(template)
    with pytest.raises(TypeError, match="KMV takes no weights"):
        grouped(gs.KMV(), (1, 2, 3))
    with pytest.raises(ValueError, match="same length"):
        grouped(gs.KMV(), ([1, 2], [3]))
    with pytest.raises(OverflowError, match="overflow"):
        grouped(gs.TopK(), (1, 1, 2**62), (2, 2, 2**62))


def test_small_groups_take_little_room(make):
    by = grouped(type(make())(device="cpu"), (np.arange(20_000) // 20, np.arange(20_000) ** 2))
    assert by.nbytes / len(by) < 512 * 2**20 / 10**6


def test_on_dask():
    frame = pd.DataFrame({"g": ROWS[0].astype(str), "h": ROWS[0] % 2, "x": ROWS[1]})
    parts = dd.from_pandas(frame, npartitions=5)
    found = gs.dask.sketch(gs.GroupBy(gs.DDSketch()), (gs.composite(parts.g, parts.h), parts.x), 2)
    assert (
        found.to_bytes()
        == grouped(gs.DDSketch(), (gs.composite(frame.g, frame.h), frame.x, 2)).to_bytes()
    )


def test_altered_arrays_are_refused(make):
    kind, parameters, arrays = saved.decode(grouped(make(), stored_rows()).to_bytes())
    changes = [{name: array[:-1]} for name, array in arrays.items()]
    changes += [{"items": arrays["items"][::-1].copy()}, {"groups": arrays["groups"] * 0}]
    changes += [{"items": arrays["items"] | (~arrays["items"].dtype.type(0) >> 1 << 20)}] * (
        parameters["template"]["kind"] != "TopK"
    )
    for change in changes:
        with pytest.raises(ValueError, match="corrupt"):
            gs.from_bytes(saved.encode(saved.Record(kind, parameters, arrays | change)))


@pytest.mark.parametrize("name", TEMPLATES)
def test_stored_files(name, device):
    loaded = gs.load(STORED / f"group_by_{name.lower()}.safetensors", device=device)
    rebuilt = grouped(TEMPLATES[name](seed=5), stored_rows())
    assert list(loaded) == list(loaded + rebuilt) == [7, "g0", "g1", "g2", None]
    if name == "KLL":  # whose coins are not part of the format
        assert (loaded.count.tolist(), loaded.max.tolist()) == (
            rebuilt.count.tolist(),
            rebuilt.max.tolist(),
        )
    else:
        assert loaded == rebuilt


def test_the_stored_ddsketch(device):
    rebuilt = gs.DDSketch(0.02, dtype=float)
    rebuilt.update([-np.inf, -2.7, 0, 5e-324, 1e300], [1, 0.5, 2, 3, 4])
    assert gs.load(STORED / "ddsketch.safetensors", device=device) == rebuilt
