"""The device itself: its kernels against NumPy's, and the speed of its memory."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bench.gpu.jobs import Contest, Job, Section, Trial, require
from bench.gpu.rig import AbsentError, Rig
from bench.gpu.streams import Streams
from gpusketch.backends import selftest
from gpusketch.backends.numpy import HOST

COPY = "A copy on the device"


def kernels(streams: Streams) -> Section:
    def prepare(name: str, rig: Rig) -> Trial:
        def judge(_: None) -> str:
            selftest.check(rig.backend, name, min(streams.uniform.size, 2**21))
            return "matches NumPy"

        if rig.backend is HOST:
            raise AbsentError("this device is NumPy itself")
        return Trial(lambda: None, judge, 0)

    jobs = [Job(name, functools.partial(prepare, name)) for name in selftest.CHECKS]
    return Section("Kernels", "The checks of `gpusketch doctor`.", [Contest("", 0, jobs)])


def memory(streams: Streams) -> Section:
    stream = streams.uniform

    def judge(rig: Rig, copy: Any) -> str:
        require(np.array_equal(rig.backend.download(copy), stream.keys), "the copy differs")
        return "exact"

    def copying(rig: Rig) -> Trial:
        source = rig.backend.upload(stream.keys)
        target = rig.backend.zeros(source.shape, source.dtype)
        run = functools.partial(rig.backend.assign, target, source)
        return Trial(run, lambda _: judge(rig, target), 2 * source.nbytes)  # it reads and writes

    def uploading(rig: Rig) -> Trial:
        if rig.backend.on_host:
            raise AbsentError("the host needs none")
        run = functools.partial(rig.backend.upload, stream.keys)
        return Trial(run, functools.partial(judge, rig), stream.keys.nbytes)

    jobs = [Job(COPY, copying), Job("An upload from the host", uploading)]
    note = "A copy's bandwidth counts what it reads and what it writes."
    return Section("Memory", note, [Contest(f"{stream.size:,} int64", stream.size, jobs)])
