"""Runs jobs in a process of their own.

A kernel's fault ends the CUDA context for good, a kernel that hangs cannot be interrupted, and a
library can crash. Each of those costs one job here, and the next gets a new process.
"""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable
from typing import Any, TypeAlias

from bench.gpu.catalogue import catalogue, jobs_of
from bench.gpu.jobs import Result, measure
from bench.gpu.rig import Rig, Setup, in_one_line

Opener: TypeAlias = Callable[[bool], Rig]
"""Opens the device, with or without cuDF and cuML. It is pickled."""

PATIENCE = 120.0
"""The seconds that one job may take, with its input and its compilation."""
_START_PATIENCE = 180.0


class WorkerError(Exception):
    """The process could not open the device, died, or did not answer."""


def _serve(pipe: Any, opener: Opener, with_rapids: bool) -> None:
    try:
        rig = opener(with_rapids)
    except Exception as error:
        pipe.send(WorkerError(in_one_line(error)))
        return
    pipe.send(rig.setup)
    with contextlib.suppress(EOFError):
        jobs = jobs_of(*catalogue(pipe.recv()))
        while True:
            result = measure(rig, jobs[pipe.recv()])
            pipe.send((result, _is_usable(rig)))


def _is_usable(rig: Rig) -> bool:
    try:
        rig.synchronize()
    except Exception:
        return False
    return True


class Worker:
    """`keys` sizes the catalogue. By default the device's memory does, at the first start."""

    def __init__(self, opener: Opener, keys: int | None = None) -> None:
        self._opener, self._keys, self._with_rapids = opener, keys, True
        self._process: Any = None

    def open(self) -> Setup:
        """If cuDF or cuML brings the process down as it is imported, do without them."""
        try:
            return self._start()
        except WorkerError as error:
            self._with_rapids = False
            setup = self._start()
            setup.notes.append(f"**cuDF and cuML are left out.** A start with them failed: {error}")
            return setup

    def measure(self, place: int) -> Result:
        """The result of the job at this place in the catalogue."""
        try:
            if self._process is None:
                self._start()
            self._send(place)
            result, is_usable = self._receive(PATIENCE)
        except WorkerError as error:
            return Result("failed", str(error))
        if not is_usable:
            self.close()
        return result

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join(10)
            self._pipe.close()
            self._process = None

    def _start(self) -> Setup:
        context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._opener, self._with_rapids))
        process.start()
        self._process = process
        theirs.close()
        setup: Setup = self._receive(_START_PATIENCE)
        self._keys = self._keys or setup.keys
        self._send(self._keys)
        return setup._replace(keys=self._keys)

    def _send(self, number: int) -> None:
        with contextlib.suppress(OSError):  # `_receive` then finds that the process has died
            self._pipe.send(number)

    def _receive(self, seconds: float) -> Any:
        try:
            has_answered = self._pipe.poll(seconds)
            answer = self._pipe.recv() if has_answered else WorkerError(f"no end in {seconds:g} s")
        except (EOFError, OSError):
            self._process.join(10)
            answer = WorkerError(f"its process died, with status {self._process.exitcode}")
        if isinstance(answer, WorkerError):
            self.close()
            raise answer
        return answer
