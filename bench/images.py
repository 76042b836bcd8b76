"""The sketches that hash as DataSketches does, against its package and our own HyperLogLog."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import datasketches
import pyarrow as pa

import gpusketch as gs
from bench.harness import feeding, streams, table, timed, verdict
from gpusketch.datasketches import HLL, Theta

_KEYS, _THEIR_KEYS = 2 * 10**7, 2 * 10**6


def _one_a_call(make: Callable[[], Any], keys: list[Any]) -> None:
    update = make().update
    for key in keys:
        update(key)


def _rows() -> Iterator[list[object]]:
    integers = streams(_KEYS)["uniform"]
    peers = {
        HLL: functools.partial(datasketches.hll_sketch, 12, datasketches.HLL_8),
        Theta: functools.partial(datasketches.update_theta_sketch, 12),
    }
    for name, keys, target in (
        ("int64", pa.array(integers), 25),
        ("Arrow strings", pa.array(integers).cast(pa.string()), 10),
    ):
        listed = keys[:_THEIR_KEYS].to_pylist()
        for kind, peer in peers.items():
            seconds = timed(
                {
                    "ours": feeding(functools.partial(kind, 12, device="cpu"), keys),
                    "own": feeding(functools.partial(gs.HyperLogLog, 12, device="cpu"), keys),
                    "theirs": functools.partial(_one_a_call, peer, listed),
                }
            )
            rate, their_rate = _KEYS / seconds["ours"] / 1e6, _THEIR_KEYS / seconds["theirs"] / 1e6
            gain, cost = rate / their_rate, seconds["ours"] / seconds["own"]
            yield [
                *(kind.__name__, name, f"{rate:.0f}", f"{their_rate:.1f}", f"{gain:.1f}×"),
                *(verdict(gain, target), f"{cost:.2f}×", verdict(cost, 3, at_most=True)),
            ]


def run() -> None:
    header = [
        "Sketch",
        "Keys",
        "M keys/s",
        "DataSketches'",
        "Ratio",
        "Target",
        "Time against HyperLogLog",
        "Target",
    ]
    table("HLL and Theta, on 2·10^7 keys", header, _rows())
