"""`GroupBy` of the templates that can fail. Each setting has groups of very different sizes.

A promise is for one group, so a trial counts as the share of its groups that failed.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.guarantees.audit import Promise, bound
from bench.harness import Array
from bench.ranges import inputs
from bench.ranges.audit import DELTAS, EPS, Draw, Random, Setting, pick, sized
from gpusketch.datasketches import HLL, Theta

_MOST_ROWS = 2 * 10**5


def _rows(random: Random, capacity: int) -> tuple[Array, Array]:
    """Each row's group, and the groups' sizes: tiny, around the template's capacity, and beyond."""
    shares = pick(random, (0.1, 1), (0.1, 1, 1.01, 2.5), (1, 4.01, 33))
    sizes = np.array([1, 2, 40, *np.ceil(np.multiply(shares, capacity))], int)
    groups = np.repeat(np.arange(sizes.size), sizes)
    return pick(random, groups, random.permutation(groups)), sizes


def _route(random: Random) -> tuple[str, int]:
    route, pieces = inputs.route(random)
    return route, min(pieces, 20)


def _distinct(kind: Any, random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    if (template := sized(kind, eps, delta)) is None:
        return None
    capacity = 2**template.lg_k if kind is Theta else getattr(template, "k", template.nbytes)
    (groups, sizes), route = _rows(random, capacity), _route(random)
    if groups.size > _MOST_ROWS:
        return None
    keys = inputs.keys(random, groups.size, pick(random, 2**20 + groups.size, 2**64)).view(np.int64)
    allowed = eps * sizes + (kind in (gs.HyperLogLog, HLL))

    def judge(sketch: Any) -> dict[Promise, Any]:
        by = inputs.feed(gs.GroupBy(sketch), *route, groups, keys)
        lower, upper = by.bounds(1 - delta).T
        return {
            Promise("`estimate`"): np.mean(abs(by.estimate() - sizes) > allowed),
            bound("`bounds`"): np.mean((sizes < lower) | (upper < sizes)),
        }

    return Setting(template, delta, judge, f"{template}, eps {eps}, sizes {sizes}, {route}")


def _kll(random: Random) -> Setting | None:
    eps, delta = pick(random, *EPS), pick(random, *DELTAS)
    template = gs.KLL.from_error(eps, delta, device="cpu")
    (groups, sizes), route = _rows(random, 4 * template.k), _route(random)
    if groups.size > _MOST_ROWS:
        return None
    values, name = inputs.values(random, groups.size, 2**40)
    point = np.sort(values)[values.size // 3]
    exact = np.bincount(groups, values <= point) / sizes

    def judge(sketch: gs.KLL) -> dict[Promise, Any]:
        by = inputs.feed(gs.GroupBy(sketch), *route, groups, values)
        errors, limits = abs(by.rank(point) - exact) - 1e-12, by.rank_error(1 - delta)
        return {
            Promise("One rank"): np.mean(errors > eps),
            bound("`rank_error`"): np.mean(errors > limits),
            bound("`rank_error` ≤ eps", certain=True): np.mean(limits > eps),
        }

    return Setting(template, delta, judge, f"{template}, eps {eps}, {name}, {route}")


DRAWS: dict[str, Draw] = {
    **{
        f"GroupBy of {kind.__name__}": functools.partial(_distinct, kind)
        for kind in (gs.HyperLogLog, gs.KMV, HLL, Theta)
    },
    "GroupBy of KLL": _kll,
}
