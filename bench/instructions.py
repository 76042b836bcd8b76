"""A model of the CUDA kernels' speed, from the machine instructions in their hot loops.

No GPU takes part. It knows of instruction issue, the integer pipes and memory bandwidth, and
nothing of latency, bank conflicts or launches, so a real GPU will reach less.
"""

from __future__ import annotations

import collections
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from bench import sass
from bench.harness import table

Mix = collections.defaultdict[str, float]
"""Instructions for each item: "all" of them, and those of each pipe in `_PIPES`."""

_PIPES = {
    "multiplier": r"IMAD",
    "logic": r"IADD3|VIADD|LOP3|SHF|LEA|ISETP|SEL|FSEL|PRMT|V?IMNMX|MOV",
}
_ISSUED, _IN_A_PIPE = 128, 64  # threads in each cycle of a processor
_LOAD_32, _LOAD_64 = r"LDG\.E(\.CONSTANT)?(\.SYS)? ", r"LDG\S*\.64"
_SPLITMIX = r"IMAD .*-0x40a7b893"  # the high half of its first multiplier


class Card(NamedTuple):
    name: str
    architecture: int
    processors: int
    hertz: float
    bandwidth: float
    shared_kib: int
    """Of a processor."""


CARDS = (
    Card("H100", 90, 132, 1.755e9, 3350e9, 228),
    Card("L4", 89, 58, 2.04e9, 300e9, 100),
    Card("T4", 75, 40, 1.59e9, 320e9, 64),
)


class Cost(NamedTuple):
    """Of one item."""

    mix: Mix
    needed_bytes: float
    passes: int = 1

    def share(self, card: Card) -> float:
        """Of the card's bandwidth, spent on bytes that any design would have to move."""
        cycles = max(self.mix["all"] / _ISSUED, *(self.mix[pipe] / _IN_A_PIPE for pipe in _PIPES))
        least = self.needed_bytes / card.bandwidth
        return least / max(least * self.passes, cycles / (card.processors * card.hertz))


def _mix(card: Card, file: str, kernel: str, *turns: tuple[float, Mapping[str, int]]) -> Mix:
    """Each turn is how often an item goes round a loop, and the marks of that loop."""
    code, mix = sass.instructions(file, kernel, card.architecture), Mix(float)
    for times, marks in turns:
        way = sass.cheapest_turn(code, marks)
        mix["all"] += times * len(way)
        for pipe, pattern in _PIPES.items():
            mix[pipe] += times * sum(bool(re.match(pattern, text)) for text in way)
    return mix


def _tally(kernel: str, keys: int, words: int, key_bytes: int = 8) -> Callable[[Card], Cost]:
    """Five rows of 16,384. A thread takes so many keys at a time, and a row has so many words."""

    def cost(card: Card) -> Cost:
        fit = 2 * (card.shared_kib // 64)
        passes = [min(fit, 5 - first) for first in range(0, 5, fit)]
        loads = [
            {"LDG": keys + words * rows} if key_bytes == 8 else {_LOAD_32: keys} for rows in passes
        ]
        turns = [
            (1 / keys, {**marks, "ATOMS": keys * rows})
            for marks, rows in zip(loads, passes, strict=True)
        ]
        return Cost(_mix(card, "tally.cu", kernel, *turns), key_bytes, len(passes))

    return cost


def _registers(card: Card) -> Cost:
    turn = 1 / 4, {_LOAD_64: 4, "LDS": 4, "ATOM": 0}
    return Cost(_mix(card, "registers.cu", "scatter_max_private_words", turn), 8)


def _strings(card: Card) -> Cost:
    turn = 1, {r"LDG\S*U8": 0, "LDG": 2 + 5, "STG": 1}
    return Cost(_mix(card, "strings.cu", "hash_strings_i32", turn), 4 + 16 + 8)


def _extremes(card: Card) -> Cost:
    return Cost(_mix(card, "order.cu", "extremes", (1 / 4, {_LOAD_64: 4})), 8)


def _dense_rows(card: Card) -> Cost:
    """A block of 512 threads takes 32 rows of a tile, and a thread goes down 8 lists."""
    features = min(512, (card.shared_kib // 2 - 1) * 1024 // 144)
    # A warp goes down four lists side by side, so it takes as long as the longest.
    longest = float((1 - binom.cdf(np.arange(features), features, 8 / 512) ** 4).sum())
    threads = 512 / (32 * features)
    tile = threads, {"BAR": 2, "STS": 8, "LDS": 8}  # with one term in each list
    more_terms = threads * 8 * (longest - 1), {"LDS": 1, "LDG": 1}
    return Cost(_mix(card, "project_tiles.cu", "project_tiles_f32", tile, more_terms), 4)


def _sparse_rows(card: Card) -> Cost:
    """A hash serves two nonzeros. Of 32 lanes in 64 columns, those that meet take two steps."""
    nonzero = {"MATCH": 1, "SHFL": 4, "STS": 1}
    turns = (
        (1, {**nonzero, _SPLITMIX: 2, "BAR": 1}),
        (3, {**nonzero, _SPLITMIX: 1, "BAR": 0}),
        (4, {**nonzero, _SPLITMIX: 0, "BAR": 0}),
        (512 / 100 / 4, {"STG": 4, "BAR": 0}),
    )
    mix = _mix(card, "project_rows.cu", "project_sparse_rows_f32", *turns)
    return Cost(mix, 8 + 4 * 512 / 100)


JOBS: dict[str, Callable[[Card], Cost]] = {
    "HyperLogLog(14), a key": _registers,
    "CountMin 5 × 16,384, a key": _tally("tally_pairwise_words_i64", 8, 3),
    "The same, a uint32 key": _tally("tally_pairwise_numbers_i64", 8, 3, key_bytes=4),
    "CountSketch 5 × 16,384, a key": _tally("tally_cubic_words_i64", 4, 4),
    "Hashing a string of 16 bytes": _strings,
    "KLL, a value of a long batch": _extremes,
    "Sparse projection to 512, a dense float32": _dense_rows,
    "The same, an entry of CSR with 100 in a row": _sparse_rows,
}


def run() -> None:
    rows = []
    for name, job in JOBS.items():
        costs = [job(card) for card in CARDS]
        shares = [
            f"{cost.share(card):.0%}" + (f", {cost.passes} passes" if cost.passes > 1 else "")
            for cost, card in zip(costs, CARDS, strict=True)
        ]
        rows.append([name, f"{costs[0].mix['all']:.0f}", f"{costs[0].needed_bytes:.0f}", *shares])
    header = ["Job", "Instructions, sm_90", "Bytes", *(card.name for card in CARDS)]
    table(
        "A model, not a measurement: the share of the bandwidth that the counts allow", header, rows
    )
