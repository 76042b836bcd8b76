"""What the largest counters of a table's rows say about the noise in its estimates."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import Array, Backend, Estimator, HostArray
from gpusketch.core import sizing


def _sorted_rows(backend: Backend, table: Array) -> Iterator[Array]:
    """Yield each row, sorted, as float64, on the device."""
    for index in range(table.shape[0]):
        row = backend.zeros((1, table.shape[1]), np.float64)
        backend.add(row, table[index : index + 1], 1)
        backend.sort(row := row.reshape(-1))
        yield row


def _tail_norms(backend: Backend, table: Array, k: int, p: int) -> HostArray:
    """For j from 0 to k, the largest ℓp norm that any row has without its j largest counters.

    p is 1 or 2. No square is formed, as it could underflow. Only the two ends of each sorted row
    leave the device.
    """
    most, width = np.zeros(k + 1), table.shape[1]
    for row in _sorted_rows(backend, table):
        ends, rest = row, 0.0
        if 2 * k + 2 < width:
            middle = row[k + 1 : width - k - 1].reshape(1, -1)
            ends = backend.joined([row[: k + 1], row[width - k - 1 :]])
            if p == 1:
                (rest,) = backend.row_sums(middle, absolute=True)
            else:
                backend.row_norms(middle, 2, norms := backend.empty((1,), np.float64))
                (rest,) = backend.download(norms)
        rising = np.append(rest, np.sort(np.abs(backend.download(ends))))
        with np.errstate(over="ignore"):
            most = np.maximum(
                most, (np.add if p == 1 else np.hypot).accumulate(rising)[::-1][: k + 1]
            )
    return most


def l1_tail_error(
    backend: Backend, table: Array, k: int, reduction: Estimator, delta: float
) -> float:
    """A bound on the error of one CountMin query, from the rows without their k largest counters.

    Let c be the probability that two keys collide, q the probability with which a row may fail, and
    m any number up to q / c. Cap each key's total at the level t for which the capped totals add up
    to Y = m·t.

    1. By Markov's inequality, a row errs by c·Y / q or more with probability at most q.
    2. A row's counters, capped at t, add up to Y less what collisions take, which is c·m·Y / 2 in
    expectation. So with probability at least 1 − q, the row without its j largest counters sums to
    at least Y·(1 − j / m − c·m / 2q). That gives an upper bound on Y.

    This needs only pairwise independence, and a strict stream. For any other stream, the argument
    of `l2_tail_error` gives a smaller bound.
    """
    depth, width = table.shape
    q_over_c = sizing.row_failure(reduction, depth, delta / 2) / sizing.collision_probability(width)
    k = min(k, int(q_over_c / 2))
    tail_sums = _tail_norms(backend, table, k, 1)
    m = max(math.sqrt(2 * k * q_over_c), 1e-9)
    shares = 1 - np.arange(k + 1) / m - m / (2 * q_over_c)
    return float((tail_sums[shares > 0] / shares[shares > 0]).min(initial=tail_sums[0])) / q_over_c


def l2_tail_error(backend: Backend, table: Array, k: int, delta: float) -> float:
    """A bound on the error of one CountSketch query, proven for an ideal hash.

    Whatever the other keys have left in a row, a key's bucket is one of the n largest with
    probability at most n / width. If it is not, the error is at most the n-th largest counter. For
    any j below n, that counter's square is at most the mean square of ranks j + 1 to n.
    """
    depth, width = table.shape
    n = int(sizing.row_failure("median", depth, delta) / sizing.collision_probability(width))
    if not n:
        return math.inf
    norms = _tail_norms(backend, table, min(k, n - 1), 2)
    return float((norms / np.sqrt(n - np.arange(norms.size))).min())


def false_positive_rate(
    backend: Backend, table: Array, reduction: Estimator, level: float, *, signed: bool
) -> float:
    """The probability that a key that never occurred has an estimate of magnitude `level` or more.

    Such a key reads a random counter of each row, so this follows from the share of the counters
    that are so large.
    """
    limits = backend.upload(np.array([-level, np.nextafter(level, 0)]))
    places, large = backend.empty((2,), np.int64), np.zeros(2)
    for row in _sorted_rows(backend, table):
        backend.search(row, None, limits, places)
        negative, below = backend.download(places).tolist()
        large += negative, row.size - below
    depth, shares = table.shape[0], large / table.size
    if signed:  # the key's random signs make large counters of either sign equally likely
        shares[:] = shares.mean()
    if reduction == "min":
        return float(depth * shares[0] + shares[1] ** depth)
    return sum(sizing.median_failure(depth, share) for share in shares.tolist())
