"""KLL, the sketches that may fail openly, the lemma and the projections.

The bounds that never fail have property-based tests instead, in tests/test_sure_bounds.py.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

import gpusketch as gs
from bench.graphs import random_graph
from bench.guarantees import recovery
from bench.guarantees.audit import Promise, bound
from bench.ranges import inputs
from bench.ranges.audit import DELTAS, EPS, Draw, Random, Setting, pick, sized
from bench.ranks import largest_error


def _kll(random: Random) -> Setting | None:
    eps, delta, is_all = pick(random, *EPS), pick(random, *DELTAS), random.random() < 0.5
    template = gs.KLL.from_error(eps, delta, all_quantiles=is_all)
    count, route = pick(random, template.k + 1, 5 * template.k, 4097, 50_000), inputs.route(random)
    values, name = inputs.values(random, count, 2**40)
    ordered = np.sort(values)
    point = ordered[count // 3]

    def judge(sketch: gs.KLL) -> dict[Promise, Any]:
        limit = inputs.feed(sketch, *route, values).rank_error(1 - delta, all_quantiles=is_all)
        error = abs(sketch.rank(point) - np.mean(values <= point))
        error = (largest_error(sketch, ordered) if is_all else error) - 1e-12
        return {
            Promise("Every rank" if is_all else "One rank"): error > eps,
            bound(f"`rank_error`{' for all' * is_all}"): error > limit,
            bound("`rank_error` ≤ eps", certain=True): limit > eps,
        }

    return Setting(template, delta, judge, f"{template}, eps {eps}, {name}, {route}")


def _support(random: Random) -> Setting:
    delta = pick(random, 0.9, *DELTAS)
    count = pick(random, 1, 2, 3, 6, 21, 1000)
    stream, name = inputs.vector(random, count, 2**61 - 2, lowest=-1)
    judge = functools.partial(recovery.support_verdicts, stream=stream)
    return Setting(gs.SupportFind(delta), delta, judge, f"delta {delta}, {name}")


def _graph(random: Random) -> Setting:
    delta, n = pick(random, 0.9, *DELTAS), pick(random, 2, 3, 4, 5, 9, 33, 128)
    low, high = np.triu_indices(n, 1)
    shapes = {"ring": (high - low) % max(n - 2, 1) == 1 % max(n - 2, 1), "complete": low >= 0}
    shapes["two halves"] = (low < n // 2) & (high >= n // 2)
    name = pick(random, "random", *shapes)
    edges = shapes.get(name, low < 0)
    given = [(low[edges], high[edges], np.ones(edges.sum(), int))]
    judge = functools.partial(
        recovery.graph_verdicts, given=random_graph(random, n) if name == "random" else given
    )
    template = gs.GraphSketch.from_error(delta=delta, n_vertices=n)
    return Setting(template, delta, judge, f"{template}, {name}")


def _lemma(random: Random) -> Setting:
    eps, delta, rho = pick(random, *EPS), pick(random, *DELTAS), pick(random, 0.01, 1, 100)
    count = pick(random, 1, 30, 10**4)
    values = np.full(count, min(1, pick(random, 1e-3, 1, rho / eps, 10**4) / count))

    def judge(lemma: gs.PrecisionSampling) -> dict[Promise, Any]:
        precisions = lemma.precisions(np.arange(count))
        found = [lemma.reconstruct(values + side / precisions, precisions) for side in (-1, 1)]
        error = np.abs(found - values.sum()).max()
        return {Promise("`reconstruct`"): error > eps * values.sum() + rho}

    template = gs.PrecisionSampling.from_error(eps, delta, rho=rho)
    return Setting(template, delta, judge, f"{template}, {count} of {values[0]}")


def _projection(kind: Any, random: Random) -> Setting | None:
    eps, delta = pick(random, 0.99, *EPS[:4]), pick(random, *DELTAS)
    points, spread = pick(random, 2, 3, 20), pick(random, 1, 2, 5)
    X = np.repeat(np.eye(points), spread, axis=1)
    template = sized(kind, eps, delta, n_points=points, n_features=X.shape[1])

    def judge(projection: Any) -> dict[Promise, Any]:
        ratios = pdist(projection.transform(X), "sqeuclidean") / (2 * spread)
        return {Promise("All distances"): np.abs(ratios - 1).max() > eps}

    return template and Setting(template, delta, judge, f"{template}, eps {eps}, {points} points")


_PROJECTIONS = gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection
DRAWS: dict[str, Draw] = {
    "KLL": _kll,
    "SupportFind": _support,
    "GraphSketch": _graph,
    "PrecisionSampling": _lemma,
    **{kind.__name__: functools.partial(_projection, kind) for kind in _PROJECTIONS},
}
