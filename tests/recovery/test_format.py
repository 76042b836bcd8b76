"""The recovery sketches' part of docs/format.md, in big integers."""

import math

import numpy as np
import safetensors.numpy

import gpusketch as gs
from tests.reference import M, P, polynomial, splitmix, stream

KEYS, WEIGHTS = [0, 1, 255, 256, 2**32, 2**60, P - 2], [1, -1, 2**60 - 1, 1 - 2**60, 3, 4, 5]


def rows(seed, k, pairs):
    factors = stream("fingerprint", seed, 2048)
    prints = [
        (math.prod(factors[256 * i + (key >> 8 * i) % 256] for i in range(8)) % P, w)
        for key, w in pairs
    ]

    def sums(points, count):
        return [
            *(sum(w * x**j for x, w in points) % P for j in range(count)),
            sum(w * x for x, w in points) % M,
        ]

    return sums(prints, 2), sums([(key + 1, w) for key, w in pairs], 2 * k)


def state(sketch):
    sketch.update(KEYS, WEIGHTS)
    return {
        name: array.tolist() for name, array in safetensors.numpy.load(sketch.to_bytes()).items()
    }


def test_power_sums(device):
    prints, powers = rows(3, 9, list(zip(KEYS, WEIGHTS, strict=True)))
    assert state(gs.ZeroTest(seed=3, device=device)) == {"fingerprints": [prints]}
    assert state(gs.SparseRecovery(9, seed=3, device=device)) == {
        "fingerprints": [prints],
        "powers": [powers],
    }


def test_levels(device):
    fold, *terms = stream("support", 3, 2 * 2 + 5)
    levels = [[] for _ in range(62)]
    for key, weight in zip(KEYS, WEIGHTS, strict=True):
        levels[61 - polynomial(fold, terms, key).bit_length()].append((key, weight))
    found = state(gs.SupportFind(0.3, seed=3, device=device))
    assert list(zip(found["fingerprints"], found["powers"], strict=True)) == [
        rows(3, 2, each) for each in levels
    ]


def test_graph(device):
    n, edges = 20, [(19, 3, 5), (0, 1, -2), (3, 4, 2**32 - 1)]
    expected = np.zeros((n, 70, 10, 3), object)
    for u, v, weight in edges:
        edge = min(u, v) * n + max(u, v)
        start = splitmix(stream("graph", 3, 1)[0], edge)
        for r in range(70):
            draw = splitmix(start, r + 1)
            cell = min((draw >> 62) - 1 if draw >> 62 else 65 - draw.bit_length(), 9)
            for end, sign in ((min(u, v), 1), (max(u, v), -1)):
                expected[end, r, cell] += (
                    np.array([1, edge, splitmix(start, 0)], object) * sign * weight
                )
    sketch = gs.GraphSketch(n, 70, seed=3, device=device)
    sketch.update(*np.transpose(edges))
    assert (
        safetensors.numpy.load(sketch.to_bytes())["table"].view("u8").tolist()
        == (expected % M).tolist()
    )
