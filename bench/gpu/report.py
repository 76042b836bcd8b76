"""Runs the catalogue within a limit of time, and keeps the report's file up to date."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path

from bench.gpu.catalogue import catalogue, jobs_of
from bench.gpu.jobs import Result
from bench.gpu.page import answer, page, page_without_device
from bench.gpu.worker import Opener, Worker, WorkerError
from bench.harness import machine

REPORT = Path("gpu-report.md")
MINUTES = 10.0
_RESERVE = 0.05
"""The share of the time that is kept for each later section, so that all have some figures."""


def write_report(
    opener: Opener, path: Path, keys: int | None = None, minutes: float = MINUTES
) -> bool:
    """Write `path` anew after each job, so that an interrupted run leaves its figures.

    Returns whether the device could be opened.
    """
    host, start = machine(), time.monotonic()
    print(f"Writing {path}", flush=True)
    with contextlib.closing(Worker(opener, keys)) as worker:
        try:
            setup = worker.open()
        except WorkerError as error:
            path.write_text(page_without_device(host, str(error)), encoding="utf-8")
            return False
        sections = catalogue(setup.keys)
        results: list[Result] = []
        for done, section in enumerate(sections, 1):
            deadline = start + 60 * minutes * (1 - _RESERVE * (len(sections) - done))
            for job in jobs_of(section):
                has_time = time.monotonic() < deadline
                result = worker.measure(len(results)) if has_time else Result("not run", "no time")
                results.append(result)
                text = page(setup, host, sections, results, time.monotonic() - start)
                path.write_text(text, encoding="utf-8")
                print(f"{section.title}: {job.name}: {answer(result)}", flush=True)
    return True
