"""Sets, views and generators."""

import itertools
import tempfile

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.core.inputs import sequences
from tests.conformance.conftest import SKETCHES
from tests.helpers import traced

KEYS = (np.random.default_rng(0).zipf(1.3, 5000) % 1000).tolist()


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(sequences, "_MOST_OBJECTS", 64)
    monkeypatch.setattr(sequences, "_SPOOLED_BYTES", 1000)


@pytest.mark.parametrize("length", [0, 1, 64, 128, 5000])
@pytest.mark.parametrize("name", SKETCHES)
def test_they_give_the_sketch_of_the_list(short_blocks, name, length):
    keys, sketches = KEYS[:length], []
    for wrap in (list, iter, lambda some: dict(enumerate(some)).values()):
        sketches.append(sketch := SKETCHES[name](device="numpy"))
        sketch.update(*(wrap(keys) for _ in range(1 + (name in ("CascadedNorm", "GraphSketch")))))
    assert sketches[0] == sketches[1] == sketches[2]


def test_weights_queries_and_labels(short_blocks):
    totals = {f"key {i}": i for i in range(300)}
    counts, best = gs.CountMin(2**16, 4), gs.TopK(2)
    counts.update(totals.keys(), totals.values())
    best.update(iter(totals), (weight for weight in totals.values()))
    assert counts.query(key for key in totals).tolist() == list(range(300))
    assert counts.query(unordered := set(totals)).tolist() == [totals[key] for key in unordered]
    assert [hit.key for hit in best.top()] == ["key 299", "key 298"]
    with pytest.raises(ValueError, match="same length"):
        counts.update(iter(totals), iter([1] * 299))


@pytest.mark.parametrize("name", ["CountMin", "HyperLogLog", "KMV", "TopK", "KLL"])
def test_a_generator_that_fails_changes_nothing(short_blocks, name):
    def failing():
        yield from KEYS
        raise ConnectionError

    sketch = SKETCHES[name](device="numpy")
    with pytest.raises(ConnectionError):
        sketch.update(failing())
    with pytest.raises(TypeError, match="5000"):
        sketch.update(itertools.chain(KEYS, [1j]))
    with pytest.raises(TypeError, match="type list"):
        sketch.update(itertools.repeat([1]))  # which never ends
    assert sketch == SKETCHES[name]()


@pytest.mark.parametrize("name", ["CountMin", "HyperLogLog", "KMV", "TopK"])
def test_a_generator_is_never_held_whole(monkeypatch, name):
    if name != "TopK":  # the others need one pass, and so no file
        monkeypatch.setattr(tempfile, "TemporaryFile", None)
    lines = (f"{i:04000}" for i in range(25_000))  # 100 MB
    assert traced(SKETCHES[name](device="numpy").update, lines)[1] < 64


def test_objects_that_cannot_be_pickled(short_blocks):
    class Local(str):
        pass

    (best := gs.TopK(1)).update(Local("ab"[i % 3 > 0]) for i in range(300))
    assert best.top()[0][:2] == ("b", 200)
