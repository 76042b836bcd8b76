import functools

import numpy as np
import pytest

import gpusketch as gs

TEMPLATES = {
    "HyperLogLog": functools.partial(gs.HyperLogLog, 5),
    "KMV": functools.partial(gs.KMV, 16),
    "DDSketch": functools.partial(gs.DDSketch, 0.05),
    "KLL": functools.partial(gs.KLL, 8),
    "TopK": functools.partial(gs.TopK, 3, capacity=6),
}


def rows(count, seed=0, groups=9):
    """Skewed groups, and integers that serve as keys and as values."""
    random = np.random.default_rng(seed)
    items = np.where(
        random.random(count) < 0.5, random.zipf(1.5, count), random.integers(-500, 500, count)
    )
    return random.zipf(1.5, count) % groups - 2, items % 2**40 - 2**39 * (items < 0)


def grouped(template, *batches):
    by = gs.GroupBy(template)
    for batch in batches:
        by.update(*batch)
    return by


@pytest.fixture(params=TEMPLATES)
def make(request):
    return TEMPLATES[request.param]
