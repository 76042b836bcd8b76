"""The state of each sketch of a norm is what docs/format.md says, and stored files still open."""

from pathlib import Path

import numpy as np
import pytest

import gpusketch as gs
from tests.norms import reference
from tests.reference import EDGE_KEYS, stream, table

STORED = Path(__file__).parents[1] / "core" / "format1"
KEYS = [*EDGE_KEYS, "abba"]
WEIGHTS = list(range(1, len(KEYS) + 1))
SCALED = 2**64, 10, 3, 5


def summed(column):
    return sum(weight * np.array(column(key)) for key, weight in zip(KEYS, WEIGHTS, strict=True))


def stable(p, generator):
    return (
        lambda: gs.StableSketch(p, 5, generator=generator, seed=3),
        lambda: summed(lambda key: reference.stable_column(p, 5, generator, 3, key)),
    )


def cascaded(q, inner):
    problem = {"p": 0.8, "q": q, "shape": (2**64, 2**64), "outer": (4, 2, 5), "inner": inner}
    return (
        lambda: gs.CascadedNorm(**problem, seed=7),
        lambda: summed(lambda key: reference.cascaded(**problem, seed=7, row=key, column=key)),
    )


CASES = {
    "ams": (lambda: gs.AMS(70, 3, seed=1), lambda: reference.ams(70, 3, 1, KEYS, WEIGHTS)),
    "l2_tracker": (
        lambda: gs.L2Tracker(10, 9, seed=2),
        lambda: table(True, 10, 9, 2, KEYS, WEIGHTS, terms=8),
    ),
    "stable_counter": stable(1, "counter"),
    "stable_kwise": stable(0.3, "kwise"),
    "stable_nisan": stable(2, "nisan"),
    "max_stable": (
        lambda: gs.MaxStableSketch(3, 2**64, 6, 4, seed=4),
        lambda: summed(lambda key: reference.copies(3, 4, 6, *stream("max-stable", 4, 1), key)),
    ),
    "precision_sketch": (
        lambda: gs.PrecisionSketch(1.5, *SCALED, seed=5),
        lambda: summed(lambda key: reference.scaled(True, 1.5, *SCALED, 5, key)),
    ),
    "lp_sampler": (
        lambda: gs.LpSampler(1, 2**64, 5, width=10, depth=3, seed=6),
        lambda: summed(lambda key: reference.scaled(True, 1, *SCALED, 6, key)),
    ),
    "cascaded_stable": cascaded(1.5, (3, 1)),
    "cascaded_max_stable": cascaded(4, (2, 3)),
}


def built(name, device):
    sketch = CASES[name][0]().to(device)
    sketch.update(*[KEYS] * (2 if "cascaded" in name else 1), WEIGHTS)
    return sketch


@pytest.mark.parametrize("name", CASES)
def test_state_follows_the_format(name):
    state = built(name, "numpy").table
    assert state.ravel() == pytest.approx(np.ravel(CASES[name][1]()), rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_stored_sketches(device, name):
    loaded, rebuilt = gs.load(STORED / f"{name}.safetensors", device=device), built(name, device)
    assert repr(loaded) == repr(rebuilt)
    assert loaded.table == pytest.approx(rebuilt.table, rel=1e-13)


def test_stored_generators(device):
    generator = gs.load(STORED / "nisan_prg.safetensors", device=device)
    assert generator.blocks(range(100)).tolist() == reference.nisan(8, 7)[:100]
    lemma = gs.load(STORED / "precision_sampling.safetensors", device=device)
    assert lemma.precisions(KEYS) == pytest.approx(
        [reference.precision(50, 9, key) for key in KEYS]
    )
