"""The sketches that count distinct keys, and Morris's counters."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import Promise, bound, fed
from bench.ranges import inputs
from bench.ranges.audit import DELTAS, EPS, Draw, Random, Setting, pick, sized
from bench.vectors import Stream, unmixed
from gpusketch.datasketches import HLL, Theta


def _distinct(kind: Any, random: Random, **options: Any) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    if (template := sized(kind, eps, delta, **options)) is None:
        return None
    size = getattr(template, "k", None) or getattr(template, "width", None) or template.nbytes
    size = 2**template.lg_k if kind in (HLL, Theta) else size
    count = int(pick(random, 1, 2, 1 / eps, 2 / eps, *(size * x for x in (1, 1.01, 2.5, 33))))
    if count * (size if kind is gs.FlajoletMartin else 30) > 2 * 10**7:
        return None
    keys = inputs.keys(random, count, pick(random, 2**20 + count, 2**64))
    stream = Stream.of(unmixed(keys) if options else keys, np.ones(count, int))
    if kind is gs.L0Sketch:  # totals with no low bits, among as many keys that are deleted
        totals = random.choice([-1, 1], count) << pick(random, 0, 32, 58)
        others = np.setdiff1d(~keys, keys)
        stream = Stream(keys, totals, [(others, 5 + 0 * others), (keys, totals)])
        stream.batches.append((others, np.full(others.size, -5)))
    allowed = eps * count + (kind in (gs.HyperLogLog, gs.L0Sketch, HLL))

    def judge(sketch: Any) -> dict[Promise, Any]:
        fed(sketch, stream) if kind is gs.L0Sketch else sketch.update(stream.keys.view(np.int64))
        lower, upper = sketch.bounds(1 - delta, **options)
        return {
            Promise("`estimate`"): abs(sketch.estimate() - count) > allowed,
            bound("`bounds`"): not lower <= count <= upper,
        }

    return Setting(template, delta, judge, f"{template}, eps {eps}, {count} keys")


def _morris(random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    if (template := sized(gs.Morris, eps, delta, base=pick(random, None, 1.2, 2, 20))) is None:
        return None
    counts = np.ceil(pick(random, 1, 100, 10**9) * pick(random, 1, 1.3) ** np.arange(30))
    counts = counts[: pick(random, 1, 2, 30)].astype(int)
    route = pick(random, "batches", "chain", "tree")
    if template.nbytes * counts.size > 10**5:
        return None

    def judge(sketch: gs.Morris) -> dict[Promise, Any]:
        # Shards that took the same batches would have the same errors.
        amounts = counts + np.arange(counts.size) * (route != "batches")
        inputs.feed(sketch, route, counts.size, 0 * counts, amounts)
        n, (lower, upper) = amounts.sum(), sketch.bounds(1 - delta)
        return {
            Promise("`estimate`"): abs(sketch.estimate(0) / n - 1) > eps,
            bound("`bounds`"): not lower[0] <= n <= upper[0],
        }

    return Setting(template, delta, judge, f"{template}, eps {eps}, {counts[:3]}, {route}")


_KINDS = gs.HyperLogLog, gs.KMV, gs.GeometricSampling, gs.FlajoletMartin, gs.L0Sketch, HLL, Theta
DRAWS: dict[str, Draw] = {
    **{kind.__name__: functools.partial(_distinct, kind) for kind in _KINDS},
    **{
        f"{kind.__name__}, proven, on built keys": functools.partial(_distinct, kind, proven=True)
        for kind in (gs.KMV, gs.GeometricSampling)
    },
    "Morris": _morris,
}
