"""Every `from_error` and every reported bound: promised against observed failures, and bytes."""

from __future__ import annotations

import functools
import warnings

from bench.guarantees import counts, norms, projections, quantiles, recovery
from bench.guarantees.audit import HEADER, SEEDS, Case, audit
from bench.harness import in_processes, table

FAMILIES = {
    "Frequencies": counts.frequencies,
    "Counting": counts.counters,
    "Quantiles": quantiles.cases,
    "Norms": norms.cases,
    "Recovery": recovery.cases,
    "Projections": projections.cases,
}


@functools.cache
def cases(family: str) -> list[Case]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*larger than the exact vector")
        return list(FAMILIES[family]())


def _rows(family: str, place: int) -> list[list[str]]:
    return audit(cases(family)[place], SEEDS)


def run() -> None:
    with in_processes() as pool:
        jobs = {
            family: [pool.submit(_rows, family, place) for place in range(len(cases(family)))]
            for family in FAMILIES
        }
        for family, futures in jobs.items():
            rows = (row for future in futures for row in future.result())
            table(f"{family}: failures in {SEEDS} seeds", HEADER, rows)
