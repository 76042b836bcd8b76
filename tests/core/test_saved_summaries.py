"""The saved form of the sketches that count, rank and recover."""

import datetime as dt
import functools
import uuid
from decimal import Decimal

import numpy as np
import pytest
import safetensors.numpy

import gpusketch as gs
from gpusketch.core import saved
from tests import reference
from tests.core.test_saved import KEYS, STORED, WEIGHTS

VALUES = np.arange(5000) ** 2 % 997
EVERY_TYPE = [2**70, Decimal("1." + "0" * 20 + "1"), uuid.UUID(int=9), dt.timedelta(1, 2, 3)]
EVERY_TYPE += [np.timedelta64(5, "ns"), dt.time(9, 30)]
CASES = {
    "top_k_of_every_type": (gs.TopK, [EVERY_TYPE]),
    "top_k_of_composite_keys": (gs.TopK, [gs.composite(EVERY_TYPE, "a", range(-3, 3))]),
    "kll_of_timestamps": (functools.partial(gs.KLL, 8, dtype="M8[ms]"), [VALUES.astype("M8[s]")]),
    "kmv": (functools.partial(gs.KMV, 8), [KEYS]),
    "geometric_sampling": (functools.partial(gs.GeometricSampling, 8), [KEYS]),
    "flajolet_martin": (functools.partial(gs.FlajoletMartin, 4, 3), [KEYS]),
    "morris": (functools.partial(gs.Morris, 997, 20, width=2), [VALUES, 3]),
    "top_k": (functools.partial(gs.TopK, 4, capacity=6), [KEYS, WEIGHTS]),
    "l0_sketch": (functools.partial(gs.L0Sketch, 17), [KEYS, [-w for w in WEIGHTS]]),
    "priority_sample": (functools.partial(gs.PrioritySample, 6), [KEYS, WEIGHTS]),
    "count_min_with_threshold": (functools.partial(gs.CountMin, 9, 2, threshold=0.25), [KEYS]),
    "dyadic_count_min": (functools.partial(gs.DyadicCountMin, 997, 10, 3), [VALUES[:40]]),
    "kll": (functools.partial(gs.KLL, 8), [VALUES]),
    "mrl": (functools.partial(gs.MRL, 0.3, 10**4, dtype="i8"), [VALUES]),
    "q_digest": (functools.partial(gs.QDigest, 0.9, 997), [VALUES]),
    "zero_test": (gs.ZeroTest, [KEYS, WEIGHTS]),
    "sparse_recovery": (functools.partial(gs.SparseRecovery, 3), [[0, 2**60], [-5, 2**59]]),
    "support_find": (functools.partial(gs.SupportFind, 0.5), [VALUES[:30]]),
    "graph_sketch": (functools.partial(gs.GraphSketch, 4, 3), [[0, 3], [1, 1], [2, 7]]),
}


def built(name, device="numpy"):
    make, batch = CASES[name]
    sketch = make(seed=5, device=device)
    sketch.update(*batch)
    return sketch


RANKS = ["kll", "kll_of_timestamps"]
"""Their coins are no part of the format: any coins give a sketch that merges with any other."""


@pytest.mark.parametrize("name", RANKS)
def test_stored_ranks(device, name):
    path, (values,) = STORED / f"{name}.safetensors", CASES[name][1]
    loaded, truth = gs.load(path, device=device), (values[:, None] >= values).mean(axis=1)
    assert loaded.to_bytes() == path.read_bytes()
    for sketch, count in ((loaded, 5000), (loaded + built(name, device), 10_000)):
        assert (sketch.count, sketch.min, sketch.max) == (count, values.min(), values.max())
        assert np.abs(sketch.rank(values) - truth).max() <= sketch.rank_error(all_quantiles=True)


@pytest.mark.parametrize("name", [name for name in CASES if name not in RANKS])
def test_stored_sketches(device, name):
    path = STORED / f"{name}.safetensors"
    assert (
        gs.load(path, device=device).to_bytes()
        == path.read_bytes()
        == built(name, device).to_bytes()
    )


def test_the_hashes_are_those_of_the_format():
    arrays = safetensors.numpy.load(built("kmv").to_bytes())
    assert [*arrays["hashes"], *arrays["limit"]] == sorted(
        reference.linear(5, key) for key in KEYS
    )[:8]
    table = built("dyadic_count_min").table
    for level in range(6):
        nodes, purpose = (VALUES[:40] >> level).tolist(), f"dyadic-{level}"
        assert table[level].tolist() == reference.table(
            False, 10, 3, 5, nodes, [1] * 40, purpose=purpose
        )
    assert np.array_equal(table[6].ravel(), np.bincount(VALUES[:40] >> 6, minlength=30))


@pytest.mark.parametrize(
    ("name", "array", "change"),
    [
        ("kmv", "hashes", lambda a: a[::-1]),
        ("kmv", "hashes", lambda a: np.append(np.arange(9, dtype="u8"), a)),
        ("kmv", "limit", lambda a: a * 0),
        ("geometric_sampling", "limit", lambda a: a + 1),
        ("morris", "counters", lambda a: a | 255),
        ("top_k", "keys", lambda a: a[::-1]),
        ("top_k", "lower", lambda a: a + 10**6),
        ("top_k", "upper", lambda a: a[1:]),
        ("top_k", "labels", lambda a: a[:-1]),
        ("top_k", "labels", lambda a: np.frombuffer(b'["?",1,2,3,4,5]', "u1")),
        ("l0_sketch", "table", lambda a: a | 2**61 - 1),
        ("l0_sketch", "table", lambda a: -a),
        ("priority_sample", "weights", lambda a: -a),
        ("priority_sample", "copies", lambda a: a[1:]),
        ("priority_sample", "copies", lambda a: a * np.inf),
        ("priority_sample", "threshold", lambda a: a * 1e9),
        ("priority_sample", "labels", lambda a: a[:-1]),
        ("sparse_recovery", "powers", lambda a: a | 2**61),
        ("kll", "items", lambda a: a[1:]),
        ("kll", "items", lambda a: a * np.nan),
        ("kll", "items", lambda a: a.reshape(1, -1)),
        ("kll", "sizes", lambda a: np.append(np.zeros(60, "u4"), a)),
        ("kll", "extremes", lambda a: a[:0]),
        ("kll", "variance", lambda a: -a),
        ("mrl", "sizes", lambda a: np.append(np.zeros(3, "u4"), a)),
        ("q_digest", "counts", lambda a: -a),
        ("q_digest", "prefixes", lambda a: a << 20),
        ("q_digest", "extremes", lambda a: a * 2),
    ],
)
def test_states_that_no_stream_gives(name, array, change):
    record = saved.decode(built(name).to_bytes())
    record.arrays[array] = np.ascontiguousarray(change(record.arrays[array]))
    with pytest.raises(ValueError, match="altered or corrupt"):
        gs.from_bytes(saved.encode(record))
