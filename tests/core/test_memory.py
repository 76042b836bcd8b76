"""Scratch memory does not grow with the batch."""

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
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


def test_a_host_batch_may_exceed_the_gpus_memory():
    keys = np.arange(20000)
    for batch in (keys, keys.astype(str)):
        small = gs.CountMin(16, 2, device=emulated_cuda(memory=2**15, chunk=2048))
        small.update(batch, keys)
        assert small.total == keys.sum()
        assert np.array_equal(small.query(batch), small.to("numpy").query(batch))
