"""Copying, merging and saving, for every sketch on every backend."""

import copy
import functools
import itertools
import pickle

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.core import updater
from tests.conformance.conftest import (
    DETERMINISTIC,
    EXACT,
    PROBLEMS,
    SHAPED_BY_BATCHES,
    SKETCHES,
    feed,
)
from tests.helpers import public_kinds

KEYS = np.random.default_rng(0).zipf(1.3, 6000) % 1024


def test_every_public_sketch_is_in_the_suite():
    # GroupBy has a suite of its own.
    assert public_kinds("merge") - {gs.GroupBy} == {factory.func for factory in SKETCHES.values()}


@pytest.mark.parametrize("count", [1, 33, 6000])
def test_state_is_that_of_the_numpy_backend(fed, count):
    ours, plain = fed(KEYS[:count]), fed(KEYS[:count], device="numpy")
    assert ours == plain
    assert ours.to_bytes() == plain.to_bytes() or isinstance(ours, gs.StableSketch)


def test_equality_sees_state_and_seed(fed):
    assert fed([1, 2]) == fed([1, 2])
    assert fed([1, 2]) == fed([2, 1]) or isinstance(fed(), gs.PrioritySample)
    assert fed([1, 2]) != fed([1, 3])
    assert fed() != fed(seed=1)
    assert fed() != "a sketch"


@pytest.mark.without(DETERMINISTIC)
def test_the_seed_reaches_the_state(fed):
    ours, theirs = fed(KEYS[:900]), fed(KEYS[:900], seed=1)
    assert ours.to_bytes()[-ours.nbytes :] != theirs.to_bytes()[-theirs.nbytes :]


def test_chunks_do_not_show(fed, short_chunks):
    assert fed(KEYS[:950], KEYS[:250].tolist()) == fed(KEYS[:950], KEYS[:250], device="numpy")


@pytest.mark.without(SHAPED_BY_BATCHES)
def test_merge_in_any_order_leaves_sources_alone(fed):
    ranges = [range(0, 300), range(200, 500), range(400, 900)]
    parts = [fed(keys) for keys in ranges]
    for order in itertools.permutations(parts):
        merged = fed()
        for part in order:
            merged.merge(part)
        assert merged == fed(*ranges)
    assert sum(parts) == fed(*ranges)
    assert parts == [fed(keys) for keys in ranges]


def test_merge_with_itself(fed):
    sketch = alias = fed(KEYS)
    sketch += sketch
    assert sketch is alias
    assert sketch == fed(KEYS) + fed(KEYS)
    assert sketch == fed(KEYS, KEYS) or type(sketch).__name__ in SHAPED_BY_BATCHES


def test_merging_commutes_and_leaves_both_alone(fed):
    a, b = fed(KEYS[:900]), fed(KEYS[900:])
    merged = fed() + a
    assert merged == a == a + fed()
    merged.merge(b)
    assert merged == b + a
    feed(merged, KEYS)
    assert (a, b) == (fed(KEYS[:900]), fed(KEYS[900:]))


def test_merge_across_devices(fed, gpu):
    here, there = fed([1, 2]), fed([3], device=gpu)
    assert here + there == there + here == fed([1, 2]) + fed([3])
    assert ((here + there).device, (there + here).device) == (here.device, there.device)


def test_unlike_sketches_name_the_difference(fed, factory):
    sketch = fed(KEYS)
    sizes = {name: value - 1 for name, value in factory.keywords.items() if isinstance(value, int)}
    for name, value in {**sizes, "seed": 9}.items():
        with pytest.raises(ValueError, match=f"differ in {name}"):
            sketch.merge(fed(**{name: value}))
    with pytest.raises(ValueError, match="differ in kind"):
        sketch.merge(gs.KWiseHash(2))
    with pytest.raises(TypeError, match="list"):
        sketch.merge([1])
    with pytest.raises(TypeError, match="unsupported operand"):
        sketch + 1
    assert sketch == fed(KEYS)


@pytest.mark.parametrize(
    "duplicate", [lambda s: s.copy(), copy.copy, copy.deepcopy, lambda s: s.to("numpy")]
)
def test_copies_are_independent(fed, duplicate):
    original = fed([1])
    twin = duplicate(original)
    feed(twin, np.array([2]))
    feed(original, np.array([3]))
    assert (original, twin) == (fed([1], [3]), fed([1], [2]))


def test_clear(fed):
    sketch = fed(KEYS, seed=3)
    sketch.clear()
    assert sketch == fed(seed=3)
    feed(sketch, [5])
    assert sketch == fed([5], seed=3)


def test_description(fed, device):
    sketch = fed(seed=7)
    assert (sketch.seed, sketch.device, sketch.copy().device) == (7, device.name, device.name)
    assert 0 < len(sketch.to_bytes()) - sketch.nbytes < 700
    assert eval(repr(sketch.to("numpy")), {type(sketch).__name__: type(sketch)}) == sketch


@pytest.mark.parametrize("count", [0, 1, 3, 65])
def test_round_trips(fed, device, count):
    sketch = fed(range(count), seed=2**64 - 1)
    data = sketch.to_bytes()
    assert gs.from_bytes(data, device=device) == sketch
    with pytest.raises(ValueError, match="cut short"):
        gs.from_bytes(data[:-1], device=device)


def test_files_and_pickles(fed, device, tmp_path):
    sketch = fed(range(65))
    sketch.save(tmp_path / "sketch")
    assert (tmp_path / "sketch").read_bytes() == sketch.to_bytes()
    assert gs.load(tmp_path / "sketch", device=device).device == device.name
    assert pickle.loads(pickle.dumps(sketch)) == sketch


def test_resuming_from_a_save(fed, device):
    resumed = gs.from_bytes(fed(KEYS[:100]).to_bytes(), device=device)
    feed(resumed, KEYS[100:200])
    assert resumed == fed(KEYS[:100], KEYS[100:200])


@pytest.mark.parametrize("good", [1, 350, 600])
def test_a_failed_update_changes_nothing(fed, short_chunks, monkeypatch, good):
    monkeypatch.setattr(updater, "SMALL_BATCH", 400)
    sketch = fed([1])
    with pytest.raises(TypeError, match="type complex"):
        feed(sketch, [*range(good), 1j])
    assert sketch == fed([1])


@pytest.fixture
def from_error(factory):
    return functools.partial(factory.func.from_error, **PROBLEMS.get(factory.func, {}))


@pytest.mark.filterwarnings("ignore:.*larger than the exact vector")
@pytest.mark.without(EXACT)
def test_from_error_grows_as_the_error_shrinks(from_error, device):
    loose, tight = (from_error(eps=eps, delta=0.05, device=device) for eps in (0.2, 0.05))
    surer = from_error(eps=0.2, delta=1e-9, seed=5)
    if not hasattr(loose, "table"):  # it grows as it is fed
        for sketch in (loose, tight, surer):
            feed(sketch, KEYS * (not isinstance(sketch, gs.Morris)))
    assert loose.nbytes < tight.nbytes
    assert loose.nbytes < surer.nbytes or type(loose).__name__ in DETERMINISTIC


@pytest.mark.parametrize("name", ["eps", "delta"])
@pytest.mark.parametrize("value", [0, 1, -0.1, float("nan"), float("inf")])
@pytest.mark.without(EXACT)
def test_from_error_refuses_non_probabilities(from_error, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        from_error(**{"eps": 0.1, "delta": 0.1, name: value})


@pytest.mark.parametrize("eps", [1e-18, 1e-300])
@pytest.mark.without(EXACT)
def test_from_error_refuses_absurd_sizes(from_error, eps):
    if "universe" in from_error.keywords:
        from_error.keywords["universe"] = 2**64
    with pytest.raises(ValueError, match=f"eps={eps}.* bytes"):
        from_error(eps=eps, delta=0.01)


def test_bad_seeds(factory):
    for seed, error in [(-1, ValueError), (2**64, ValueError), (None, TypeError), (1.5, TypeError)]:
        with pytest.raises(error, match="seed"):
            factory(seed=seed)


def test_the_global_generator_is_left_alone(fed):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fed(KEYS[:50])
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
