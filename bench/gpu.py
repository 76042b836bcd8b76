"""Update rates on a GPU, beside its memory bandwidth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import Job, streams, table, timed
from gpusketch.backends.devices import NoGpuError, resolve
from gpusketch.backends.interface import Backend

KEYS = 10**8


def rows(backend: Backend, count: int) -> Iterator[list[str]]:
    flag = backend.zeros((1,), np.uint8)

    def finished(function: Any, *arguments: Any) -> Job:
        # A copy to the host waits for all the work that is queued before it.
        return lambda: (function(*arguments), backend.download(flag))

    sketches: dict[str, Any] = {
        "CountMin": gs.CountMin(16384, 5, device=backend),
        "CountSketch": gs.CountSketch(16384, 5, device=backend),
        "HyperLogLog": gs.HyperLogLog(14, device=backend),
    }
    for stream, host_keys in streams(count).items():
        keys = backend.upload(host_keys)
        jobs = {"copy": finished(backend.assign, backend.copy(keys), keys)}
        for name, sketch in sketches.items():
            jobs[name] = finished(sketch.update, keys)
            jobs[f"{name}, from the host"] = finished(sketch.update, host_keys)
        times = timed(jobs)
        bandwidth = 2 * keys.nbytes / times.pop("copy")  # a copy reads and writes
        for name, seconds in times.items():
            share = f"{keys.nbytes / seconds / bandwidth:.1%} of {bandwidth / 1e9:.0f} GB/s"
            yield [name, stream, f"{count / seconds / 1e6:.0f}", share]


def run() -> None:
    try:
        backend = resolve("cuda")
    except NoGpuError:
        print("\nNo GPU, so no CUDA rows.")
        return
    header = ["Job", "Keys", "M keys/s", "Share of copy bandwidth"]
    table(f"Updates on {backend.describe()}", header, rows(backend, KEYS))
