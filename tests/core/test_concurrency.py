"""Threads, fork and Ctrl-C."""

import signal

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.core import updater
from tests.helpers import run_python


def test_merging_both_ways_does_not_deadlock():
    code = """
        import sys, threading, gpusketch as gs
        sys.setswitchinterval(1e-6)
        a, b = gs.HyperLogLog(12, device="numpy"), gs.HyperLogLog(12, device="numpy")
        a.update(1), b.update(2)
        def pull(target, source):
            for _ in range(3000):
                target.merge(source)
        threads = [threading.Thread(target=pull, args=p, daemon=True) for p in ((a, b), (b, a))]
        [t.start() for t in threads], [t.join(30) for t in threads]
        print(any(t.is_alive() for t in threads) or round(a.estimate()))
    """
    assert run_python(code) == "2"


def test_a_forked_child_and_an_exit_handler_can_update():
    code = """
        import atexit, os, signal, threading, numpy as np, gpusketch as gs
        keys, s = np.arange(10**6), gs.CountMin(64, 2, device="cpu")
        s.update(keys)  # starts the pool
        holder = threading.Thread(target=s._lock.__enter__)  # as if in the middle of a query
        holder.start(), holder.join()
        if os.fork() == 0:
            signal.alarm(60)
            atexit.register(lambda: (s.update(keys), print(s.total)))
            s.update(keys)
        else:
            assert os.wait()[1] == 0
    """
    assert run_python(code, GPUSKETCH_THREADS="3") == "3000000"


@pytest.mark.parametrize(("staged_cells", "total"), [(2**20, 0), (0, 5000)])
def test_ctrl_c_leaves_all_of_the_batch_or_none(short_chunks, monkeypatch, staged_cells, total):
    scatter_add = short_chunks.scatter_add

    def interrupted(*arguments):
        scatter_add(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(updater, "_STAGED_CELLS", staged_cells)
    monkeypatch.setattr(short_chunks, "scatter_add", interrupted)
    sketch = gs.CountMin(64, 2, device=short_chunks)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sketch.update(np.arange(5000))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert sketch.total == total
