"""Every promise over the range of its parameters, which are drawn along with the inputs."""

from __future__ import annotations

from bench.harness import in_processes, table
from bench.ranges import counts, frequencies, groups, norms, others
from bench.ranges.audit import HEADER, SEEDS, SETTINGS, Draw, audit

DRAWS: dict[str, Draw] = {
    name: draw
    for family in (frequencies, counts, groups, norms, others)
    for name, draw in family.DRAWS.items()
}


def _rows(name: str) -> list[list[str]]:
    return audit(name, DRAWS[name], SETTINGS, SEEDS)


def run() -> None:
    with in_processes() as pool:
        rows = (row for some in pool.map(_rows, DRAWS) for row in some)
        table(f"Failures in {SETTINGS} settings of {SEEDS} seeds each", HEADER, rows)
