"""Threads, fork and Ctrl-C, for every sketch."""

import itertools
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.devices import resolve
from tests.conformance.conftest import SKETCHES, feed

KEYS = np.random.default_rng(0).zipf(1.3, 5000) % 1024


@pytest.fixture
def device():
    return resolve("cpu")


def test_many_threads_update_one_sketch(fed):
    """Their batches are equal, so the order in which they come cannot show."""
    shared, interval = fed(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: feed(shared, KEYS), range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert shared == fed(*[KEYS] * 12)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_carries_on(fed, tmp_path):
    sketch, expected = fed(KEYS), fed(KEYS, KEYS)
    if (child := os.fork()) == 0:
        try:
            signal.alarm(60)
            feed(sketch, KEYS)
            sketch.save(tmp_path / "child")
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    assert gs.load(tmp_path / "child") == expected
    assert sketch == fed(KEYS)


def interrupted(sketch, batch, at):
    """Press Ctrl-C at the given call or return within an update. Returns how many there were."""
    events = itertools.count()

    def watch(frame, *_):
        # Python's own import lock can be left held by an interrupt, which is beyond our reach.
        if "importlib" not in frame.f_code.co_filename and next(events) == at:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sys.setprofile(watch)
        feed(sketch, batch)
    except KeyboardInterrupt:
        return None
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, handler)
    return next(events)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("length", [300, KEYS.size])
def test_ctrl_c_at_any_moment_leaves_all_of_the_batch_or_none(fed, device, monkeypatch, length):
    monkeypatch.setattr(device, "chunk", 2048)
    monkeypatch.setattr(device, "direct_chunk", 2048)
    before, after = fed([1]), fed([1], KEYS[:length])
    events, stopped = interrupted(before.copy(), KEYS[:length], -1), 0
    for at in np.linspace(0, events - 5, 12).astype(int):
        sketch = before.copy()
        stopped += interrupted(sketch, KEYS[:length], at) is None
        assert sketch in (before, after)
    assert stopped > 6


@pytest.mark.without(SKETCHES.keys() - {"AMS", "StableSketch", "FlajoletMartin"})
def test_costly_keys_reach_the_kernels_a_few_at_a_time(fed, device, monkeypatch):
    lengths = []

    def record(table, hashes, keys, *_):
        lengths.append(getattr(keys, "values", keys).size)

    for kernel in ("add_signs", "add_variates", "raise_maxima"):
        monkeypatch.setattr(device, kernel, record)
    fed(np.arange(20_000), **{"rows" if hasattr(fed(), "rows") else "width": 2**16})
    assert max(lengths) == 4096
