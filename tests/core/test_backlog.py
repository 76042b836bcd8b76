"""Single updates and short batches, which are held back and added together."""

import collections
import datetime as dt
import os
import pickle
import signal
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.core.pipeline import backlog
from tests.conformance.conftest import SKETCHES, UNWEIGHTED
from tests.conformance.test_concurrency import interrupted

NAMES = [
    "CountMin",
    "CountSketch-float32",
    "AMS",
    "L2Tracker",
    "HyperLogLog",
    "KMV",
    "FlajoletMartin",
    "TopK",
    "KLL",
    "MRL",
]
NUMBERS = (np.random.default_rng(0).zipf(1.2, 400) % 1000).tolist()
OBJECTS = [uuid.UUID(int=1), Decimal("4.20"), Decimal("sNaN"), dt.timedelta.max, dt.datetime.max]
MAX = 2**63 - 1


def calls(name):
    """The arguments of many single updates."""
    odd = [None, np.int8(3), True] + ([] if name == "MRL" else [float("nan"), -0.0, 2.5])
    odd += [] if name in ("KLL", "MRL") else ["é", b"x", 2**70, np.str_("y"), *OBJECTS]
    items = [*odd, *NUMBERS, *odd]
    return [
        (item,) if name in UNWEIGHTED or i % 3 else (item, i % 5) for i, item in enumerate(items)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_holding_back_does_not_show(device, name):
    held, direct, resumed = (SKETCHES[name](device=each) for each in (device, "numpy", "numpy"))
    for number, (item, *weight) in enumerate(calls(name)):
        held.update(item, *weight)
        direct.update([item], *weight)
        resumed.update(item, *weight)
        if number % 37 == 0:
            resumed = gs.from_bytes(resumed.to_bytes(), device="numpy")
    assert len(held._backlog._items) > 400
    assert held.to_bytes() == direct.to_bytes() == resumed.to_bytes()


@pytest.mark.parametrize("dtype", ["f8", "i8"])
@pytest.mark.parametrize("k", [8, 200])
def test_short_batches_give_the_same_bytes_on_every_device(device, k, dtype):
    random = np.random.default_rng(0)
    ours, plain = gs.KLL(k, dtype=dtype, device=device), gs.KLL(k, dtype=dtype, device="numpy")
    for length in random.choice([0, 1, 2, 50, 1000, 4096, 4097], 60):
        batch = random.normal(0, 50, length).astype(dtype)
        if dtype == "f8":
            batch[:: random.integers(1, 9)] = np.nan
        ours.update(batch)
        plain.update(batch.tolist())
        assert plain.count >= 0  # a read, which adds what is held back
        batch[:] = 0  # the caller's array is its own again
    assert ours.to_bytes() == plain.to_bytes()


def test_one_value_a_call_keeps_the_bound_and_the_size():
    values, sketch = (
        np.random.default_rng(0).permutation(100_000),
        gs.KLL.from_error(0.02, 1e-6, device="cpu"),
    )
    for value in values.tolist():
        sketch.update(value)
    points = np.arange(0, 100_000, 997)
    assert np.abs(sketch.rank(points) - (points + 1) / 100_000).max() <= sketch.rank_error(1 - 1e-8)
    assert sketch.rank_error(1 - 1e-6) <= 0.02
    assert sketch.nbytes < 8 * 4.5 * sketch.k


def test_one_key_a_call_keeps_the_bounds_of_top_k():
    keys, sketch = (
        np.random.default_rng(0).zipf(1.3, 20_000).astype(str).tolist(),
        gs.TopK(5, capacity=40),
    )
    for key in keys:
        sketch.update(key)
    exact = collections.Counter(keys)
    assert 0 < sketch.error_bound() <= len(keys) / 41
    assert [hit.key for hit in sketch.top()] == [key for key, _ in exact.most_common(5)]
    assert all(hit.lower <= exact[hit.key] <= hit.upper for hit in sketch.top())


@pytest.mark.parametrize(
    ("make", "good", "bad", "error"),
    [
        (gs.HyperLogLog, ("a",), ("\ud800",), ValueError),
        (gs.HyperLogLog, ("a",), ("a", 1), TypeError),
        (lambda: gs.CountMin(8, 1), (1,), (1, 0.5), ValueError),
        (lambda: gs.CountMin(8, 1, dtype=float), (1,), (1, float("nan")), ValueError),
        (lambda: gs.CountMin(8, 1), (1, MAX), (1,), OverflowError),
        (lambda: gs.CountMin(8, 1), (1,), (1, MAX), OverflowError),
        (lambda: gs.L2Tracker(8, 1), (1,), (1, -1), ValueError),
        (gs.TopK, ("a",), ("a", -1), ValueError),
        (gs.TopK, ("a", MAX), ("b",), OverflowError),
        (gs.KLL, (1,), (10**400,), OverflowError),
        (lambda: gs.KLL(dtype="i8"), (1,), (0.5,), ValueError),
        (lambda: gs.MRL(0.1, 1), (1,), (2,), ValueError),
        (lambda: gs.MRL(0.1, 5), (np.ones(3),), (np.ones(3),), ValueError),
    ],
)
def test_errors_come_at_the_call_and_lose_nothing(make, good, bad, error):
    sketch, expected = make(), make()
    sketch.update(*good), expected.update(*good)
    with pytest.raises(error):
        sketch.update(*bad)
    assert sketch == expected != make()


@pytest.mark.parametrize("name", NAMES)
def test_every_way_of_using_a_sketch_sees_them(name):
    def holding():
        (sketch := SKETCHES[name](device="numpy")).update(7)
        return sketch

    (settled := SKETCHES[name]()).update([7])
    for seen in (
        holding().copy(),
        pickle.loads(pickle.dumps(holding())),
        SKETCHES[name]() + holding(),
    ):
        assert seen == settled
    (both := holding()).merge(holding())
    assert both == settled + settled
    (cleared := holding()).clear()
    assert cleared == SKETCHES[name]()


def total(sketch):
    return sketch.count if isinstance(sketch, gs.KLL) else sketch.total


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["CountMin", "TopK", "KLL"])
def test_threads_and_fork_lose_nothing(name):
    sketch, interval = SKETCHES[name](device="numpy"), sys.getswitchinterval()

    def work(_):
        for number in range(3000):
            sketch.update(number % 50)
            if number % 500 == 0:
                total(sketch)

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    if (child := os.fork()) == 0:
        os._exit(total(sketch) != 12_000)
    assert (os.waitpid(child, 0)[1], total(sketch)) == (0, 12_000)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_in_the_middle_of_a_flush_counts_nothing_twice(monkeypatch):
    sketch, added = gs.CountMin(8, 1, device="numpy"), threading.Event()
    add = sketch._add_backlog

    def slowly(*arguments):
        add(*arguments)
        added.set()
        threading.Event().wait(0.2)

    sketch.update(1)
    monkeypatch.setattr(sketch, "_add_backlog", slowly)
    (reader := threading.Thread(target=lambda: sketch.total)).start()
    added.wait()
    if (child := os.fork()) == 0:
        signal.alarm(20)
        sketch.update(2)
        os._exit(sketch.total != 2)
    reader.join()
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_in_a_flush_loses_nothing(monkeypatch):
    monkeypatch.setattr(backlog, "LENGTH", 3)

    def full():
        sketch = gs.CountMin(64, 1, device="numpy")
        for key in range(3):
            sketch.update(key)
        return sketch

    events = interrupted(full(), 9, -1)
    for at in np.linspace(0, events - 5, 40).astype(int):
        interrupted(sketch := full(), 9, at)
        assert sketch.total in (3, 4)


@pytest.mark.parametrize("heaviest", [1, 3, 1000])
def test_top_k_drops_keys_as_it_would_one_batch_at_a_time(heaviest):
    random = np.random.default_rng(0)
    held, direct = gs.TopK(3, capacity=8), gs.TopK(3, capacity=8)
    keys, weights = random.zipf(1.4, 600).astype(str), random.integers(0, heaviest + 1, 600)
    for number, (key, weight) in enumerate(zip(keys, weights, strict=True)):
        held.update(key, weight), direct.update([key], weight)
        assert number % 150 or held == direct
    assert held == direct
    assert held.error_bound() > 0
