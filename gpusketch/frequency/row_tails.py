"""What the largest counters of a table's rows say about the noise in its estimates."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import Array, Backend, Estimator, HostArray
from gpusketch.core import sizing


def _sorted_rows(backend: Backend, table: Array) -> Iterator[Array]:
    """Each row in turn, as float64, on the device."""
    for index in range(table.shape[0]):
        row = backend.zeros((1, table.shape[1]), np.float64)
        backend.add(row, table[index : index + 1], 1)
        backend.sort(row := row.reshape(-1))
        yield row


def _tail_masses(backend: Backend, table: Array, k: int, power: int) -> HostArray:
    """Item j, up to k, is the most that any row has left without its j largest counters.

    A row's mass is the sum of its magnitudes to the `power`, which is 1 or 2. Only the two ends of
    each row leave the device.
    """
    most, width = np.zeros(k + 1), table.shape[1]
    for row in _sorted_rows(backend, table):
        ends, rest = row, 0.0
        if 2 * k + 2 < width:
            middle = row[k + 1 : width - k - 1].reshape(1, -1)
            ends = backend.joined([row[: k + 1], row[width - k - 1 :]])
            if power == 1:
                (rest,) = backend.row_sums(middle, absolute=True)
            else:
                (rest,) = backend.row_dots(middle, middle)
        with np.errstate(over="ignore"):
            rising = np.sort(np.abs(backend.download(ends))) ** power
            most = np.maximum(most, rest + np.append(0, np.cumsum(rising))[::-1][: k + 1])
    return most


def l1_tail_error(
    backend: Backend, table: Array, k: int, reduction: Estimator, delta: float
) -> float:
    """A bound on one CountMin query, from the rows without their k largest counters.

    Take the level t at which the totals, each capped at t, add up to Y = m·t. Let c be the chance
    that two keys collide, q how often a row may fail, and m at most q / c. By Markov's inequality,
    a row errs by c·Y / q or more at most q of the time. Capped at t, its counters add up to Y less
    its collisions, which are expected to cost c·m·Y / 2. So at most q of the time, the row without
    its j largest counters has less than Y·(1 - j / m - c·m / 2q), and otherwise it bounds Y.

    That needs only pairwise independence, and a strict stream. For any other, the argument of
    `l2_tail_error` gives a smaller bound.
    """
    depth, width = table.shape
    crowded = sizing.row_failure(reduction, depth, delta / 2) / sizing.collision_probability(width)
    k = min(k, int(crowded / 2))
    masses = _tail_masses(backend, table, k, 1)
    m = max(math.sqrt(2 * k * crowded), 1e-9)
    shares = 1 - np.arange(k + 1) / m - m / (2 * crowded)
    return float((masses[shares > 0] / shares[shares > 0]).min(initial=masses[0])) / crowded


def l2_tail_error(backend: Backend, table: Array, k: int, delta: float) -> float:
    """The same for CountSketch. It is proven for an ideal hash.

    Whatever the other keys have left in a row, a key's bucket is then one of the n largest at most
    n / width of the time. If it is not, the error is at most the n-th largest counter, whose square
    is at most the mean of those from rank j + 1 to n.
    """
    depth, width = table.shape
    n = int(sizing.row_failure("median", depth, delta) / sizing.collision_probability(width))
    if not n:
        return math.inf
    masses = _tail_masses(backend, table, min(k, n - 1), 2)
    return math.sqrt((masses / (n - np.arange(masses.size))).min())


def phantom_rate(
    backend: Backend, table: Array, reduction: Estimator, level: float, *, signed: bool
) -> float:
    """How often a key that never occurred has an estimate of at least `level` in magnitude.

    It meets a random counter of each row, so this follows from the share that are so large.
    """
    limits = backend.upload(np.array([-level, np.nextafter(level, 0)]))
    places, large = backend.empty((2,), np.int64), np.zeros(2)
    for row in _sorted_rows(backend, table):
        backend.search(row, None, limits, places)
        negative, below = backend.download(places).tolist()
        large += negative, row.size - below
    depth, shares = table.shape[0], large / table.size
    if signed:  # a key's own signs turn each counter either way
        shares[:] = shares.mean()
    if reduction == "min":
        return float(depth * shares[0] + shares[1] ** depth)
    return sum(sizing.median_failure(depth, share) for share in shares.tolist())
