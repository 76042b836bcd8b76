"""The sketches that the conformance suite runs. A new sketch adds one line."""

import functools

import pytest

import gpusketch as gs

SKETCHES = {
    "CountMin": functools.partial(gs.CountMin, width=64, depth=3),
    "CountMin-median": functools.partial(gs.CountMin, width=50, depth=4, estimator="median"),
    "CountSketch": functools.partial(gs.CountSketch, width=50, depth=7),
    "CountSketch-float32": functools.partial(gs.CountSketch, width=64, depth=3, dtype="float32"),
    "HyperLogLog": functools.partial(gs.HyperLogLog, precision=8),
}


@pytest.fixture(params=SKETCHES)
def factory(request):
    return SKETCHES[request.param]


@pytest.fixture
def fed(factory, device):
    """Makes the sketch of some batches, on the device under test unless told otherwise."""

    def make(*batches, **options):
        sketch = factory(**{"device": device, **options})
        for batch in batches:
            sketch.update(batch)
        return sketch

    return make
