"""bfloat16 as keys, values and weights means what the same numbers mean in float32."""

import ml_dtypes
import numpy as np
import pytest

import gpusketch as gs
from gpusketch.datasketches import HLL
from tests.containers import BFloat16Tensor
from tests.emulator import emulated_cuda

HALVES = np.array([1, 2.5, -3, 1e-40, np.nan, 2.5, 3e38, 0.1, 2**70] * 30).astype(
    ml_dtypes.bfloat16
)
SINGLES = HALVES.astype(np.float32)
MAKERS = [gs.HyperLogLog, gs.KMV, gs.TopK, gs.KLL, gs.DDSketch, HLL]


def fed(sketch, *batch):
    sketch.update(*batch)
    return sketch


@pytest.mark.parametrize("make", MAKERS)
def test_keys_and_values(make, short_chunks):
    expected = fed(make(device=short_chunks), SINGLES)
    for source in (HALVES, np.repeat(HALVES, 2)[::2], BFloat16Tensor(SINGLES), list(HALVES)):
        assert fed(make(device=short_chunks), source) == expected


@pytest.mark.parametrize("make", MAKERS)
def test_on_a_gpu(make):
    gpu = emulated_cuda()
    found = fed(make(device=gpu), BFloat16Tensor(SINGLES, gpu))
    assert found == fed(make(device=gpu), gpu.upload(SINGLES))


def test_labels_masks_and_groups(device):
    top = fed(gs.TopK(device=device), np.ma.array(HALVES, mask=SINGLES == 1))
    assert (top.top()[0].key, top.total) == (2.5, 210)
    by = fed(gs.GroupBy(gs.KMV(device=device)), HALVES[:3], [1, 2, 3])
    assert sorted(by.groups) == [-3, 1, 2.5]


def test_weights_and_queries(device):
    weights = np.array([3, -2, 256], ml_dtypes.bfloat16)
    sketch = fed(gs.CountSketch(1000, 5, device=device), HALVES[:3], weights)
    assert sketch.query(HALVES[:3]).tolist() == [3, -2, 256]
    with pytest.raises(ValueError, match=r"2\.5"):
        sketch.update([1, 2], HALVES[:2])
    floats = fed(gs.CountSketch(1000, 5, dtype=np.float32, device=device), [7], HALVES[1])
    assert floats.query(7) == 2.5
