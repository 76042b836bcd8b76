"""How many cores this process may use."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable() -> int:
    """The number of threads that the user set, or else the tightest limit on this process.

    The limits are its CPU affinity, its control groups' quotas, and OMP_NUM_THREADS.
    """
    for variable in ("GPUSKETCH_THREADS", "NUMBA_NUM_THREADS"):
        if setting := os.environ.get(variable):
            if not setting.isdecimal() or int(setting) < 1:
                raise ValueError(f"{variable} must be a positive integer, got {setting!r}")
            return int(setting)
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, *_quotas()]
    # The variable may list a count for each level of nesting. Like OpenMP, ignore a bad value.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        limits.append(int(outermost))
    return min(limits)


def _cgroup_folders() -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, in cgroup v1 and v2.

    A container sees its own group as the root, so the others need not exist.
    """
    roots = _GROUPS, _GROUPS / "cpu", _GROUPS / "cpu,cpuacct"
    yield from roots
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (root / each for root in roots for each in (group, *group.parents))


def _quotas() -> Iterator[int]:
    """Each limit on processor time, in cores, rounded up."""
    for folder in dict.fromkeys(_cgroup_folders()):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no limit
                quota, period = map(
                    int, " ".join((folder / name).read_text() for name in names).split()
                )
                if quota > 0:
                    yield math.ceil(quota / period)
