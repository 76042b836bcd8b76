"""Scratch memory does not grow with the batch."""

import weakref

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends.cuda.launcher import Launcher
from gpusketch.core.pipeline import combining
from tests.emulator import emulated_cuda
from tests.helpers import traced


@pytest.mark.slow
def test_more_than_2_to_the_31_keys():
    count = 2**31 + 3
    sketch = gs.CountMin(2, 1, device="cpu")
    sketch.update(np.zeros(2**17, int), 0)  # compiles
    assert traced(sketch.update, np.broadcast_to(np.int64(7), count))[1] < 64
    assert sketch.query(7) == sketch.total == count


@pytest.mark.parametrize("width", [2**14, 2**22])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: pa.chunked_array(np.split(x, 1000))])
def test_conversions_are_chunked(width, wrap):
    values = wrap(np.arange(12 * 10**6, dtype=np.float32))
    sketch = gs.CountMin(width, 2, device="cpu")
    sketch.update(values[: 2**17], values[: 2**17])  # compiles
    assert traced(sketch.update, values, values)[1] < 64


def most_device_bytes(update, chunk, chunks):
    """The most that the emulator holds at a time, beyond the batch."""
    gpu, live, most = emulated_cuda(chunk=chunk), [0], [0]
    keys, allocate = gpu.upload(np.arange(chunks * chunk, dtype="i4")), gpu.driver.empty

    def count(nbytes):
        live[0] += nbytes
        most[0] = max(most[0], live[0])

    def counted(shape, dtype):
        array = allocate(shape, dtype)
        count(array.nbytes)
        weakref.finalize(array.memory.base, count, -array.nbytes)
        return array

    gpu.driver.empty = counted
    update(gpu, keys)
    return most[0]


@pytest.mark.parametrize(
    ("update", "mebibytes"),
    [
        (lambda gpu, keys: gs.CountMin(64, 1, device=gpu).update(keys, keys), 256),
        (lambda gpu, keys: gs.HyperLogLog(device=gpu).update(gs.composite(keys, keys)), 256),
        (lambda gpu, keys: gs.AMS(4, 1, device=gpu).update(keys, keys), 512),
    ],
    ids=["weights", "composite", "combined"],
)
def test_a_gpus_scratch_grows_only_with_its_chunk(update, mebibytes, monkeypatch):
    monkeypatch.setattr(combining, "_FEWEST_HELD", 0)  # which is below a real GPU's chunk
    chunk = 2**12
    small, large = (most_device_bytes(update, rows, 3) for rows in (chunk, 2 * chunk))
    assert most_device_bytes(update, chunk, 9) == small
    at_full_size = (large - small) * Launcher.chunk / chunk
    assert at_full_size / 2**20 == pytest.approx(mebibytes, rel=0.1)


def test_a_host_batch_may_exceed_the_gpus_memory():
    keys = np.arange(20000)
    for batch in (keys, keys.astype(str)):
        small = gs.CountMin(16, 2, device=emulated_cuda(memory=2**15, chunk=2048))
        small.update(batch, keys)
        assert small.total == keys.sum()
        assert np.array_equal(small.query(batch), small.to("numpy").query(batch))
