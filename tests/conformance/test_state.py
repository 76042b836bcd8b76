"""Copying, merging and saving, for every sketch on every backend."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from tests.conformance.conftest import SKETCHES

KEYS = np.random.default_rng(0).zipf(1.3, 6000)


def test_every_public_sketch_is_in_the_suite():
    public = {getattr(gs, name) for name in gs.__all__ if hasattr(getattr(gs, name), "merge")}
    assert public == {factory.func for factory in SKETCHES.values()}


@pytest.mark.parametrize("count", [1, 33, 6000])
def test_state_is_that_of_the_numpy_backend(fed, count):
    assert fed(KEYS[:count]).to_bytes() == fed(KEYS[:count], device="numpy").to_bytes()


def test_equality_sees_state_and_seed(fed):
    assert fed([1, 2]) == fed([2, 1])
    assert fed([1, 2]) != fed([1, 3])
    assert fed() != fed(seed=1)
    assert fed() != "a sketch"
    tail = -fed().nbytes
    assert fed(KEYS, seed=1).to_bytes()[tail:] != fed(KEYS).to_bytes()[tail:]


@given(st.lists(st.lists(st.integers(-(2**64), 2**64), max_size=20), max_size=4))
def test_batches_and_merges_equal_one_batch(fed, batches):
    whole = fed([key for batch in batches for key in batch])
    assert fed(*batches) == whole
    assert sum((fed(batch) for batch in batches), fed()) == whole


def test_chunks_do_not_show(fed, short_chunks):
    assert fed(KEYS, KEYS[:250].tolist()) == fed(KEYS, KEYS[:250], device="numpy")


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
    assert sketch == fed(KEYS, KEYS)


def test_merge_across_devices(fed, gpu):
    here, there = fed([1, 2]), fed([3], device=gpu)
    assert here + there == there + here == fed([1, 2, 3])
    assert ((here + there).device, (there + here).device) == (here.device, there.device)


def test_unlike_sketches_name_the_difference(fed, factory):
    sketch = fed(KEYS)
    sizes = {name: value + 1 for name, value in factory.keywords.items() if isinstance(value, int)}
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
    twin.update(np.array([2]))
    original.update(np.array([3]))
    assert (original, twin) == (fed([1, 3]), fed([1, 2]))


def test_clear(fed):
    sketch = fed(KEYS, seed=3)
    sketch.clear()
    assert sketch == fed(seed=3)
    sketch.update([5])
    assert sketch == fed([5], seed=3)


def test_description(fed, device):
    sketch = fed(seed=7)
    assert (sketch.seed, sketch.device, sketch.copy().device) == (7, device.name, device.name)
    assert 0 < len(sketch.to_bytes()) - sketch.nbytes < 400
    assert eval(repr(sketch.to("numpy")), vars(gs)) == sketch


@pytest.mark.parametrize("count", [0, 1, 2, 3, 64, 65])
def test_round_trips(fed, device, tmp_path, count):
    sketch = fed(range(count), seed=2**64 - 1)
    data = sketch.to_bytes()
    sketch.save(tmp_path / "sketch")
    assert (tmp_path / "sketch").read_bytes() == data
    assert gs.load(tmp_path / "sketch", device=device).device == device.name
    assert gs.from_bytes(data, device=device) == sketch
    assert pickle.loads(pickle.dumps(sketch)) == sketch
    with pytest.raises(ValueError, match="cut short"):
        gs.from_bytes(data[:-1], device=device)


def test_resuming_from_a_save(fed, device):
    resumed = gs.from_bytes(fed(KEYS[:100]).to_bytes(), device=device)
    resumed.update(KEYS[100:200])
    assert resumed.to_bytes() == fed(KEYS[:100], KEYS[100:200]).to_bytes()


@pytest.mark.parametrize("good", [1, 350, 5000])
def test_a_failed_update_changes_nothing(fed, short_chunks, good):
    sketch = fed([1])
    with pytest.raises(TypeError, match=rf"complex \(at {good}\)"):
        sketch.update([*range(good), 1j])
    assert sketch == fed([1])


def test_from_error_grows_as_the_error_shrinks(factory, device):
    loose, tight = (factory.func.from_error(eps=e, delta=0.05, device=device) for e in (0.2, 0.05))
    assert loose.nbytes < tight.nbytes
    assert factory.func.from_error(eps=0.2, delta=1e-4, seed=5).nbytes > loose.nbytes


@pytest.mark.parametrize("name", ["eps", "delta"])
@pytest.mark.parametrize("value", [0, 1, -0.1, float("nan"), float("inf")])
def test_from_error_refuses_non_probabilities(factory, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        factory.func.from_error(**{"eps": 0.1, "delta": 0.1, name: value})


@pytest.mark.parametrize("eps", [1e-18, 1e-300])
def test_from_error_refuses_absurd_sizes(factory, eps):
    with pytest.raises(ValueError, match=f"eps={eps}.* bytes"):
        factory.func.from_error(eps=eps, delta=0.01)


def test_bad_seeds(factory):
    for seed, error in [(-1, ValueError), (2**64, ValueError), (None, TypeError), (1.5, TypeError)]:
        with pytest.raises(error, match="seed"):
            factory(seed=seed)


def test_the_global_generator_is_left_alone(fed):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fed(KEYS)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
